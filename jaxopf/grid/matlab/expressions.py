"""Evaluating MATLAB expressions as they are parsed."""

from collections.abc import Callable
from typing import Any

import numpy as np

from jaxopf.grid.matlab.arrays import FUNCTIONS, Arrays, Subscript, scalar
from jaxopf.grid.matlab.constants import BUILT_IN, INDEX_FUNCTIONS
from jaxopf.grid.matlab.literal import Literal
from jaxopf.grid.matlab.scanner import Scanner, ScriptError, Unknown, Unsupported, decimal_comma

MAX_NESTING = 40


class Cells:
    """A cell array. These hold names and labels, which change no result, so nothing is kept."""


Value = np.ndarray | str | Cells

_PRECEDENCE = {
    operator: level
    for level, operators in enumerate(
        ("||", "&&", "|", "&", "== ~= != < <= > >=", ":", "+ -", "* / .* ./"), 1
    )
    for operator in operators.split()
}
_SIGNS = ("+", "-", "~", "!")


class Evaluator:
    """Reads one expression at a time from a scanner.

    Attributes:
        variables: The workspace. A struct is a dict.
        last_literal: The latest matrix written out in brackets, and the line of each row.
    """

    def __init__(self, scanner: Scanner) -> None:
        self.scanner = scanner
        self.arrays = Arrays()
        self.variables: dict[str, Any] = {}
        self.last_literal: tuple[np.ndarray, list[int]] = (np.zeros((0, 0)), [])
        self._depth = 0
        self._in_brackets = False
        self._end: int | None = None  # what `end` means in the subscript being read
        self._ends_read = 0

    def expression(self, in_brackets: bool = False) -> Value:
        """Evaluates the next expression. Directly inside brackets, a space can end it."""
        self._depth += 1
        if self._depth > MAX_NESTING:
            raise ScriptError(f"brackets are nested deeper than the limit of {MAX_NESTING}.")
        outer, self._in_brackets = self._in_brackets, in_brackets
        value = self._binary(1)
        self._in_brackets = outer
        self._depth -= 1
        return value

    def abandon(self) -> None:
        """Forgets an expression that could not be finished."""
        self._depth, self._in_brackets, self._end = 0, False, None

    def path(self) -> tuple[str, ...]:
        """Reads a name with its fields, such as `mpc.bus`."""
        names = [self.scanner.name()]
        while self.scanner.accept("."):
            names.append(self.scanner.name())
            if len(names) > MAX_NESTING:
                raise ScriptError(f"fields are nested deeper than the limit of {MAX_NESTING}.")
        return tuple(names)

    def look_up(self, path: tuple[str, ...]) -> Any:
        """Returns the value of a variable or field, or None."""
        value: Any = self.variables
        for name in path:
            if isinstance(value, Unknown):
                break
            value = value.get(name) if isinstance(value, dict) else None
        return value

    def subscripts(self, matrix: np.ndarray) -> list[Subscript]:
        """Reads what follows `matrix(`, up to and including the closing parenthesis."""
        outer, alone = self._end, self.scanner.subscript_is_last()
        ends_before = self._ends_read
        subscripts: list[Subscript] = []
        while not subscripts or self.scanner.accept(","):
            self._end = matrix.shape[min(len(subscripts), 1)]
            if alone:  # a single subscript counts through all the entries
                self._end = matrix.size
            subscripts.append(None if self.scanner.accept(":") else numeric(self.expression()))
        self.scanner.expect(")")
        if alone is None and len(subscripts) == 1 and self._ends_read > ends_before:
            raise Unsupported("'end' is not supported in so long a single subscript.")
        self._end = outer
        return subscripts

    def _binary(self, lowest: int) -> Value:
        value = self._signed(self._power)
        while _PRECEDENCE.get(self.scanner.token.text, 0) >= lowest and not self._starts_entry():
            operator = self.scanner.advance().text
            operands = [numeric(value), numeric(self._tighter_than(operator))]
            if operator == ":":
                if self.scanner.accept(":"):
                    operands.append(numeric(self._tighter_than(operator)))
                value = self.arrays.range(operands)
            else:
                value = self.arrays.operate(operator, *operands)
        return value

    def _tighter_than(self, operator: str) -> Value:
        # Counted as nesting, so that the limit also bounds Python's own stack.
        self._depth += 1
        value = self._binary(_PRECEDENCE[operator] + 1)
        self._depth -= 1
        return value

    def _starts_entry(self) -> bool:
        """Whether this sign begins a new entry, as in `[1 -2]` but not `[1 - 2]` or `[1-2]`."""
        token = self.scanner.token
        return (
            self._in_brackets
            and token.spaced
            and token.text in ("+", "-")
            and not self.scanner.following_character().isspace()
        )

    def _signed(self, operand: Callable[[], Value]) -> Value:
        signs = []
        while sign := self.scanner.accept(*_SIGNS):
            signs.append(sign)
        value = operand()
        for sign in reversed(signs):
            operator, number = {"+": ("*", 1), "-": ("*", -1)}.get(sign, ("==", 0))
            value = self.arrays.operate(operator, numeric(value), scalar(number))
        return value

    def _power(self) -> Value:
        value = self._primary()
        while operator := self.scanner.accept("^", ".^", "'", ".'"):
            if operator.endswith("'"):
                value = value if isinstance(value, Cells) else numeric(value).T
            else:
                exponent = numeric(self._signed(self._primary))
                value = self.arrays.operate(operator, numeric(value), exponent)
        return value

    def _primary(self) -> Value:
        scanner, token = self.scanner, self.scanner.token
        if token.kind == "number":
            scanner.advance()
            if scanner.token.kind in ("number", "name") and not scanner.token.spaced:
                if scanner.token.text in ("i", "j"):
                    raise Unsupported("complex numbers are not supported.")
                raise ScriptError(f"{(token.text + scanner.token.text)[:40]!r} is not a number.")
            return scalar(float(token.text.lower().replace("d", "e")))
        if token.kind == "string":
            quote = scanner.advance().text[0]
            return token.text[1:-1].replace(quote * 2, quote)
        if token.kind == "name":
            return self._named()
        if scanner.accept("("):
            value = self.expression()
            scanner.expect(")")
            return value
        if scanner.accept("["):
            return self._matrix(token.line)
        if scanner.accept("{"):
            return self._cells(token.line)
        if token.text == "@":
            raise Unsupported("function handles are not supported.")
        raise scanner.unexpected("a number")

    def _named(self) -> Value:
        scanner, line = self.scanner, self.scanner.token.line
        if self._end is not None and scanner.accept("end"):
            self._ends_read += 1
            return scalar(self._end)
        path = self.path()
        name, value = ".".join(path), self.look_up(path)
        opens = not (self._in_brackets and scanner.token.spaced) and scanner.accept("(")
        if isinstance(value, Unknown):
            raise Unsupported(value.cause, value.line)
        if isinstance(value, Cells) and scanner.token.text == "{" and not scanner.token.spaced:
            raise Unsupported(f"the content of the cell array {name} is not read.", line)
        if isinstance(value, dict):
            raise Unsupported(f"{name} is a struct, and only its fields can be used.", line)
        if value is not None:
            if opens:
                return self.arrays.read(numeric(value), self.subscripts(numeric(value)))
            return value
        if name in BUILT_IN and not opens:
            return scalar(BUILT_IN[name])
        if name in FUNCTIONS and opens:
            arguments = [numeric(self.expression())]
            while scanner.accept(","):
                arguments.append(numeric(self.expression()))
            scanner.expect(")")
            return self.arrays.call(name, arguments)
        if any(name in names for names in INDEX_FUNCTIONS.values()):
            raise Unsupported(f"{name} is not defined. Put 'define_constants;' before it.", line)
        if self._in_brackets and scanner.token.text == "=":
            raise ScriptError(f"the table before {name} is not closed with ']'.", line)
        raise Unsupported(
            f"{name!r} is not a number, a variable set above or a supported function.", line
        )

    def _matrix(self, first_line: int) -> np.ndarray:
        scanner, literal = self.scanner, Literal()
        while not scanner.accept("]"):
            if scanner.accept(";", "\n"):
                continue
            if scanner.token.kind == "end":
                raise ScriptError("this '[' is never closed. Is the file cut short?", first_line)
            rows = scanner.plain_rows()
            for row in rows:
                self.arrays.spend(len(row.values))
                literal.add_plain(row)
            if not rows:
                self._row(literal)
        self.last_literal = literal.finish()
        return self.last_literal[0]

    def _row(self, literal: Literal) -> None:
        scanner, line = self.scanner, self.scanner.token.line
        entries, tight_comma, spaced_comma, space_only = [], "", False, False
        while True:
            entries.append(numeric(self.expression(in_brackets=True)))
            tight_comma = tight_comma or scanner.tight_comma()
            comma = scanner.token if scanner.token.text == "," else None
            scanner.accept(",")
            token = scanner.token
            if token.text in (";", "\n", "]", ""):
                break
            if comma:
                spaced_comma |= token.spaced and token.line == comma.line
            elif token.spaced:
                space_only = True
            else:
                raise scanner.unexpected("a space, ';' or ']'")
        if tight_comma and space_only:
            raise decimal_comma(tight_comma, line)
        literal.add(self.arrays.join(entries, axis=1), line, tight_comma, spaced_comma)

    def _cells(self, first_line: int) -> Cells:
        depth = 1
        while depth:
            token = self.scanner.advance()
            if token.kind == "end":
                raise ScriptError("this '{' is never closed. Is the file cut short?", first_line)
            if token.text == "=":
                raise ScriptError("this '{' is not closed before the next statement.", first_line)
            depth += (token.text == "{") - (token.text == "}")
        return Cells()


def numeric(value: Any) -> np.ndarray:
    """Returns the value, which must be a matrix."""
    if isinstance(value, Unknown):
        raise Unsupported(value.cause, value.line)
    if not isinstance(value, np.ndarray):
        found = f"the text {value[:40]!r}" if isinstance(value, str) else "a cell array or struct"
        raise Unsupported(f"expected a number, but found {found}.")
    return value
