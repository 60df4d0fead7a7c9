"""The kinds of value that a case file's keys take."""

import os
import re
from pathlib import Path
from typing import Annotated, Any

from pydantic import BeforeValidator, Field, PlainValidator, ValidationInfo

from dolfinx_slgfem.cli.case.tables.expression import Expression
from dolfinx_slgfem.io.fields.phases import grey_range

__all__ = [
    "Count",
    "Counts",
    "File",
    "Formula",
    "Formulas",
    "Fraction",
    "Lengths",
    "Part",
    "Phases",
    "Point",
    "Tensor",
    "checked_formulas",
    "greys",
    "is_number",
    "lower",
    "path_of",
]


def is_number(value: Any) -> bool:
    return type(value) in (int, float) and abs(value) < 1e308


def lower(value: Any) -> Any:
    """A word, in whichever letter case it was typed."""
    return value.strip().lower() if isinstance(value, str) else value


def _tensor(value: Any) -> Any:
    """A number, the diagonal of a tensor, or its rows."""
    if is_number(value):
        return value
    if isinstance(value, list) and len(value) in (2, 3):
        rows = all(isinstance(row, list) and len(row) == len(value) for row in value)
        if all(map(is_number, [v for row in value for v in row] if rows else value)):
            return value
    raise ValueError(f"needs a finite number, a tensor's diagonal or its rows, not {value!r:.60}")


def _formula(value: Any) -> Any:
    if isinstance(value, str):
        return Expression(value).text
    if not is_number(value):
        raise ValueError(f"needs a finite number or an expression in quotes, not {value!r:.60}")
    return value


def checked_formulas(value: Any, info: ValidationInfo) -> Any:
    """One expression, or one for each entry of a tensor's diagonal. Beside a file, of its value."""
    of_value = (info.data or {}).get("file") is not None
    entries = value if isinstance(value, list) else [value]
    if of_value and not any("value" in str(entry).lower() for entry in entries):
        raise ValueError('beside file, it must use the file\'s value, as in "exp(value)"')
    texts = [
        Expression(entry, of_value=of_value).text
        if isinstance(entry, str)
        else str(_formula(entry))
        for entry in entries
    ]
    return texts if isinstance(value, list) else texts[0]


def _lengths(value: Any) -> Any:
    entries = value if isinstance(value, list) and len(value) in (2, 3) else [value]
    if not all(is_number(entry) and entry > 0 for entry in entries):
        raise ValueError(f"needs a positive length, or one for each axis, not {value!r:.60}")
    return value


def _part(value: Any) -> Any:
    if type(value) not in (int, str):
        raise ValueError(f"needs a side, a tag's name or number, or a condition, not {value!r:.60}")
    return value


def path_of(value: Any, info: ValidationInfo) -> Path:
    if not isinstance(value, str) or not value.strip():
        raise ValueError(f"needs a path in quotes, not {value!r:.60}")
    if re.search(r"[\x00-\x1f]", value):
        raise ValueError(f"a backslash made a control character in {value!r:.60}: write / instead")
    folder = info.context["folder"] if info.context else Path()
    return folder / os.path.expanduser(value.replace("\\", "/"))  # noqa: PTH111


def greys(table: Any) -> Any:
    """TOML's keys are text."""
    if not isinstance(table, dict):
        return table
    for key, value in table.items():
        # TOML splits a bare key at its point.
        if isinstance(value, dict) and any(part[:1].isdigit() for part in value):
            raise ValueError(f'a grey value with a point needs quotes, as in "0.5", at {key!r:.40}')
    ranges = {grey_range(key): value for key, value in table.items()}
    if len(ranges) < len(table):
        raise ValueError("a grey value is given twice")
    return {low if low == high else (low, high): value for (low, high), value in ranges.items()}


Count = Annotated[int, Field(ge=1, lt=2**31)]
Fraction = Annotated[float, Field(gt=0, lt=1)]
Point = Annotated[list[float], Field(min_length=2, max_length=3)]
Counts = Annotated[list[Count], Field(min_length=2, max_length=3)]
Tensor = Annotated[Any, PlainValidator(_tensor)]
Formula = Annotated[Any, PlainValidator(_formula)]
Lengths = Annotated[Any, PlainValidator(_lengths)]
Part = Annotated[Any, PlainValidator(_part)]
File = Annotated[Path, BeforeValidator(path_of)]
Formulas = Annotated[Any, PlainValidator(checked_formulas)]
Phases = Annotated[dict[Any, Tensor] | None, BeforeValidator(greys)]
