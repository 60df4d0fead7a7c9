"""What `slgfem study` shows of its results: a table on the terminal, and plots in files."""

from pathlib import Path

from dolfinx_slgfem.cli.study.plots import AXES, study_figure
from dolfinx_slgfem.cli.study.table import Results, rates

__all__ = ["as_text", "save_plots"]

_HEADER = "source method H degree oversampling modes dimension error rate note"


def as_text(results: Results, files: list[Path]) -> str:
    """A line for each point, then the notes and the files."""
    orders = rates(results)
    rows = [_HEADER.split()]
    notes = list(dict.fromkeys(result.note for result in results.values() if result.note))
    for point, result in results.items():
        name = f"sampled {point.tolerance:g}" if point.method == "sampled" else point.method
        if point.rim == "open":
            name += " open"
        row = [point.source, name, f"{result.H:.4g}", point.degree, point.oversampling or ""]
        row += [point.num_modes or "", result.dimension or ""]
        row.append("failed" if result.error is None else f"{result.error:.3e}")
        row.append(f"{orders[point]:.2f}" if point in orders else "")
        row.append(f"[{notes.index(result.note) + 1}]" if result.note else "")
        rows.append([str(entry) for entry in row])
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    lines = ["  ".join(map(str.ljust, row, widths)).rstrip() for row in rows]
    # A note may come from a file, and must not steer the terminal.
    lines += [f"[{k}] {''.join(filter(str.isprintable, note))}" for k, note in enumerate(notes, 1)]
    return "\n".join([*lines, *(f"wrote {path}" for path in files)])


def save_plots(results: Results, folder: Path) -> list[Path]:
    """Plot the errors against each parameter that varies. An earlier study's other plots go."""
    written = []
    for against in AXES:
        path = folder / f"study_{against}.png"
        figure = study_figure(results, against)
        if figure is None:
            path.unlink(missing_ok=True)
        else:
            figure.savefig(path, dpi=110)
            written.append(path)
    return written
