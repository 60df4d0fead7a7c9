"""MULTREGT: multipliers on the connections between regions."""

from dataclasses import dataclass

import numpy as np

from dolfinx_slgfem.io.decks.keywords import GridSections
from dolfinx_slgfem.io.decks.links import NO_AXIS, Links
from dolfinx_slgfem.io.fields.eclipse.model import number
from dolfinx_slgfem.io.fields.eclipse.operations import regions_named
from dolfinx_slgfem.io.files import located
from dolfinx_slgfem.runtime.arrays import Floats, Mask

__all__ = ["region_factors"]

# Whether a kind of record applies to neighbours, and to other cells.
_KINDS = {
    "ALL": (True, True),
    "NOAQUNNC": (True, True),
    "NNC": (False, True),
    "NONNC": (True, False),
}
_DIRECTIONS = ("X", "Y", "Z", "XY", "XZ", "YZ", "XYZ")


@dataclass(frozen=True)
class _Rule:
    regions: tuple[float, ...]  # a negative one stands for all
    factor: float
    axes: list[int]
    kind: str

    def joins(self, first: Floats, second: Floats) -> Mask:
        """Whether the rule is for these regions, in this order."""
        one, other = self.regions
        return np.asarray(((first == one) | (one < 0)) & ((second == other) | (other < 0)))


def region_factors(sections: GridSections, links: Links) -> Floats:
    """(m,): the factor on each connection. The last record for two regions counts."""
    model = sections.model
    product = np.ones(len(links.pairs))
    for name, rules in _rules(sections).items():
        regions = model.array(name).ravel("F")[links.pairs]
        (crossing,) = np.nonzero(regions[:, 0] != regions[:, 1])
        first, second = regions[crossing].T
        axes = links.axes[crossing]
        are_near = links.of_neighbours(model.shape)[crossing] & (axes != NO_AXIS)
        factors = np.ones(len(crossing))
        for rule in rules:
            applies = np.isin(axes, [*rule.axes, NO_AXIS]) & np.where(are_near, *_KINDS[rule.kind])
            meant = rule.joins(first, second) | rule.joins(second, first)
            factors[meant] = np.where(applies, rule.factor, 1)[meant]
        product[crossing] *= factors
    return product


def _rules(sections: GridSections) -> dict[str, list[_Rule]]:
    """The records for each array of regions. One that names none keeps that of the last."""
    rules: dict[str, list[_Rule]] = {}
    name = None
    for record in sections.lists["MULTREGT"]:
        one, other, factor, directions, kind, array = record.items(6)
        directions = (directions or "XYZ").upper()
        with located(f"{record.place()}: MULTREGT"):
            name = regions_named(sections.model, "it", array or name)
            rule = _Rule(
                regions=(number(one, -1.0), number(other, -1.0)),
                factor=number(factor, 1.0),
                axes=["XYZ".find(direction) for direction in directions],
                kind=(kind or "ALL").upper(),
            )
            if directions not in _DIRECTIONS:
                raise ValueError(f"{directions:.40} is none of {', '.join(_DIRECTIONS)}")
            if rule.kind not in _KINDS:
                raise ValueError(f"{rule.kind:.40} is none of {', '.join(_KINDS)}")
            if rule.regions[0] == rule.regions[1] >= 0:
                raise ValueError("a multiplier within one region is not supported")
            if rule.factor < 0:
                raise ValueError(f"its multiplier {rule.factor:g} is negative")
        rules.setdefault(name, []).append(rule)
    return rules
