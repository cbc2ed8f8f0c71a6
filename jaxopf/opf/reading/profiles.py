"""Reads the table of load and renewable profiles that a problem file names."""

from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np

from jaxopf.errors import suggestion
from jaxopf.opf.reading.sheets import Row, Sheet, is_number
from jaxopf.opf.reading.tables import read_table
from jaxopf.opf.reading.timestamps import time_step

SUMMARIES = ("total", "totals", "sum", "mean", "average")


class Profiles(NamedTuple):
    """Columns of equal length, by the names asked for, and the step that timestamps show."""

    columns: dict[str, np.ndarray]
    hours: float | None = None


def read_profiles(path: Path, names: Sequence[str]) -> Profiles:
    """Reads the named columns, and checks the time columns if there are any.

    Raises:
        InputError: The file cannot be read, lacks a column, or has a faulty row, value or time.
    """
    sheet = read_table(path, lambda sheet: max(_names_in_rows(sheet, names)))
    header = _header(sheet, names)
    places = [_place(sheet, sheet.rows[header], name) for name in names]
    for line, cells in sheet.rows[header + 1 :]:
        if any(cell.lower().rstrip(":") in SUMMARIES for cell in cells):
            raise sheet.error(line, "this row is a summary, not a period. Remove it.")
    columns = sheet.columns(header)
    values = sheet.numbers([columns[place] for place in places])
    hours = time_step(sheet, [cells for k, cells in enumerate(columns) if k not in places])
    return Profiles(dict(zip(names, map(np.array, values), strict=True)), hours)


def _key(heading: str) -> str:
    return " ".join(heading.casefold().split())


def _names_in_rows(sheet: Sheet, names: Sequence[str]) -> list[int]:
    keys = set(map(_key, names))
    return [len(keys.intersection(map(_key, row.cells))) for row in sheet.rows]


def _header(sheet: Sheet, names: Sequence[str]) -> int:
    """The row with most of the names, or else the last before the numbers. Titles lie above it."""
    found = _names_in_rows(sheet, names)
    numeric = [any(map(is_number, row.cells)) for row in sheet.rows]
    if max(found):
        header = found.index(max(found))
        # A title may be nothing but the name of the one column that is wanted.
        while found[header + 1 : header + 2] == [found[header]]:
            header += 1
        return header
    if numeric[0] and all(numeric):
        first = sheet.rows[0].line
        raise sheet.error(first, f"there is no header row to name the columns {', '.join(names)}.")
    starts = (k for k in range(len(numeric) - 1) if numeric[k + 1] and not numeric[k])
    return next(starts, 0)


def _place(sheet: Sheet, header: Row, name: str) -> int:
    places = [k for k, cell in enumerate(header.cells) if cell == name]
    places = places or [k for k, cell in enumerate(header.cells) if _key(cell) == _key(name)]
    if len(places) > 1:
        raise sheet.error(header.line, f"there are {len(places)} columns named {name!r}.")
    if not places:
        known = [cell for cell in header.cells if cell]
        hint = suggestion(name, map(str.lower, known))
        listing = ", ".join(known[:12]) + (" and more" if len(known) > 12 else "")
        cause = f"there is no column {name!r}.{hint} The columns are {listing:.300}."
        raise sheet.error(header.line, cause)
    return places[0]
