"""The wells of a deck's SCHEDULE, each as it is when it first has an open completion."""

from collections.abc import Iterator
from fnmatch import fnmatchcase

from dolfinx_slgfem.io.decks.completions import Bore, Completion, make_well
from dolfinx_slgfem.io.decks.controls import CONTROLS, read_control
from dolfinx_slgfem.io.decks.deck import Control
from dolfinx_slgfem.io.decks.rock import Rock
from dolfinx_slgfem.io.fields.eclipse import keywords as known
from dolfinx_slgfem.io.fields.eclipse.model import Model, number
from dolfinx_slgfem.io.fields.eclipse.syntax import DeckText, Record
from dolfinx_slgfem.io.fields.eclipse.units import units_of
from dolfinx_slgfem.io.files import located
from dolfinx_slgfem.problem.two_point.well import Well

__all__ = ["Schedule"]

_STEPS = ("DATES", "TSTEP", "TIME")
_OF_WELLS = ("COMPDAT", "WELOPEN", "WPIMULT", "COMPLUMP", *CONTROLS)
_MULTIPLIERS = known.MULTIPLIERS | {"MULTFLT", "MULTREGT", "MULTPV"}
_REFUSED = {
    "COMPTRAJ": "completions along a path",
    "COMPDATL": "completions in a local grid",
    "COMPDATM": "completions in a local grid",
}


class Schedule:
    """Follows the keywords of SCHEDULE."""

    def __init__(self, text: DeckText, model: Model, rock: Rock) -> None:
        self.controls: dict[str, Control] = {}
        self.left_out: list[str] = []
        self._text = text
        self._model = model
        self._units = units_of(model)
        self._rock = rock
        self._bores: dict[str, Bore] = {}
        self._lists: dict[str, list[str]] = {}
        self._first: dict[str, dict[int, Completion]] = {}  # by the numbers of the cells
        self._touched: set[str] = set()  # since the last step
        self._changed: set[str] = set()  # after their first step
        self._has_begun = False

    def take(self, keyword: str) -> None:
        """Read the data of a keyword, if it bears on the wells or the connections."""
        text = self._text
        if keyword in _STEPS:
            self._end_step()
        elif keyword == "WELSPECS":
            for record in text.records(keyword):
                name, _, *head = record.items(4)
                self._bores.setdefault(str(name), Bore(head)).head = head
        elif keyword == "WLIST":
            for record in text.records(keyword):
                self._change_list(record)
        elif keyword in _OF_WELLS:
            for record in text.records(keyword):
                for name in self._named(keyword, record):
                    with located(f"{record.place()}: {keyword} for the well {name:.40}"):
                        self._apply(keyword, record, name)
        elif keyword in _REFUSED:
            cause = _REFUSED[keyword]
            raise ValueError(f"{text.place}: {keyword} stands for {cause}, which is not supported")
        elif keyword in _MULTIPLIERS:
            if not self._has_begun:
                raise ValueError(
                    f"{text.place}: {keyword} is not supported in SCHEDULE: move it to EDIT"
                )
            self._leave_out(f"the later changes of {keyword} in SCHEDULE")

    def wells(self) -> dict[str, Well]:
        """End the schedule, and give the wells that have an open completion in an active cell."""
        self._end_step()
        closed = [name for name in self._bores if name not in self._first]
        if closed:
            self._leave_out(
                f"the wells without an open completion in an active cell ({_listed(closed)})"
            )
        changed = [name for name in self._bores if name in self._changed]
        if changed:
            self.left_out.append(f"later changes to the completions of {_listed(changed)}")
        return {
            name: make_well(name, self._first[name], self._model.shape, self._rock)
            for name in self._bores
            if name in self._first
        }

    def _apply(self, keyword: str, record: Record, name: str) -> None:
        bore = self._bores[name]
        if keyword in CONTROLS:
            if name not in self.controls or self.controls[name].rate == 0:
                control = read_control(keyword, record, self._units)
                self.controls |= {name: control} if control else {}
            return
        self._touched.add(name)
        _, *items = record.items(14)
        if keyword == "COMPDAT":
            bore.complete(items, self._model.shape, self._units)
        elif keyword == "WELOPEN":
            bore.switch(items[0], items[1:6])
        elif keyword == "WPIMULT":
            bore.multiply(number(items[0], 1.0), items[1:6])
        else:
            bore.lump(items[:5])

    def _end_step(self) -> None:
        self._has_begun = True
        for name in self._touched:
            flowing = dict(self._flowing(self._bores[name]))
            if name not in self._first and flowing:
                self._first[name] = flowing
            elif flowing != self._first.get(name, {}):
                self._changed.add(name)
        self._touched.clear()

    def _flowing(self, bore: Bore) -> Iterator[tuple[int, Completion]]:
        """The open completions in active cells, each after the number of its cell."""
        nx, ny, _ = self._model.shape
        for (i, j, k), completion in bore.completions.items():
            cell = i + nx * (j + ny * k)
            if completion.is_open and self._rock.rows[cell] >= 0:
                yield cell, completion

    def _named(self, keyword: str, record: Record) -> list[str]:
        """The wells that a record's first item means."""
        pattern = str(record.items(1)[0])
        names = self._matching(pattern)
        if not names and not set("*?") & set(pattern):
            raise ValueError(
                f"{record.place()}: {keyword} names the well {pattern!r:.40}, which no WELSPECS "
                "before it defines"
            )
        return names

    def _matching(self, pattern: str) -> list[str]:
        if pattern in self._bores:
            return [pattern]
        if pattern in self._lists:
            return self._lists[pattern]
        return [name for name in self._bores if fnmatchcase(name, pattern.lstrip("\\"))]

    def _change_list(self, record: Record) -> None:
        """WLIST"""
        title, action, *patterns = record.items(len(record.text.split()) + 2)
        action = str(action).upper()
        names = [name for pattern in patterns if pattern for name in self._matching(pattern)]
        for other in self._lists if action == "MOV" else ():
            self._lists[other] = [name for name in self._lists[other] if name not in names]
        before = [] if action == "NEW" else self._lists.get(str(title), [])
        kept = [name for name in before if name not in names]
        self._lists[str(title)] = kept if action == "DEL" else [*kept, *dict.fromkeys(names)]

    def _leave_out(self, what: str) -> None:
        self.left_out.append(what)
        self._model.warnings.append(f"{what} are left out")


def _listed(names: list[str]) -> str:
    return ", ".join(f"{name:.40}" for name in names)
