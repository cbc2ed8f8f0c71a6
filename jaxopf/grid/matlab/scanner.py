"""Splitting MATLAB text into tokens, with a fast path for rows of plain numbers."""

import dataclasses
import re
from typing import NamedTuple

from jaxopf.errors import InputError

MAX_TOKENS = 2_000_000
SEPARATORS = (";", ",", "\n")

# Groups repeat a bounded number of times, as each repeat costs memory. They are not possessive,
# which Python gets wrong before 3.11.5.
_TOKEN = re.compile(
    r"""(?P<space>(?>(?:[^\S\n]++ | [\u200b\ufeff] | [%\#][^\n]*+
                   | \.\.\.[^\n]*+\n?(?:[ \t]*+%[^\n]*+\n){0,99}){0,9999}))
    (?: (?P<number>(?:[0-9]++(?:\.(?![*/^']|\.\.)[0-9]*+)?|\.[0-9]++)(?:[eEdD][-+]?[0-9]++)?)
      | (?P<name>[A-Za-z][A-Za-z0-9_]*+)
      | (?P<symbol>\.[*/^']|[=~!<>]=|&&|\|\||.|\n)
      | (?P<end>\Z))""",
    re.VERBOSE,
)
_STRINGS = {
    "'": re.compile(r"'(?>(?:[^'\n]++|''){0,9999})'"),
    '"': re.compile(r'"(?>(?:[^"\n]++|""){0,9999})"'),
}
_GAP = r"(?:[ \t;\n]++|%[^\n]*+){0,99}"
_PLAIN_ROW = re.compile(rf"([-+0-9.eEdDIinf, \t]{{1,20000}}+)(?=[;%\n\]]){_GAP}")
_BLOCK_COMMENT_MARK = re.compile(r"^[ \t]*+[%#]([{}])[ \t]*+$", re.MULTILINE)
_TIGHT_COMMA = re.compile(r"[0-9],[0-9]")
_NUMBER_CHARACTERS = "0123456789.,"


class ScriptError(Exception):
    """A fault in the text. The scanner's current line applies unless one is given."""

    def __init__(self, cause: str, line: int | None = None) -> None:
        super().__init__(cause)
        self.line = line


class Unsupported(ScriptError):
    """Code that may be valid MATLAB, but that we cannot evaluate."""


@dataclasses.dataclass(frozen=True)
class Unknown:
    """The value that unsupported code gave. That is a fault only if the case depends on it."""

    cause: str
    line: int

    def error(self, source: str) -> InputError:
        return InputError(f"{source}, line {self.line}: {self.cause}")


class Token(NamedTuple):
    """A number, name, string or symbol, or the end of the text."""

    kind: str
    text: str
    start: int
    line: int
    spaced: bool  # white space precedes it, which inside brackets separates entries


class Row(NamedTuple):
    """A matrix row that holds nothing but numbers."""

    values: list[float]
    line: int
    text: str


