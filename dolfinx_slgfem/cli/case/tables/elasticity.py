"""The table `[elasticity]` of a case file."""

from functools import cached_property
from typing import Annotated, Any, Literal, Self

from pydantic import BeforeValidator, Field, model_validator

from dolfinx_slgfem.cli.case.tables.base import Table
from dolfinx_slgfem.cli.case.tables.data import FILE_KEYS, Data, Quantity
from dolfinx_slgfem.cli.case.tables.values import greys, is_number, lower

__all__ = ["Elasticity"]


class Material(Table):
    """An isotropic material. Without `poisson`, it takes that of `[elasticity]`."""

    young: Annotated[float, Field(ge=0)]
    poisson: Annotated[float, Field(gt=-1, le=0.5)] | None = None


def _material(value: Any) -> Any:
    """A bare number is Young's modulus."""
    return {"young": value} if is_number(value) else value


_Material = Annotated[Material, BeforeValidator(_material)]


class Elasticity(Data):
    """Young's modulus and Poisson's ratio: given each, or as materials by tag or phase."""

    tags: Annotated[dict[str, _Material], Field(min_length=1)] | None = None
    phases: Annotated[dict[Any, _Material] | None, BeforeValidator(greys)] = None
    young: Quantity | None = None
    poisson: Quantity | None = None
    plane: Annotated[Literal["strain", "stress"], BeforeValidator(lower)] = "strain"

    @property
    def one_of(self) -> dict[str, tuple[str, ...]]:  # type: ignore[override]
        return {"young": (), "tags": (), "file": (*FILE_KEYS, "expression")}

    @cached_property
    def moduli(self) -> Data:
        """Young's modulus, as a table like `[coefficient]`."""
        return self.young or self._table(lambda material: material.young, self.expression)

    @cached_property
    def ratios(self) -> Data:
        """Poisson's ratio, likewise."""
        if self.poisson and all(material.poisson is None for material in self._materials):
            return self.poisson
        usual = self.poisson.value if self.poisson else 0.0
        return self._table(lambda m: usual if m.poisson is None else m.poisson, None)

    @property
    def _materials(self) -> list[Material]:
        return list((self.tags or self.phases or {}).values())

    def _table(self, pick: Any, expression: Any) -> Data:
        keys = {key: getattr(self, key) for key in ("file", "tags", *FILE_KEYS)}
        for key in ("tags", "phases"):
            keys[key] = keys[key] and {name: pick(m) for name, m in keys[key].items()}
        return Data.model_construct(expression=expression, **keys)

    @model_validator(mode="after")
    def _check_ratios(self) -> Self:
        if self.value is not None:
            raise ValueError("value is for [coefficient]: give young and poisson")
        own = [material.poisson is not None for material in self._materials if material.young]
        if self.poisson is None and not (own and all(own)):
            raise ValueError("poisson is missing: give it here, or for every material")
        if self.poisson and any(own) and self.poisson.value is None:
            raise ValueError("beside materials with a poisson of their own, it must be a number")
        return self
