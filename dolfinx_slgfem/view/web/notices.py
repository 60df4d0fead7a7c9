"""The licence notices of the libraries in the page, which every copy of it must carry."""

from importlib import metadata, resources

__all__ = ["notices"]


def notices() -> str:
    """The notices, as a text that can stand in an HTML comment.

    trame's packages supply the scripts, but only their own licences. Those of the libraries that
    they bundle are in `notices.txt`.
    """
    bundled = resources.files("dolfinx_slgfem.view.web") / "notices.txt"
    texts = [bundled.read_text("utf-8")]
    for file in metadata.files("trame-vtk") or ():
        if file.name.upper().startswith(("LICENSE", "NOTICE")):
            texts.append(f"==== trame-vtk ====\n\n{file.read_text('utf-8')}")
    return "\n".join(texts).replace("-->", "-- >")
