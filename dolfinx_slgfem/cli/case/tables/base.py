"""TOML files checked against a model, with messages that give the line, the key and the cause."""

import difflib
import re
import tomllib
from collections.abc import Iterator
from pathlib import Path
from typing import Any, ClassVar, Self, get_args, get_origin

from pydantic import BaseModel, ConfigDict, ValidationError, model_validator
from pydantic_core import ErrorDetails

from dolfinx_slgfem.io.files import decode, is_text, located, read_bytes

__all__ = ["Table", "read_tables"]

type Place = tuple[str | int, ...]

# What a line that is not TOML may look like, and how to mend it.
_HINTS = {
    r"[“”‘’„]": "use straight quotes",
    r"\\": "write paths with / or in single quotes",
    r"=\s*-?\d+,\d": "write decimals with a point",
    r"\d[dD][-+]?\d": "write exponents with e",
    r"[=\[,]\s*-?\.\d|\d\.(?!\d)": "a decimal point needs a digit on each side",
    r"=\s*(True|False|TRUE|FALSE)": "write true and false in lower case",
    r";": "separate values with commas, and start comments with #",
    r"""=[^"'{]*[A-Za-z*/]""": "text and expressions need quotes",
}


class Table(BaseModel):
    """A TOML table that has no keys but its fields."""

    model_config = ConfigDict(extra="forbid", strict=True, frozen=True, allow_inf_nan=False)

    # Keys of which exactly one must be given, each with the keys that go with it alone.
    one_of: ClassVar[dict[str, tuple[str, ...]]] = {}

    @model_validator(mode="after")
    def _check_choice(self) -> Self:
        given = [key for key in self.one_of if getattr(self, key) is not None]
        if self.one_of and len(given) != 1:
            found = " and ".join(given) or "none"
            raise ValueError(f"needs exactly one of {', '.join(self.one_of)}, and has {found}")
        for key, companions in self.one_of.items():
            for companion in companions:
                if key not in given and getattr(self, companion) is not None:
                    raise ValueError(f"{companion} goes with {key}, not with {given[0]}")
        return self


def read_tables[T: Table](path: Path, model: type[T]) -> T:
    """The file as a `model`, whose validators find the file's folder in their context."""
    with located(path):
        data = read_bytes(path)
        if not is_text(data):
            raise ValueError("it is binary, and a case file is TOML text")
        lines = decode(data).split("\n")
        # Text copied from a web page or a word processor has spaces that TOML does not know.
        lines = [re.sub(r"[\u00a0\u202f]", " ", line) for line in lines]
        try:
            return model.model_validate(_parse(lines, model), context={"folder": path.parent})
        except ValidationError as failure:
            # A mistyped key also makes the right one missing: the first is the cause.
            error = min(failure.errors(), key=lambda e: e["type"] != "extra_forbidden")
            raise ValueError(_explain(error, model, lines)) from None


def _parse(lines: list[str], model: type[Table]) -> dict[str, Any]:
    try:
        return tomllib.loads("\n".join(lines))
    except RecursionError:
        raise ValueError("its brackets are nested too deeply") from None
    except tomllib.TOMLDecodeError as error:
        found = re.search(r"(.*) \(at line (\d+)", str(error))
        if not found:
            raise ValueError(f"it is not valid TOML: {error}. Is the file truncated?") from None
        line = lines[int(found[2]) - 1].strip()
        code = line.partition("#")[0]
        hint = next((hint for sign, hint in _HINTS.items() if re.search(sign, code)), None)
        if found[1].startswith("Cannot"):
            hint = _hint_on_repeat(code, model)
        cause = hint or found[1]
        raise ValueError(f"line {found[2]}: {line[:60]!r} is not valid TOML: {cause}") from None


