"""Running the statements of a case file: assignments, `if`, and the function around them."""

import fnmatch
import itertools
import re
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from jaxopf.errors import InputError
from jaxopf.grid.matlab import skipping
from jaxopf.grid.matlab.arrays import scalar
from jaxopf.grid.matlab.constants import INDEX_FUNCTIONS
from jaxopf.grid.matlab.expressions import Evaluator, numeric
from jaxopf.grid.matlab.scanner import (
    SEPARATORS,
    Scanner,
    ScriptError,
    Unknown,
    Unsupported,
    decimal_comma,
)
from jaxopf.grid.matlab.skipping import CLOSERS, OPENERS

_EVERYTHING = ("all", "-all", "variables", "-variables", "classes")  # as arguments of `clear`
_LOADING = re.compile(
    r"loadcase \( (['\"](?P<quoted>.+)['\"]|(?P<bare>\w+)( \( \))?) \)"
    r"|(?P<alone>case_?\d\w*)( \( \))?"
)

Loader = Callable[[str], dict[str, Any]]  # from a case's name to its struct


class Script(NamedTuple):
    """What a file leaves behind."""

    variables: dict[str, Any]  # a struct is a dict, and what was not evaluated is Unknown
    outputs: list[str]  # the names that its function returns; none for a script
    lines: dict[tuple[str, ...], list[int]]  # by variable and field, the line of each row
    solved: dict[str, int]  # by the names that it passes to MATPOWER's solvers, the line


def run_script(text: str, source: str, loadcase: Loader | None = None) -> Script:
    """Evaluates the text of a case file.

    Raises:
        InputError: The text is faulty, or outside the supported part of MATLAB.
    """
    scanner = None
    try:
        scanner = Scanner(text)
        # As in MATLAB, 1/0 is Inf. The checks on the finished tables report what is not allowed.
        with np.errstate(all="ignore"):
            return _Interpreter(scanner, loadcase).run()
    except ScriptError as error:
        line = error.line or (scanner.token.line if scanner else 1)
        raise InputError(f"{source}, line {line}: {error}") from None


