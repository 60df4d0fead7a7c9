"""The times at which an expression of t has a pulse so short that samples of it might miss it."""

import ast
from collections.abc import Callable, Iterator
from itertools import pairwise

import numpy as np

from dolfinx_slgfem.cli.case.tables.expression import Expression, parse
from dolfinx_slgfem.runtime.arrays import Floats

__all__ = ["pulse_times"]

_HALVINGS = 64
_MOST_SAMPLES = 10**6
_STANDS_OUT = 0.1  # of the expression's usual range
_ROUNDING = 1e-12  # of the largest time


def pulse_times(text: str, start: float, end: float, width: float) -> Floats:
    """The edges and peaks of the pulses that are shorter than `width`.

    However short a pulse is, some part of its formula changes sign there, as t − 5 does in
    `abs(t - 5) < 1e-6`. So the parts are searched from the innermost on.
    """
    whole = Expression(text, of_time=True).of_times
    samples = np.linspace(start, end, min(_MOST_SAMPLES, int((end - start) / width) + 2))
    marks = np.zeros((2, 0))
    for signal in _signals(parse(text)):
        marks = np.hstack([marks, _changes(signal, np.union1d(samples, marks))])
    usual = whole(samples)
    usual = usual[np.isfinite(usual)]
    if usual.size == 0:
        return np.zeros(0)
    margin = _STANDS_OUT * np.ptp(np.percentile(usual, [1, 99]))
    around = np.array([whole(np.clip(marks[0] + shift, start, end)) for shift in (-width, width)])
    at = np.array([whole(side) for side in marks])
    is_pulse = (at > around.max(axis=0) + margin) | (at < around.min(axis=0) - margin)
    times = np.unique(marks[1, is_pulse.any(axis=0)])
    gap = _ROUNDING * max(abs(start), abs(end))
    return times[(np.diff(times, prepend=start) > gap) & (times < end - gap)]


def _signals(node: ast.AST) -> Iterator[Callable[[Floats], Floats]]:
    """Functions of time that change where a part of `node` changes sign or jumps."""
    for child in node.args if isinstance(node, ast.Call) else ast.iter_child_nodes(node):
        if isinstance(child, ast.expr):
            yield from _signals(child)
    match node:
        case ast.Compare(first, _, others):
            for left, right in pairwise([first, *others]):
                yield _signal(ast.BinOp(left, ast.Sub(), right), np.sign)
        case ast.BinOp(left, ast.Mod(), right):
            yield _signal(ast.BinOp(left, ast.Div(), right), np.floor)
        case ast.Call(ast.Name(name), [argument]) if name.lower() in ("floor", "ceil"):
            yield _signal(argument, np.floor)
        case ast.BinOp() | ast.Call() | ast.Name():
            yield _signal(node, np.sign)


def _signal(node: ast.expr, kind: np.ufunc) -> Callable[[Floats], Floats]:
    expression = Expression(ast.unparse(node), of_time=True)
    return lambda times: kind(np.nan_to_num(expression.of_times(times)))


def _changes(signal: Callable[[Floats], Floats], times: Floats) -> Floats:
    """(2, n): the times just before and after the `signal` changes between two of `times`."""
    values = signal(times)
    (places,) = np.nonzero(values[1:] != values[:-1])
    before = times[places]
    after = times[places + 1]
    for _ in range(_HALVINGS if len(places) else 0):
        middle = (before + after) / 2
        is_same = signal(middle) == values[places]
        before = np.where(is_same, middle, before)
        after = np.where(is_same, after, middle)
    return np.array([before, after])
