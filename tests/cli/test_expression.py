"""Formulas of a case file are arithmetic, and nothing else."""

import numpy as np
import pytest

from dolfinx_slgfem.cli.case.tables.expression import Expression

X = np.array([[0.25, 0.5, 2.0], [1e-17, 1.0, 3.0], [0.0, 0.0, 0.0]])
x, y, _ = X


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("(x + cos(3*pi*x)) * y**3", (x + np.cos(3 * np.pi * x)) * y**3),
        ("-x^2 + 2^-1", 0.5 - x**2),
        (" 1/2 +\n 1e-13 ", [0.5 + 1e-13] * 3),
        ("SIN(X) + Log10(100)", np.sin(x) + 2),
        ("max(x, y) % 2", [0.25, 1, 1]),
        ("1 + 99 * (0.3 < x <= 0.5)", [1, 100, 1]),
        ("(x > 0) + (x > 1)", [1, 1, 2]),
        ("y == 0 or not x < 1 and y > 2", [1, 0, 1]),
        ("log(x - 1) + 7 if x > 1 else 5", [5, 5, 7]),
    ],
)
def test_values(text, expected):
    assert np.allclose(Expression(text, 2, length=3)(X), expected, rtol=1e-15, atol=0)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("9**9**9", "not finite"),
        ("1/9**9**9", "not finite"),
        ("1" + "0" * 400, "not finite"),
        ("1/(x - 0.5)", r"not finite at \(0.5, 1\)"),
        ("sqrt(x - 1) > 0", "not finite at"),
        ("print(1)", "unknown name print"),
        ("x.real", "no arithmetic"),
        ("[1][0]", "no arithmetic"),
        ("'a' * 9", "no arithmetic"),
        ("1 << 99999", "no arithmetic"),
        ("(lambda: 1)()", "no arithmetic"),
        ("1j", "no arithmetic"),
        ("sin(x, y)", "2 arguments"),
        ("sinn(x)", "did you mean sin"),
        ("z", "unknown name z"),
        ("2x", "cannot be read"),
        ("1,5", "decimals with a point"),
        ("", "cannot be read"),
        ("-" * 5000 + "1", "nested too deeply"),
        ("1+" * 10**5 + "1", "longer than"),
    ],
    ids=lambda text: text[:20],
)
def test_refusals(text, message):
    with pytest.raises(ValueError, match=message):
        Expression(text, 2)(X)