class _Interpreter:
    def __init__(self, scanner: Scanner, loadcase: Loader | None) -> None:
        self._scanner, self._loadcase = scanner, loadcase
        self._evaluator = Evaluator(scanner)
        self._lines: dict[tuple[str, ...], list[int]] = {}
        self._open_ifs: list[int] = []  # the line of each
        self._solved: dict[str, int] = {}

    def run(self) -> Script:
        scanner = self._scanner
        self._skip_separators()
        outputs = self._header() if scanner.accept("function") else []
        # A second function is local to the file, and nothing that we evaluate can call it.
        while self._skip_separators() not in ("", "function"):
            if scanner.accept("return"):
                return Script(self._evaluator.variables, outputs, self._lines, self._solved)
            if not self._open_ifs and scanner.accept("end", "endfunction"):
                if self._skip_separators() not in ("", "function"):
                    raise scanner.unexpected("nothing after the final 'end'")
            else:
                self._evaluate_or_skip()
        if self._open_ifs:
            raise self._unclosed_if()
        return Script(self._evaluator.variables, outputs, self._lines, self._solved)

    def _skip_separators(self) -> str:
        while self._scanner.accept(*SEPARATORS):
            pass
        return self._scanner.token.text

    def _header(self) -> list[str]:
        scanner = self._scanner
        outputs = self._name_list() if scanner.accept("[") else [scanner.name()]
        if not scanner.accept("="):
            outputs = []
        # MATLAB goes by the file's name, so what stands here need not even be a valid one.
        while scanner.token.text not in ("(", "", *SEPARATORS):
            scanner.advance()
        if scanner.accept("(") and not scanner.accept(")"):
            self._name_list(closer=")")
        return outputs

    def _name_list(self, closer: str = "]") -> list[str]:
        names = []
        while not self._scanner.accept(closer):
            names.append(self._scanner.accept("~") or self._scanner.name())
            self._scanner.accept(",")
        return names

    def _evaluate_or_skip(self) -> None:
        """Runs a statement, or else marks as Unknown whatever it would have changed."""
        scanner, evaluator = self._scanner, self._evaluator
        start, open_ifs = scanner.mark(), len(self._open_ifs)
        try:
            self._statement()
        except Unsupported as error:
            error.line = error.line or scanner.token.line
            evaluator.abandon()
            del self._open_ifs[open_ifs:]
            scanner.rewind(start)
            try:
                statements = skipping.skip(scanner, evaluator.variables)
            except ScriptError:
                statements = None
            if statements is None:
                raise error from None
            for words in statements:
                self._solved |= skipping.solver_arguments(words)
                for path in skipping.targets(words):
                    self._store(path, Unknown(str(error), error.line))

    def _statement(self) -> None:
        scanner, line = self._scanner, self._scanner.token.line
        if scanner.accept("if"):
            self._open_ifs.append(line)
            self._enter_branch()
        elif self._open_ifs and scanner.accept("else", "elseif"):
            while self._skip_branch() not in CLOSERS:
                pass
            self._open_ifs.pop()
        elif self._open_ifs and scanner.accept("end", "endif"):
            self._open_ifs.pop()
        else:
            if scanner.accept("define_constants"):
                self._skip_empty_parentheses()
                for names in INDEX_FUNCTIONS.values():
                    self._define(list(names), list(names.values()))
            elif scanner.accept("["):
                self._unpack_indices(line)
            elif scanner.token.kind != "name":
                raise scanner.unexpected("a statement such as 'mpc.bus = [...];'")
            elif scanner.token.text in OPENERS:
                raise _unsupported(scanner.token.text, line)
            elif skipping.is_assignment(scanner):
                self._assignment(line)
            else:
                self._command(line)
            if scanner.tight_comma():
                raise decimal_comma(scanner.tight_comma(), scanner.token.line)
            if scanner.token.text not in ("", *SEPARATORS):
                raise scanner.unexpected("';' or the end of the line")

    def _enter_branch(self) -> None:
        """Moves to the first branch of an `if` whose condition holds, or past its `end`."""
        keyword = "elseif"
        while keyword == "elseif":
            condition = numeric(self._evaluator.expression())
            if condition.size != 1 or np.isnan(condition).any():
                raise ScriptError("the condition of an 'if' must be a single number.")
            if condition.item():
                return
            keyword = self._skip_branch()
        if keyword != "else":
            self._open_ifs.pop()

    def _skip_branch(self) -> str:
        """Passes over a branch that is not taken, and returns the keyword that ends it."""
        blocks = brackets = 0
        previous = ""
        while word := self._scanner.advance().text:
            brackets += (word in ("(", "[", "{")) - (word in (")", "]", "}"))
            if brackets == 0 and previous != ".":
                if blocks == 0 and word in ("else", "elseif", *CLOSERS):
                    return word
                blocks += (word in OPENERS) - (word in CLOSERS)
            previous = word
        raise self._unclosed_if()

    def _unclosed_if(self) -> ScriptError:
        return ScriptError("this 'if' has no 'end'. Is the file cut short?", self._open_ifs[-1])

    def _skip_empty_parentheses(self) -> None:
        if self._scanner.accept("("):
            self._scanner.expect(")")

    def _unpack_indices(self, line: int) -> None:
        names = self._name_list()
        self._scanner.expect("=")
        function = self._scanner.name()
        if function not in INDEX_FUNCTIONS:
            raise _unsupported(function, line)
        self._skip_empty_parentheses()
        numbers = list(INDEX_FUNCTIONS[function].values())
        if len(names) > len(numbers):
            raise ScriptError(f"{function} gives only {len(numbers)} values.", line)
        self._define(names, numbers)

    def _define(self, names: list[str], numbers: list[int]) -> None:
        for name, number in zip(names, numbers, strict=False):
            # Making an array costs as much time as a hundred of its values.
            self._evaluator.arrays.spend(100)
            self._store((name,), scalar(number))

    def _command(self, line: int) -> None:
        """Takes a statement without `=`."""
        scanner, path = self._scanner, self._evaluator.path()
        if path in (("clear",), ("clearvars",)):
            self._clear(line)
        elif scanner.token.kind == "end" and len(path) > 1:
            raise scanner.unexpected("'='")
        elif path[0] in self._evaluator.variables:
            # It only shows a value, unless the `=` of an assignment was forgotten.
            if self._evaluator.look_up(path) is None:
                raise scanner.unexpected("'='")
            for token, depth in skipping.read_statement(scanner):
                is_field = token.kind == "name" and not token.spaced
                if not (depth or is_field or token.text in ("(", ")", "{", "}", ".", "'")):
                    raise ScriptError(f"expected '=', but found {token.text[:40]!r}.", token.line)
        else:
            raise _unsupported(".".join(path), line)

    def _clear(self, line: int) -> None:
        """Removes variables, as in `clear`, `clear a b*`, `clear('a')`, `clearvars -except a`."""
        names: list[str] = []
        for token, depth in skipping.read_statement(self._scanner):
            if token.kind == "string":
                names.append(token.text[1:-1])
            elif depth and token.text != ",":
                raise ScriptError("clear is supported only with names that are written out.", line)
            elif token.text not in ("(", ")", ","):
                names.append(token.text if token.spaced or not names else names.pop() + token.text)
        split = names.index("-except") if "-except" in names else len(names)
        removed, kept = names[:split], names[split + 1 :]
        if not removed or removed[0] in _EVERYTHING:
            removed = ["*"]
        if options := [name for name in removed + kept if name.startswith("-")]:
            raise ScriptError(f"clear is not supported with {options[0][:40]}.", line)
        variables = self._evaluator.variables
        self._evaluator.arrays.spend(10, len(variables), len(names))
        for name in list(variables):
            if _matches(name, removed) and not _matches(name, kept):
                del variables[name]

    def _assignment(self, line: int) -> None:
        scanner, evaluator = self._scanner, self._evaluator
        path = evaluator.path()
        name, old = ".".join(path), evaluator.look_up(path)
        if scanner.token.text in ("(", "{"):
            self._assign_part(path, old, line)
            return
        if not scanner.accept("="):
            raise scanner.unexpected("'='")
        if name in ("Inf", "inf"):
            raise ScriptError(f"{name} cannot be given another value.", line)
        if scanner.accept("struct"):
            if scanner.accept("(") and not scanner.accept(")"):
                raise _unsupported("struct(...)", line)
            self._store(path, {})
            return
        if self._loadcase and (named := self._named_case()):
            try:
                self._store(path, self._loadcase(named))
            except InputError as error:
                raise Unsupported(str(error), line) from None
            return
        value = evaluator.expression()
        literal, row_lines = evaluator.last_literal
        self._lines[path] = row_lines if value is literal else []
        if isinstance(value, np.ndarray):
            # A copy, because parts are later written in place.
            evaluator.arrays.spend(*value.shape)
            value = value.copy()
        self._store(path, value)

    def _named_case(self) -> str | None:
        """Consumes `loadcase('case9')`, `loadcase(case9)` or `case9`, if that is what comes."""
        if not self._scanner.token.text.startswith(("loadcase", "case")):
            return None
        start = self._scanner.mark()
        texts = itertools.islice(skipping.read_statement(self._scanner), 8)
        found = _LOADING.fullmatch(" ".join(word.token.text for word in texts))
        name = found and (found["quoted"] or found["bare"] or found["alone"])
        if found and not (name in self._evaluator.variables and not found["quoted"]):
            return name
        self._scanner.rewind(start)
        return None

    def _assign_part(self, path: tuple[str, ...], old: Any, line: int) -> None:
        scanner, evaluator = self._scanner, self._evaluator
        if not scanner.accept("("):
            raise _unsupported(".".join(path) + "{...}", line)
        matrix = np.zeros((0, 0)) if old is None else numeric(old)
        subscripts = evaluator.subscripts(matrix)
        if scanner.token.text == ".":
            raise Unsupported("arrays of structs are not supported.", line)
        scanner.expect("=")
        value = numeric(evaluator.expression())
        if value.shape == (0, 0) and value is evaluator.last_literal[0]:
            self._lines.pop(path, None)
            self._store(path, evaluator.arrays.delete(matrix, subscripts))
        else:
            self._store(path, evaluator.arrays.write(matrix, subscripts, value))

    def _store(self, path: tuple[str, ...], value: Any) -> None:
        struct = self._evaluator.variables
        for name in path[:-1]:
            field = struct.get(name)
            if isinstance(field, Unknown):
                return
            if field is None or (isinstance(field, np.ndarray) and not field.size):
                struct[name] = {}
            elif not isinstance(field, dict):
                raise ScriptError(f"{name} is not a struct, so it cannot have fields.")
            struct = struct[name]
        struct[path[-1]] = value


def _matches(name: str, patterns: list[str]) -> bool:
    return any(fnmatch.fnmatchcase(name, pattern) for pattern in patterns)


def _unsupported(word: str, line: int) -> Unsupported:
    return Unsupported(
        f"the statement with {word!r} is not supported: a case file is read as tables and simple "
        "arithmetic, and never run as code. Turn it into a comment with '%', or let MATPOWER's "
        "savecase write the finished case.",
        line,
    )