class Scanner:
    """A cursor over the text. `token` is the next one that has not been consumed."""

    def __init__(self, text: str) -> None:
        self._text = _without_block_comments(text)
        self._count = 0
        self._position = 0
        self._line = 1
        self.token = Token("symbol", "\n", 0, 1, False)
        self.advance()

    def advance(self) -> Token:
        """Consumes the current token and returns it."""
        previous = self.token
        self._count_token()
        match = _TOKEN.match(self._text, self._position)
        assert match and match.lastgroup
        kind, space = match.lastgroup, match["space"]
        text, start = match[kind], match.start(kind)
        self._line += space.count("\n")
        after_value = previous.kind in ("number", "name") or previous.text in (")", "]", "}", "'")
        if text == '"' or (text == "'" and (space or not after_value)):
            string = _STRINGS[text].match(self._text, start)
            if not string:
                raise ScriptError("a quote is never closed. Is the file cut short?", self._line)
            kind, text = "string", string[0]
        self.token = Token(kind, text, start, self._line, bool(space))
        self._position = start + len(text)
        self._line += text == "\n"
        return previous

    def mark(self) -> tuple[Token, int, int]:
        """Returns the present place, for `rewind`."""
        return self.token, self._position, self._line

    def rewind(self, mark: tuple[Token, int, int]) -> None:
        """Goes back to a marked place."""
        self.token, self._position, self._line = mark

    def accept(self, *texts: str) -> str:
        """Consumes and returns the current token's text if it is one of these, or returns ""."""
        return self.advance().text if self.token.text in texts else ""

    def expect(self, text: str) -> None:
        """Consumes the given symbol, which must come next."""
        if not self.accept(text):
            raise self.unexpected(repr(text))

    def name(self) -> str:
        """Consumes and returns the name that must come next."""
        if self.token.kind != "name":
            raise self.unexpected("a name")
        if len(self.token.text) > 63:
            raise ScriptError("a name is longer than MATLAB's limit of 63 characters.")
        return self.advance().text

    def following_character(self) -> str:
        """Returns the character just after the current token."""
        return self._text[self._position : self._position + 1]

    def subscript_is_last(self) -> bool | None:
        """Whether the subscript that starts here ends at ")", or None if it is too long to tell."""
        depth = 0
        for character in self._text[self.token.start : self.token.start + 80]:
            if depth == 0 and character in ",)":
                return character == ")"
            depth += (character in "([") - (character in ")]")
        return None

    def tight_comma(self) -> str:
        """Returns the likes of "0,95" if the current token is a comma between digits, or ""."""
        start = self.token.start
        if self.token.text != "," or not _TIGHT_COMMA.match(self._text, max(start - 1, 0)):
            return ""
        before, after = self._text[max(start - 20, 0) : start], self._text[start : start + 20]
        return (
            before[len(before.rstrip(_NUMBER_CHARACTERS)) :]
            + after[: len(after) - len(after.lstrip(_NUMBER_CHARACTERS))]
        ).strip(",")

    def unexpected(self, wanted: str) -> ScriptError:
        """Returns the error for a current token that does not belong here."""
        text = self.token.text
        if self.token.kind == "end":
            return ScriptError(f"the file ends where {wanted} should follow. Is it cut short?")
        if self.tight_comma():
            return decimal_comma(self.tight_comma(), self.token.line)
        found = "the end of the line" if text == "\n" else repr(text[:40])
        hint = ""
        if text in ("−", "–", "—", "‘", "’", "“", "”"):
            hint = " This is a word processor's character: type a plain minus sign or quote."
        return ScriptError(f"expected {wanted}, but found {found}.{hint}")

    def plain_rows(self) -> list[Row]:
        """Consumes matrix rows for as long as they are plain numbers, a whole row at a time."""
        rows: list[Row] = []
        position, line = self.token.start, self.token.line
        while len(rows) < 1000 and (match := _PLAIN_ROW.match(self._text, position)):
            text = match[1].rstrip(", \t").replace("d", "e").replace("D", "e")
            try:
                values = list(map(float, text.split(",") if "," in text else text.split()))
            except ValueError:
                break
            if not values:
                break
            self._count_token()
            rows.append(Row(values, line, text))
            position, line = match.end(), line + match[0].count("\n")
        if rows:
            self._position, self._line = position, line
            self.token = Token("symbol", ";", position, line, False)
            self.advance()
        return rows

    def _count_token(self) -> None:
        self._count += 1
        if self._count > MAX_TOKENS:
            raise ScriptError(f"the file is over the limit of {MAX_TOKENS:,} rows and symbols.")


def decimal_comma(example: str, line: int) -> ScriptError:
    """Returns the error for a number that seems to be written with a comma in it."""
    return ScriptError(
        f"{example!r} looks like a decimal comma or a thousands separator, but in a case file a "
        "comma separates entries. Write numbers as 1234.5, or put a space after the comma.",
        line,
    )


def _without_block_comments(text: str) -> str:
    if "%{" not in text and "#{" not in text:
        return text
    kept, position, depth = [], 0, 0
    for mark in _BLOCK_COMMENT_MARK.finditer(text):
        if mark[1] == "{":
            if depth == 0:
                kept.append(text[position : mark.start()])
                position = mark.start()
            depth += 1
        elif depth:
            depth -= 1
            if depth == 0:
                # Empty comments stand in for the block, so that line numbers stay right.
                kept.append("%\n" * text.count("\n", position, mark.end()) + "%")
                position = mark.end()
    if depth:
        line = text.count("\n", 0, position) + 1
        raise ScriptError("this '%{' comment is never closed by a line with '%}'.", line)
    return "".join(kept) + text[position:]
