"""The numbers and names of a saved space, which the file holds as JSON."""

from math import prod
from typing import Annotated, Any, Literal, Self

import basix
import numpy as np
from numpy.typing import NDArray
from pydantic import BaseModel, Field, ValidationError

from dolfinx_slgfem.io.store.reader import Reader
from dolfinx_slgfem.mesh.lattice import Lattice, checked_subdivisions
from dolfinx_slgfem.problem.lattice import LatticeProblem
from dolfinx_slgfem.space.cells.space import Arguments, CellSpace
from dolfinx_slgfem.space.patches.space import PatchSpace
from dolfinx_slgfem.space.sampled.space import SampledSpace

__all__ = ["Deferred", "Settings", "Stored"]


class Samples(BaseModel, frozen=True, strict=True):
    """What a sampled space has in place of `oversampling` and `local_solver`."""

    count: int = Field(ge=1)
    error: float
    seed: int
    measured_error: float | None = Field(ge=0)


class Form(BaseModel, frozen=True, strict=True):
    """What an equation other than diffusion has in place of `coefficient_axes`."""

    kind: Literal["plane strain", "plane stress", "elasticity", "form"]
    shape: Annotated[tuple[Annotated[int, Field(ge=1, le=32)], ...], Field(max_length=1)]
    data: dict[str, Annotated[tuple[Annotated[int, Field(ge=1)], ...], Field(max_length=4)]]
    signature: float | None  # of a user's form


class Deferred(BaseModel, frozen=True, strict=True):
    """What a file has in place of a space that was not built: how to build it."""

    method: Literal["patches", "sampled"]
    arguments: dict[str, int | float | str | None]


class Stored(BaseModel, frozen=True, strict=True):
    """Settings that a file holds as the bytes of their JSON."""

    @classmethod
    def read(cls, reader: Reader, name: str) -> Self:
        """Those in the array `name`."""
        try:
            return cls.model_validate_json(reader.whole(name, "u1", (None,)).tobytes())
        except ValidationError as error:
            fault = error.errors()[0]
            place = ".".join(map(str, [f"/{name}", *fault["loc"]]))
            raise ValueError(f"the file is damaged: {place}: {fault['msg']}") from None

    def encode(self) -> NDArray[Any]:
        """Their array."""
        return np.frombuffer(self.model_dump_json().encode(), np.uint8)


class Settings(Stored, frozen=True):
    """With the coarse mesh and the counts of modes, these fix the shape of every array."""

    cell_type: Literal["triangle", "quadrilateral", "tetrahedron", "hexahedron"]
    subdivisions: int | tuple[int, ...]
    tag_names: dict[str, tuple[int, int | tuple[int, ...]]]  # dimension and tags
    coefficient_axes: Literal[0, 1, 2]  # a scalar, a diagonal or a tensor
    has_reaction: bool
    oversampling: int | None
    degree: int
    num_modes: int | None
    tolerance: float | None
    local_solver: str | None
    rim: Literal["zero", "open"] = "zero"
    samples: Samples | None = None
    form: Form | None = None
    deferred: Deferred | None = None

    @classmethod
    def of(cls, problem: LatticeProblem, signature: float | None, own: Arguments) -> Self:
        """Those of a space with its `own`, whose form has this `signature` if it is a user's."""
        coarse = problem.layout.coarse
        equation = problem.operator.equation
        medium = problem.operator.medium
        form = None
        if equation.kind != "diffusion":
            shapes = {name: values.shape[2:] for name, values in medium.data.items()}
            form = Form(kind=equation.kind, shape=equation.shape, data=shapes, signature=signature)
        blank: Any = dict.fromkeys(("oversampling", "local_solver", "num_modes", "tolerance"))
        return cls(
            cell_type=coarse.lattice.cell_type.name,
            subdivisions=coarse.lattice.subdivisions,
            tag_names=coarse.names,
            coefficient_axes=0 if form else medium.coefficient.ndim - 2,  # type: ignore[arg-type]
            has_reaction=medium.reaction is not None and not form,
            form=form,
            **(blank | {"degree": 0} | dict(own)),
        )

    def encode(self) -> NDArray[Any]:
        later = {"deferred": self.deferred, "rim": self.rim == "open"}  # than version 2
        text = self.model_dump_json(exclude={name for name, used in later.items() if not used})
        return np.frombuffer(text.encode(), np.uint8)

    @property
    def version(self) -> int:
        """The oldest version of the format, from 2 on, that can hold them."""
        has_sets = any(isinstance(tags, tuple) for _, tags in self.tag_names.values())
        return 3 if self.deferred or has_sets or self.rim == "open" else 2

    def data_shapes(self, dim: int) -> dict[str, tuple[str, tuple[int, ...]]]:
        """For each of the equation's data, its array in the file and the shape of one value."""
        if self.form:
            return {n: (f"problem/data/{i}", s) for i, (n, s) in enumerate(self.form.data.items())}
        shapes = {"coefficient": (dim,) * self.coefficient_axes, "reaction": ()}
        return {n: (f"problem/{n}", shapes[n]) for n in list(shapes)[: 1 + self.has_reaction]}

    @property
    def components(self) -> int:
        return prod(self.form.shape) if self.form else 1

    def lattice(self) -> Lattice:
        """The subdivision of the reference cell."""
        return Lattice(basix.CellType[self.cell_type], checked_subdivisions(self.subdivisions))

    @property
    def kind(self) -> type[CellSpace]:
        """The class of the space."""
        return SampledSpace if self.samples else PatchSpace
