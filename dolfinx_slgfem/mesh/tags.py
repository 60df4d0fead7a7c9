"""The tags of a mesh's cells and facets, and their names."""

from dataclasses import dataclass
from typing import Any, Self

import numpy as np
from dolfinx.mesh import Mesh, MeshTags

from dolfinx_slgfem.runtime.arrays import Integers

__all__ = ["UNTAGGED", "TagTable", "Tags", "names_of", "tags_by_cell"]

UNTAGGED = np.iinfo(np.int32).min

# What a name stands for: one tag, or several where the sets of a file overlap.
type Tags = int | tuple[int, ...]


@dataclass(frozen=True)
class TagTable:
    """The tags that a mesh of dimension `dim` has, the same on every rank."""

    dim: int
    names: dict[str, tuple[int, Tags]]  # (dimension, tags)
    on_cells: list[int]
    on_facets: list[int]

    @classmethod
    def of(
        cls, dim: int, names: dict[str, tuple[int, Tags]], cells: Integers, facets: Integers
    ) -> Self:
        """The table of a mesh whose `cells` and `facets` have these tags."""
        present = [np.unique(tags[tags != UNTAGGED]).tolist() for tags in (cells, facets)]
        return cls(dim, names, *present)

    def numbers(self, key: int | str, dim: int) -> list[int]:
        """The tags of cells or facets (by `dim`) that a number or a name stands for."""
        of_cells = dim == self.dim
        present = self.on_cells if of_cells else self.on_facets
        names = {name: own for name, (d, own) in self.names.items() if d == dim}
        wanted = names.get(key, ()) if isinstance(key, str) else key
        numbers = [tag for tag in present if np.isin(tag, wanted)]
        if isinstance(key, str) and names.get(key) == ():
            raise ValueError(
                f"the set {key!r} makes no part of the boundary: it must consist of whole facets, "
                "and not of single nodes or of a body"
            )
        if not numbers:
            usable = [name for name, own in names.items() if own != ()]
            known = ", ".join(map(repr, [*usable, *present])) or "none"
            kind = "cell" if of_cells else "facet"
            raise ValueError(f"no {kind} has the tag {key!r}; the mesh's {kind} tags are: {known}")
        return numbers


def names_of(data: Any) -> dict[str, tuple[int, Tags]]:
    """The names in a mesh's `MeshData`, if it has one."""
    groups = getattr(data, "physical_groups", None) or {}
    return {name: (int(dim), _as_tags(tag)) for name, (dim, tag) in groups.items()}


def _as_tags(tag: Any) -> Tags:
    return tuple(map(int, tag)) if isinstance(tag, tuple) else int(tag)


def tags_by_cell(mesh: Mesh, tags: MeshTags | None, dim: int, count: int) -> Integers:
    """(owned cells, count): the tags of each cell's `count` entities of dimension `dim`."""
    topology = mesh.topology
    owned = topology.index_map(topology.dim).size_local
    if tags is None:
        return np.full((owned, count), UNTAGGED, dtype=np.int32)
    topology.create_connectivity(topology.dim, dim)
    entities = topology.index_map(dim)
    values = np.full(entities.size_local + entities.num_ghosts, UNTAGGED, dtype=np.int32)
    values[tags.indices] = tags.values
    return values[topology.connectivity(topology.dim, dim).array.reshape(-1, count)[:owned]]
