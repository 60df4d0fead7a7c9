"""Formulas from a case file. They are parsed into a tree, and never run as code."""

import ast
import difflib
import warnings
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property, reduce
from itertools import pairwise
from typing import Any

import numpy as np
from numpy.typing import NDArray

from dolfinx_slgfem.runtime.checks import point_text

__all__ = ["Expression", "parse"]

_EQUAL = 1e-12  # values that differ by this share are equal in a comparison
type Values = NDArray[np.float64]

_MAX_LENGTH = 10_000
_DASHES = str.maketrans("\u2212\u2013", "--")
_CONSTANTS = {"pi": np.pi, "e": np.e}
_UNARY = "sin cos tan asin acos atan sinh cosh tanh exp log log10 sqrt abs sign floor ceil"
# Each function, with the number of its arguments.
_FUNCTIONS: dict[str, tuple[Callable[..., Any], int]] = {
    **{name: (getattr(np, name), 1) for name in _UNARY.split()},
    "atan2": (np.atan2, 2),
    "min": (np.minimum, 2),
    "max": (np.maximum, 2),
}
_OPERATORS: dict[type, Callable[..., Any]] = {
    ast.Add: np.add,
    ast.Sub: np.subtract,
    ast.Mult: np.multiply,
    ast.Div: np.divide,
    ast.Mod: np.mod,
    ast.Pow: np.power,
    ast.UAdd: np.positive,
    ast.USub: np.negative,
    ast.Not: np.logical_not,
    ast.And: np.logical_and,
    ast.Or: np.logical_or,
}
# The signs of left - right for which a comparison holds.
_SIGNS: dict[type, tuple[int, ...]] = {
    ast.Lt: (-1,),
    ast.LtE: (-1, 0),
    ast.Eq: (0,),
    ast.NotEq: (-1, 1),
    ast.GtE: (0, 1),
    ast.Gt: (1,),
}


@dataclass(frozen=True)
class Expression:
    """A formula, as a function of points `x` of shape (3, n). True is 1, and false is 0.

    Args:
        text: The formula.
        dimension: How many of x, y and z it may use.
        length: The domain's size. Comparisons take values within 1e-12 of it as equal, and so
            `y == 0` holds on a side whose coordinates were rounded.
        of_value: Whether it is instead a function of a file's `value`, of shape (1, n).
        of_time: The like for the time `t`. Then comparisons are exact.
    """

    text: str
    dimension: int = 3
    length: float = 0.0
    of_value: bool = False
    of_time: bool = False

    def __post_init__(self) -> None:
        self(np.empty((3, 0)))

    def __call__(self, x: Values) -> Values:
        try:
            with np.errstate(all="ignore"):
                values = np.full(x.shape[1], self._value(self._tree, x))
        except (RecursionError, MemoryError):
            raise self._error("is nested too deeply") from None
        if not np.isfinite(values).all():
            point = x[: self.dimension, np.isfinite(values).argmin()]
            where = f"at {point_text(point)}"
            if self.of_value or self.of_time:
                where = f"for the {'value' if self.of_value else 'time'} {point[0]:.6g}"
            raise self._error(f"is not finite {where}")
        return values

    def of_times(self, times: Values) -> Values:
        """The values of an expression `of_time`, whether or not they are finite."""
        with np.errstate(all="ignore"):
            return np.full(len(times), self._value(self._tree, times[None]))

    @cached_property
    def _tree(self) -> ast.expr:
        return parse(self.text)

    def _error(self, cause: str) -> ValueError:
        return _error(self.text, cause)

    def _value(self, node: ast.expr, x: Values) -> Values:
        value = np.asarray(self._apply(node, x), dtype=np.float64)
        if value.ndim == 0 and not np.isfinite(value):
            raise self._error(f"is not finite: {ast.unparse(node)[:40]} gives {value}")
        return value

    def _apply(self, node: ast.expr, x: Values) -> Any:
        def values(*nodes: ast.expr) -> list[Values]:
            return [self._value(part, x) for part in nodes]

        match node:
            case ast.Constant(int() | float() as number):
                return number if number < 1e308 else np.inf
            case ast.Name(name):
                names = ["value"] if self.of_value else list("xyz"[: self.dimension])
                names = ["t"] if self.of_time else names
                return self._look_up(name, _CONSTANTS | dict(zip(names, x, strict=False)))
            case ast.UnaryOp(op, operand) if type(op) in _OPERATORS:
                return _OPERATORS[type(op)](*values(operand))
            case ast.BinOp(left, op, right) if type(op) in _OPERATORS:
                return _OPERATORS[type(op)](*values(left, right))
            case ast.BoolOp(op, operands):
                return reduce(_OPERATORS[type(op)], values(*operands))
            case ast.IfExp(test, body, orelse):
                return np.where(*values(test, body, orelse))
            case ast.Compare(left, ops, others) if all(type(op) in _SIGNS for op in ops):
                pairs = zip(ops, pairwise(values(left, *others)), strict=True)
                return reduce(np.multiply, (self._compare(op, *pair) for op, pair in pairs))
            case ast.Call(ast.Name(name), arguments, []):
                function, count = self._look_up(name, _FUNCTIONS)
                if len(arguments) != count:
                    raise self._error(f"gives {name} {len(arguments)} arguments, not {count}")
                return function(*values(*arguments))
            case ast.Tuple([_, *_]):
                raise self._error("has a stray comma: write decimals with a point")
        raise self._error(f"has {ast.unparse(node)[:40]}, which is no arithmetic")

    def _compare(self, op: ast.cmpop, left: Values, right: Values) -> Values:
        equal = left == right
        if not self.of_time:
            equal = np.isclose(left, right, rtol=_EQUAL, atol=_EQUAL * self.length)
        sign = np.where(equal, 0, np.sign(left - right))
        holds = reduce(np.logical_or, (sign == allowed for allowed in _SIGNS[type(op)]))
        return np.where(np.isnan(sign), np.nan, holds)

    def _look_up(self, name: str, known: dict[str, Any]) -> Any:
        if name.lower() in known:
            return known[name.lower()]
        nearest = difflib.get_close_matches(name.lower(), known, 1)
        hint = f"did you mean {nearest[0]}?" if nearest else f"use one of {', '.join(known)}"
        raise self._error(f"has the unknown name {name[:40]}: {hint}")


def parse(text: str) -> ast.expr:
    """The tree of a formula."""
    if len(text) > _MAX_LENGTH:
        raise _error(text, f"is longer than {_MAX_LENGTH} characters")
    if "#" in text:
        raise _error(text, "has a #: put comments outside the quotes")
    source = " ".join(text.split()).replace("^", "**").translate(_DASHES)
    try:
        with warnings.catch_warnings(action="ignore"):
            return ast.parse(source, mode="eval").body
    except (RecursionError, MemoryError):
        raise _error(text, "is nested too deeply") from None
    except (SyntaxError, ValueError) as error:
        cause = getattr(error, "msg", error)
        raise _error(text, f"cannot be read: {cause}. A product needs its *") from None


def _error(text: str, cause: str) -> ValueError:
    text = text if len(text) < 80 else text[:75] + "..."
    return ValueError(f"the expression {text!r} {cause}")
