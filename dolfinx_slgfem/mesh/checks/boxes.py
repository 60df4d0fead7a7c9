"""Which of many boxes meet, however much their sizes differ."""

from collections.abc import Iterator

import numpy as np

from dolfinx_slgfem.runtime.arrays import Floats, Integers

__all__ = ["meeting_boxes"]

_AT_ONCE = 1 << 15  # pairs, which bounds the memory


def meeting_boxes(first: Floats, second: Floats) -> Iterator[tuple[Integers, Integers]]:
    """In batches, the pairs of rows whose boxes meet. Boxes are (n, 2, dim): two corners."""
    order, levels = _tree(second)
    lows, highs = np.ascontiguousarray(first.transpose(1, 2, 0))
    waiting = [(0, np.arange(len(first)), np.zeros(len(first), dtype=np.int64))]
    while waiting:
        depth, rows, nodes = waiting.pop()
        if len(rows) > _AT_ONCE:
            half = len(rows) // 2
            waiting += [(depth, rows[half:], nodes[half:]), (depth, rows[:half], nodes[:half])]
            continue
        meet = np.ones(len(rows), dtype=bool)
        for low, high, node_low, node_high in zip(lows, highs, *levels[depth], strict=True):
            meet &= (low[rows] <= node_high[nodes]) & (node_low[nodes] <= high[rows])
        rows = rows[meet]
        nodes = nodes[meet]
        if depth == len(levels) - 1:
            real = order[nodes] < len(second)
            yield rows[real], order[nodes[real]]
        elif len(rows):
            waiting.append((depth + 1, rows.repeat(2), (2 * nodes[:, None] + (0, 1)).ravel()))


def _tree(boxes: Floats) -> tuple[Integers, list[tuple[Floats, Floats]]]:
    """A complete binary tree: the box at each leaf, and each level's corners (dim, nodes).

    Leaves that number `len(boxes)` or more repeat a box, to fill the tree.
    """
    depth = (len(boxes) - 1).bit_length()
    dim = boxes.shape[2]
    order = np.arange(1 << depth)
    low, high = np.ascontiguousarray(boxes[order % len(boxes)].transpose(1, 2, 0))
    centres = (low + high) / (high - low).mean(axis=1, keepdims=True)
    for level in range(depth):
        x = centres.take(order, axis=1).reshape(dim, 1 << level, -1)
        keys = x[np.ptp(x, axis=2).argmax(axis=0), np.arange(1 << level)]
        halves = np.argpartition(keys, keys.shape[1] // 2, axis=1)
        order = np.take_along_axis(order.reshape(keys.shape), halves, axis=1).ravel()
    levels = [(low[:, order], high[:, order])]
    for _ in range(depth):
        low, high = levels[0]
        parent_low = np.minimum(low[:, ::2], low[:, 1::2])
        parent_high = np.maximum(high[:, ::2], high[:, 1::2])
        levels.insert(0, (parent_low, parent_high))
    return order, levels
