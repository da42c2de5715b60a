"""Showing a result as a short table, in a terminal and in Jupyter, and handing it to pandas."""

import textwrap
from collections.abc import Mapping
from dataclasses import replace
from html import escape
from importlib import import_module
from typing import Any

from rich import box
from rich.table import Table as RichTable
from rich.text import Text

from isacnet._results.tables import Table

_MOST_ROWS, _MOST_NOTES, _NOTE_WIDTH = 16, 4, 100


class ShownAsTable:
    """For dataclasses with `repr=False`."""

    def _table(self) -> Table:
        raise NotImplementedError

    def __repr__(self) -> str:
        table = _shortened(self._table())
        names, _, units = zip(*(name.partition("\n") for name in table.header), strict=True)
        grid = [names, *[units] * any(units), *table.rows] if table.rows else []
        pads = [str.ljust if side == "left" else str.rjust for side in table.alignments]
        widths = [max(map(len, column)) for column in zip(*grid, strict=True)]
        lines = [
            "  ".join(pad(cell, n) for pad, cell, n in zip(pads, row, widths, strict=True)).rstrip()
            for row in grid
        ]
        return "\n".join(
            [table.title, *lines, *(textwrap.fill(n, _NOTE_WIDTH) for n in table.notes)]
        )

    def _repr_html_(self) -> str:
        table = _shortened(self._table())
        head = "".join(f"<th>{escape(name)}</th>" for name in table.header).replace("\n", "<br>")
        body = "".join(
            "<tr>" + "".join(f"<td>{escape(cell)}</td>" for cell in row) + "</tr>"
            for row in table.rows
        )
        notes = "".join(f"<p><small>{escape(note)}</small></p>" for note in table.notes)
        return (
            f"<p><b>{escape(table.title)}</b></p>"
            f"<table><thead><tr>{head}</tr></thead><tbody>{body}</tbody></table>{notes}"
        )


def rich_table(table: Table) -> RichTable:
    """Without its title and notes."""
    shown = RichTable(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False, collapse_padding=True)
    for name, side in zip(table.header, table.alignments, strict=True):
        shown.add_column(Text(name), justify=side)
    for row in table.rows:
        shown.add_row(*map(Text, row))
    return shown


def with_warnings(table: Table, warnings: list[str], place: str) -> Table:
    """Numbers are never shown without a sign that they were warned of."""
    if not warnings:
        return table
    first = textwrap.shorten(warnings[0], 2 * _NOTE_WIDTH, placeholder=" ...")
    return replace(table, notes=[f"Warning 1 of {len(warnings)} in {place}: {first}", *table.notes])


def data_frame(columns: Mapping[str, Any]) -> Any:
    try:
        pandas = import_module("pandas")
    except ImportError:
        raise ImportError(
            "to_pandas() needs pandas, which is optional: pip install pandas"
        ) from None
    return pandas.DataFrame(dict(columns))


def _shortened(table: Table) -> Table:
    notes = table.notes[:_MOST_NOTES]
    if (more := len(table.notes) - _MOST_NOTES) > 0:
        notes.append(f"The report has {more} more note(s).")
    if len(table.rows) > _MOST_ROWS:
        notes.insert(0, f"These are the first {_MOST_ROWS} of {len(table.rows):,} rows.")
    return replace(table, rows=table.rows[:_MOST_ROWS], notes=notes)
