"""The numbers and names of a saved space, which the file holds as JSON."""

from dataclasses import replace
from typing import Any, Literal, Self

import basix
import numpy as np
from numpy.typing import NDArray
from pydantic import BaseModel, Field, ValidationError

from dolfinx_slgfem.mesh.lattice import Lattice, checked_subdivisions
from dolfinx_slgfem.runtime.checks import fraction
from dolfinx_slgfem.space.offline import Options
from dolfinx_slgfem.space.sampled.basis import SampledBasis
from dolfinx_slgfem.space.sampled.build import Sampling
from dolfinx_slgfem.space.space import Space

__all__ = ["Settings"]


class Samples(BaseModel, frozen=True, strict=True):
    """What a sampled space has in place of `oversampling` and `local_solver`."""

    count: int = Field(ge=1)
    error: float
    seed: int
    measured_error: float | None


class Settings(BaseModel, frozen=True, strict=True):
    """With the coarse mesh and the counts of modes, these fix the shape of every array."""

    cell_type: Literal["triangle", "quadrilateral", "tetrahedron", "hexahedron"]
    subdivisions: int | tuple[int, ...]
    tag_names: dict[str, tuple[int, int]]  # dimension and tag
    coefficient_axes: Literal[0, 1, 2]  # a scalar, a diagonal or a tensor
    has_reaction: bool
    oversampling: int | None
    degree: int
    num_modes: int | None
    tolerance: float | None
    local_solver: str | None
    samples: Samples | None = None

    @classmethod
    def of(cls, space: Space) -> Self:
        """The settings of a space."""
        coarse, options = space._layout.coarse, space._options
        medium = space.problem._operator.medium
        patches, samples = options if isinstance(options, Options) else None, None
        if isinstance(options, Sampling) and isinstance(basis := space._basis, SampledBasis):
            samples = Samples(
                count=basis.weights.shape[1],
                error=options.error,
                seed=options.seed,
                measured_error=space.measured_error,
            )
        return cls(
            cell_type=coarse.lattice.cell_type.name,
            subdivisions=coarse.lattice.subdivisions,
            tag_names=coarse.names,
            coefficient_axes=medium.coefficient.ndim - 2,  # type: ignore[arg-type]
            has_reaction=medium.reaction is not None,
            oversampling=patches.oversampling if patches else None,
            degree=options.degree,
            num_modes=options.cut.num_modes,
            tolerance=options.cut.tolerance,
            local_solver=patches.local_solver if patches else None,
            samples=samples,
        )

    @classmethod
    def decode(cls, text: NDArray[Any]) -> Self:
        """The settings from the bytes of their JSON."""
        try:
            return cls.model_validate_json(text.tobytes())
        except ValidationError as error:
            fault = error.errors()[0]
            place = ".".join(map(str, ["/settings", *fault["loc"]]))
            raise ValueError(f"the file is damaged: {place}: {fault['msg']}") from None

    def encode(self) -> NDArray[Any]:
        """The bytes of their JSON."""
        return np.frombuffer(self.model_dump_json().encode(), np.uint8)

    def lattice(self) -> Lattice:
        """The subdivision of the reference cell."""
        return Lattice(basix.CellType[self.cell_type], checked_subdivisions(self.subdivisions))

    def options(self) -> Options | Sampling:
        """The arguments that the space was built with."""
        if (samples := self.samples) is not None:
            options = Sampling.checked(samples.error, self.num_modes, self.degree, samples.seed)
            cut = replace(options.cut, tolerance=fraction("tolerance", self.tolerance))
            return replace(options, cut=cut)
        return Options.checked(
            self.oversampling, self.num_modes, self.tolerance, self.degree, self.local_solver
        )
