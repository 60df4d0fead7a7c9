"""An expression of position and time, as a sum of products of a part in each."""

import ast

from dolfinx_slgfem.cli.case.tables.expression import Expression, parse

__all__ = ["separate"]

type Term = tuple[str, str]

_MAX_TERMS = 64


def separate(text: str) -> list[Term]:
    """The pairs of an expression of x, y and z and one of t, whose products sum to `text`.

    A part that is not there is "1". A time step then only weighs loads that are made once.
    """
    try:
        tree = parse(text)
        terms = _terms(tree) if "t" in _names(tree) else [(text, "1")]
    except RecursionError:
        raise ValueError(f"the expression {text[:75]!r} is nested too deeply") from None
    if not 0 < len(terms) <= _MAX_TERMS:
        raise ValueError(
            f"the expression {text[:75]!r} must be a sum of a few products, each of a factor in t "
            "and one in position, such as sin(x) * exp(-t) + t"
        )
    for place, time in terms:
        Expression(place)
        Expression(time, of_time=True)
    return terms


def _names(node: ast.expr) -> set[str]:
    return {part.id.lower() for part in ast.walk(node) if isinstance(part, ast.Name)}


def _terms(node: ast.expr) -> list[Term]:
    """Empty where time and position cannot be parted."""
    if not _names(node) & {"x", "y", "z"} and "t" in _names(node):
        return [("1", ast.unparse(node))]
    if "t" not in _names(node):
        return [(ast.unparse(node), "1")]
    match node:
        case ast.UnaryOp(ast.UAdd(), operand):
            return _terms(operand)
        case ast.UnaryOp(ast.USub(), operand):
            return _product([("-1", "1")], _terms(operand))
        case ast.BinOp(left, ast.Add(), right):
            return _sum(_terms(left), _terms(right))
        case ast.BinOp(left, ast.Sub(), right):
            return _sum(_terms(left), _terms(ast.UnaryOp(ast.USub(), right)))
        case ast.BinOp(left, ast.Mult(), right):
            return _product(_terms(left), _terms(right))
        case ast.BinOp(left, ast.Div(), right):
            divisor = _terms(right)
            return _product(_terms(left), divisor, "/") if len(divisor) == 1 else []
        case ast.BoolOp(ast.And(), [first, *others]):
            rest = ast.BoolOp(ast.And(), others) if others[1:] else others[0]
            return _product(_holds(first), _holds(rest))
        case ast.IfExp(test, body, orelse):
            fails = _sum([("1", "1")], _product([("-1", "1")], _holds(test)))
            return _sum(_product(_holds(test), _terms(body)), _product(fails, _terms(orelse)))
    return []


def _holds(test: ast.expr) -> list[Term]:
    """1 where the test holds, and 0 elsewhere."""
    is_truth = isinstance(test, ast.Compare | ast.BoolOp)
    return _terms(test if is_truth else ast.Compare(test, [ast.NotEq()], [ast.Constant(0)]))


def _sum(left: list[Term], right: list[Term]) -> list[Term]:
    return left + right if left and right else []


def _product(left: list[Term], right: list[Term], sign: str = "*") -> list[Term]:
    def join(a: str, b: str) -> str:
        return a if b == "1" else f"({a}) {sign} ({b})"

    if len(left) * len(right) > _MAX_TERMS:
        return []
    return [(join(a, c), join(b, d)) for a, b in left for c, d in right]
