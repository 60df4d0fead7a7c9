"""What a deck says about its field, beside the values and the grid."""

from dataclasses import dataclass

__all__ = ["DeckFacts"]


@dataclass(frozen=True)
class DeckFacts:
    """A deck's units, and the thickness of a field that has only two axes."""

    system: str | None  # such as FIELD, if the deck has one
    length_unit: str | None  # such as "feet"
    is_permeability: bool
    has_map_axes: bool  # which are not applied
    thickness: float | None  # the mean over the active cells
    thickness_varies: bool
    is_section: bool = False  # whether it is one cell thick along i or j
