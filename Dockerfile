# The package, its explorer, JupyterLab and the tests, on the official DOLFINx image.
# docs/docker.md has the commands.
FROM dolfinx/dolfinx:v0.11.0

# VTK renders without a screen through EGL. The base image fixes the packages' release.
# hadolint ignore=DL3008
RUN apt-get update \
    && apt-get install --yes --no-install-recommends libegl1 libgl1 libgl1-mesa-dri \
    && rm -rf /var/lib/apt/lists/*

WORKDIR /opt/slgfem
COPY . .
RUN PIP_NO_CACHE_DIR=1 sh scripts/setup.sh .venv view lab test
ENV PATH=/opt/slgfem/.venv/bin:$PATH

# Every run has a new home, so the compiled kernels and forms lie outside it.
ENV XDG_CACHE_HOME=/var/cache/slgfem NUMBA_CACHE_DIR=/var/cache/slgfem/numba
RUN sh scripts/warm.sh "$XDG_CACHE_HOME"

# Mount a folder here: results go into it, and belong to its owner.
WORKDIR /work
EXPOSE 8080 8888
ENTRYPOINT ["sh", "/opt/slgfem/scripts/as-owner.sh"]
CMD ["slgfem", "demo"]