def _hint_on_repeat(code: str, model: type[Table]) -> str | None:
    """How to mend a line that gives a table or a key again."""
    header = re.fullmatch(r"""\[+\s*["']?(\w+)["']?\s*\]+\s*""", code)
    if not header:
        twice = "the key is given twice in its table; is a table's header missing?"
        return None if code.startswith("[") else twice
    name = header[1]
    field = model.model_fields.get(name)
    if field is None:
        lists = [key for key, field in model.model_fields.items() if _is_list(field.annotation)]
        nearest = difflib.get_close_matches(name.lower(), lists, 1)
        return f"did you mean [[{nearest[0]}]], in double brackets?" if nearest else None
    if _is_list(field.annotation):
        return f"for several such tables, start each with [[{name}]], in double brackets"
    return f"there is only one [{name}]: put all its keys under one header"


def _is_list(annotation: Any) -> bool:
    return any(get_origin(kind) is list for kind in (annotation, *get_args(annotation)))


def _explain(error: ErrorDetails, model: type[Table], lines: list[str]) -> str:
    place = error["loc"]
    kind = error["type"]
    number = _line_of(place, lines)
    if kind == "extra_forbidden":
        cause = f"unknown key {str(place[-1])[:40]!r}: {_suggestion(place, model)}"
        place = place[:-1]
    elif kind == "missing":
        cause = f"the key {place[-1]} is missing" if place[1:] else f"[{place[0]}] is missing"
        place = place[:-1]
    elif kind == "value_error":
        cause = str(error["ctx"]["error"])
    elif kind == "model_type" and len(place) == 1 and isinstance(error["input"], list):
        cause = "there is only one such table: write its header in single brackets"
    elif kind in ("model_type", "dict_type"):
        cause = f"should be a table, not {error['input']!r:.60}"
    elif kind == "string_pattern_mismatch":
        cause = f"should be printable text, not {error['input']!r:.60}"
    else:
        wanted = re.sub(r"^\w+ | after validation.*", "", error["msg"])
        cause = f"{wanted}, not {error['input']!r:.60}"
    return ": ".join(filter(None, [f"line {number}" if number else "", _name(place), cause]))


def _name(place: Place) -> str:
    """Such as `[mesh] cells`, or `[[source]] 2 rate` in the second table of sources."""
    if not place:
        return ""
    index = place[1] if place[1:] else None
    table = f"[[{place[0]}]] {index + 1}" if isinstance(index, int) else f"[{place[0]}]"
    return f"{table} {'.'.join(key for key in place[1:] if isinstance(key, str))}".rstrip()


def _line_of(place: Place, lines: list[str]) -> int | None:
    """The line of the key, or else of its table. The TOML parser does not keep them."""

    def starts(key: str | int, prefix: str, first: int) -> list[int]:
        pattern = re.compile(rf"""\s*{prefix}["']?{re.escape(str(key))}["']?\s*[\].=]""")
        return [k for k in range(first, len(lines)) if pattern.match(lines[k])]

    table, *rest = place or ("",)
    index = rest.pop(0) if rest and isinstance(rest[0], int) else 0
    headers = (starts(table, r"\[+\s*", 0) or starts(table, "", 0))[int(index) :]
    if not headers:
        return None
    keys = starts(rest[0], r"(\[\w+\.)?", headers[0]) if rest else []
    return (keys or headers)[0] + 1


def _keys(annotation: Any, place: tuple[str, ...] = ()) -> Iterator[tuple[str, ...]]:
    """The place of each key in the tables that a type holds."""
    if isinstance(annotation, type) and issubclass(annotation, Table):
        for key, field in annotation.model_fields.items():
            yield (*place, key)
            yield from _keys(field.annotation, (*place, key))
    for argument in get_args(annotation):
        yield from _keys(argument, place)


def _suggestion(place: Place, model: type[Table]) -> str:
    *table, key = (part for part in place if isinstance(part, str))
    known = list(_keys(model))
    if table[1:] and table[-2] in ("tags", "phases", "wells"):  # the last is the user's own name
        table.pop()
    siblings = [other[-1] for other in known if list(other[:-1]) == table]
    homes = [other[:-1] for other in known if other[-1] == key and other[:-1]]
    if homes and not difflib.get_close_matches(key, siblings, 1, 0.8):
        return "it belongs in " + " or ".join(map(_name, homes))
    nearest = difflib.get_close_matches(key.lower(), siblings, 1)
    if nearest:
        return f"did you mean {nearest[0]!r}?"
    return f"the keys here are {', '.join(siblings)}"
