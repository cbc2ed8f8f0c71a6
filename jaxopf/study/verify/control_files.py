"""Reads named values from a CSV file, a workbook, a JSON file or a mapping."""

import json
import os
from collections.abc import Iterable, Mapping
from itertools import zip_longest
from typing import Any

import numpy as np

from jaxopf.errors import InputError
from jaxopf.grid.files import PathLike, read_text
from jaxopf.opf.reading.sheets import Cell, Row, Sheet, is_number
from jaxopf.opf.reading.tables import read_table
from jaxopf.opf.reading.timestamps import is_time_column, time_step
from jaxopf.study.verify.control_names import Entry, looks_like_control, unit_of
from jaxopf.study.verify.site_values import is_branch

HEADINGS = ("name", "control", "controls", "variable", "variables", "hour", "period")


class _Pairs(list):
    """A JSON object as its (key, value) pairs, so that a repeated key is not lost."""


def read_rows(path: PathLike) -> list[Entry]:
    """Reads rows of a name and its values, or a header of names above a row for each period."""
    sheet = read_table(path, lambda sheet: bool(_naming_rows(sheet)))
    for line, texts in sheet.rows:
        for text in texts:
            sheet.refuse_unsaved(text, line)
    named = _naming_rows(sheet)
    if not named:
        raise InputError(f"{sheet.source}: no cell names a control, such as Pg2, Vg1 or T6-9.")
    valued = [k for k in named if any(map(_is_value, sheet.rows[k].cells))]
    if valued:
        rows = [row for k, row in enumerate(sheet.rows) if k >= named[0] or _has_values(row)]
        across = [_along(sheet, row) for row in _narrowed(sheet, rows)]
        # Pairs side by side are read down each column, which keeps parallel circuits in order.
        groups = [group for down in zip_longest(*across) for group in down if group]
    else:
        columns = [cells for cells in sheet.columns(named[-1]) if cells[0].label]
        time_step(sheet, columns)
        groups = [cells for cells in columns if not is_time_column(cells)]
    lines = [cells[0].line if valued else sheet.rows[named[-1]].line for cells in groups]
    return [
        Entry(cells[0].label, values, f"{sheet.source}, {sheet.line_name(line)}")
        for cells, values, line in zip(groups, _cell_values(sheet, groups), lines, strict=True)
    ]


def read_json(path: PathLike) -> list[Entry]:
    """Reads an object of names and values, or the output of `jaxopf solve --json`."""
    source, text = os.fspath(path), read_text(path, unicode_only=True)
    try:
        data = json.loads(text, object_pairs_hook=_Pairs)
    except (ValueError, RecursionError) as error:
        raise InputError(f"{source}: not valid JSON: {error}.") from None
    return entries_of(data, source)


def entries_of(data: Any, source: str) -> list[Entry]:
    """The entries of a mapping, or of its `controls` or `best.controls`."""
    pairs = _pairs(data, source, "it")
    for key in ("best", "controls"):
        if key in (inner := dict(pairs)):
            pairs = _pairs(inner[key], source, key)
    return [Entry(str(name), _values(name, value, source), source) for name, value in pairs]


def _pairs(data: Any, source: str, what: str) -> Iterable[tuple[Any, Any]]:
    if not isinstance(data, Mapping | _Pairs):
        raise InputError(f"{source}: {what} should map names to values, but is {data!r:.40}.")
    return data.items() if isinstance(data, Mapping) else data


def _values(name: Any, value: Any, source: str) -> list[Any]:
    value = value.tolist() if hasattr(value, "tolist") else value
    values = list(value) if isinstance(value, list | tuple) else [value]
    for item in values:
        real = isinstance(item, int | float | np.number) and not isinstance(item, bool)
        if not is_branch(item) and not (real and abs(item) < 1e300):
            raise InputError(f"{source}: {name} is {item!r:.40}, not a finite number.")
    return [item if is_branch(item) else float(item) for item in values]


def _is_value(text: str) -> bool:
    return is_number(text) or is_branch(text)


def _cell_values(sheet: Sheet, groups: list[list[Cell]]) -> list[list[Any]]:
    numeric = [[cell for cell in cells if not is_branch(cell.text)] for cells in groups]
    numbers = map(iter, sheet.numbers(numeric))
    return [
        [cell.text if is_branch(cell.text) else next(parsed) for cell in cells]
        for cells, parsed in zip(groups, numbers, strict=True)
    ]


def _naming_rows(sheet: Sheet) -> list[int]:
    return [k for k, row in enumerate(sheet.rows) if any(map(looks_like_control, row.cells))]


def _has_values(row: Row) -> bool:
    """Whether a row above the first control is a name with a value, and no title or header."""
    first, *others = [cell for cell in row.cells if cell]
    return first.lower() not in HEADINGS and not is_number(first) and any(map(is_number, others))


def _narrowed(sheet: Sheet, rows: list[Row]) -> list[Row]:
    """Under a header with one `value` column, only each row's name, unit and value."""
    above = [row for row in sheet.rows if row.line < rows[0].line]
    headings = [cell.lower() for cell in above[-1].cells] if above else []
    if sheet.delimiter == " ":  # a name and its unit then take several cells
        return rows
    names = {k for row in rows for k, cell in enumerate(row.cells) if looks_like_control(cell)}
    if headings.count("value") != 1 or len(names) != 1 or max(names) >= len(headings):
        return rows
    columns = sheet.columns(len(above) - 1)
    name, value = columns[names.pop()], columns[headings.index("value")]
    unit = columns[headings.index("unit")] if "unit" in headings else [Cell("", 0, "")] * len(name)
    return [
        Row(n.line, [f"{n.text} ({u.text})" if u.text.strip("-") else n.text, v.text])
        for n, u, v in zip(name, unit, value, strict=True)
    ]


def _along(sheet: Sheet, row: Row) -> list[list[Cell]]:
    """The values after each name of a row. Papers print several pairs side by side."""
    groups: list[tuple[str, list[str]]] = []
    for text in filter(None, row.cells):
        if groups and unit_of(text):
            groups[-1] = f"{groups[-1][0]} ({text.strip('()[]')})", groups[-1][1]
        elif groups and (_is_value(text) or not groups[-1][1]):
            groups[-1][1].append(text)
        elif not is_number(text):  # a number before any name only counts the rows
            groups.append((text, []))
    if not groups:
        raise sheet.error(row.line, "the row has values but no name.")
    return [[Cell(text, row.line, name) for text in texts or [""]] for name, texts in groups]
