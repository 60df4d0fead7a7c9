"""The numbers and names of a saved space, which the file holds as JSON."""

from typing import Any, Literal, Self

import basix
import numpy as np
from numpy.typing import NDArray
from pydantic import BaseModel, ValidationError

from dolfinx_slgfem.mesh.lattice import Lattice, checked_subdivisions
from dolfinx_slgfem.space.offline import Options
from dolfinx_slgfem.space.space import Space

__all__ = ["Settings"]


class Settings(BaseModel, frozen=True, strict=True):
    """With the coarse mesh and the counts of modes, these fix the shape of every array."""

    cell_type: Literal["triangle", "quadrilateral", "tetrahedron", "hexahedron"]
    subdivisions: int | tuple[int, ...]
    tag_names: dict[str, tuple[int, int]]  # dimension and tag
    coefficient_axes: Literal[0, 1, 2]  # a scalar, a diagonal or a tensor
    has_reaction: bool
    oversampling: int
    degree: int
    num_modes: int | None
    tolerance: float | None
    local_solver: str

    @classmethod
    def of(cls, space: Space) -> Self:
        """The settings of a space."""
        coarse, options = space._layout.coarse, space._options
        medium = space.problem._operator.medium
        return cls(
            cell_type=coarse.lattice.cell_type.name,
            subdivisions=coarse.lattice.subdivisions,
            tag_names=coarse.names,
            coefficient_axes=medium.coefficient.ndim - 2,  # type: ignore[arg-type]
            has_reaction=medium.reaction is not None,
            oversampling=options.oversampling,
            degree=options.degree,
            num_modes=options.cut.num_modes,
            tolerance=options.cut.tolerance,
            local_solver=options.local_solver,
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

    def options(self) -> Options:
        """The arguments that the space was built with."""
        return Options.checked(
            self.oversampling, self.num_modes, self.tolerance, self.degree, self.local_solver
        )
