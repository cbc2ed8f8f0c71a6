"""Collecting the rows between square brackets into one matrix."""

import re
from array import array
from collections import Counter

import numpy as np

from jaxopf.grid.matlab.scanner import Row, ScriptError, decimal_comma

_NUMBER_WITH_COMMA = re.compile(r"[0-9.]{1,20},[0-9]{1,20}")


class Literal:
    """The rows of a matrix as they are read, with the line of each."""

    def __init__(self) -> None:
        self._logical = True  # as a subscript, a matrix of true and false is a mask
        self._values = array("d")
        self._widths: list[int] = []
        self._lines: list[int] = []
        self._tight_commas: dict[int, str] = {}  # by row: its first comma between two digits
        self._mixed_rows = 0

    def add_plain(self, row: Row) -> None:
        """Adds a row from the scanner's fast path."""
        tight = "," in row.text and _NUMBER_WITH_COMMA.search(row.text)
        self._note_commas(tight[0] if tight else "", ", " in row.text or ",\t" in row.text)
        self._logical = False
        self._values.fromlist(row.values)
        self._widths.append(len(row.values))
        self._lines.append(row.line)

    def add(self, block: np.ndarray, line: int, tight_comma: str, spaced_comma: bool) -> None:
        """Adds the rows that a line of expressions gave."""
        if block.size:
            self._note_commas(tight_comma, spaced_comma)
            self._logical &= block.dtype == bool
            self._values.frombytes(block.astype(float).tobytes())
            self._widths += [block.shape[1]] * len(block)
            self._lines += [line] * len(block)

    def finish(self) -> tuple[np.ndarray, list[int]]:
        """Returns the matrix and the line of each of its rows."""
        if not self._widths:
            return np.zeros((0, 0)), []
        # "1, 0,95, 2" may be one careless row, but it is a decimal comma when all rows have it.
        if self._mixed_rows == len(self._widths):
            raise decimal_comma(self._tight_commas[0], self._lines[0])
        usual = Counter(self._widths).most_common(1)[0][0]
        for row, (width, line) in enumerate(zip(self._widths, self._lines, strict=True)):
            if width != usual:
                cause = f"this row has {width} entries, but other rows of its table have {usual}."
                if self._tight_commas:
                    example = self._tight_commas.get(row) or next(iter(self._tight_commas.values()))
                    cause += f" If the likes of {example!r} are decimal commas, write points."
                raise ScriptError(cause, line)
        values = np.array(self._values, bool if self._logical else float)
        return values.reshape(-1, usual), self._lines

    def _note_commas(self, tight_comma: str, spaced_comma: bool) -> None:
        if tight_comma:
            self._tight_commas[len(self._widths)] = tight_comma
            self._mixed_rows += spaced_comma
