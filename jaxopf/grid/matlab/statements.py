"""Running the statements of a case file: assignments, `if`, and the function around them."""

from typing import Any, NamedTuple

import numpy as np

from jaxopf.errors import InputError
from jaxopf.grid.matlab.arrays import scalar
from jaxopf.grid.matlab.constants import INDEX_FUNCTIONS
from jaxopf.grid.matlab.expressions import Evaluator, numeric
from jaxopf.grid.matlab.scanner import Scanner, ScriptError, decimal_comma

_SEPARATORS = (";", ",", "\n")
_OPENERS = ("if", "for", "parfor", "while", "switch", "try")
_CLOSERS = ("end", "endif", "endfor", "endwhile", "endswitch", "end_try_catch")


class Script(NamedTuple):
    """What a file leaves behind."""

    variables: dict[str, Any]  # a struct is a dict
    outputs: list[str]  # the names that its function returns; none for a script
    lines: dict[tuple[str, ...], list[int]]  # by variable and field, the line of each row


def run_script(text: str, source: str) -> Script:
    """Evaluates the text of a case file.

    Raises:
        InputError: The text is faulty, or outside the supported part of MATLAB.
    """
    scanner = None
    try:
        scanner = Scanner(text)
        # As in MATLAB, 1/0 is Inf. The checks on the finished tables report what is not allowed.
        with np.errstate(all="ignore"):
            return _Interpreter(scanner).run()
    except ScriptError as error:
        line = error.line or (scanner.token.line if scanner else 1)
        raise InputError(f"{source}, line {line}: {error}") from None


class _Interpreter:
    def __init__(self, scanner: Scanner) -> None:
        self._scanner = scanner
        self._evaluator = Evaluator(scanner)
        self._lines: dict[tuple[str, ...], list[int]] = {}
        self._open_ifs: list[int] = []  # the line of each

    def run(self) -> Script:
        scanner = self._scanner
        self._skip_separators()
        outputs = self._header() if scanner.accept("function") else []
        # A second function is local to the file, and nothing that we evaluate can call it.
        while self._skip_separators() not in ("", "function"):
            if scanner.accept("return"):
                return Script(self._evaluator.variables, outputs, self._lines)
            if not self._open_ifs and scanner.accept("end", "endfunction"):
                if self._skip_separators() not in ("", "function"):
                    raise scanner.unexpected("nothing after the final 'end'")
            else:
                self._statement()
        if self._open_ifs:
            raise self._unclosed_if()
        return Script(self._evaluator.variables, outputs, self._lines)

    def _skip_separators(self) -> str:
        while self._scanner.accept(*_SEPARATORS):
            pass
        return self._scanner.token.text

    def _header(self) -> list[str]:
        scanner = self._scanner
        outputs = self._name_list() if scanner.accept("[") else [scanner.name()]
        if not scanner.accept("="):
            outputs = []
        # MATLAB goes by the file's name, so what stands here need not even be a valid one.
        while scanner.token.text not in ("(", "", *_SEPARATORS):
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

    def _statement(self) -> None:
        scanner, line = self._scanner, self._scanner.token.line
        if scanner.accept("if"):
            self._open_ifs.append(line)
            self._enter_branch()
        elif self._open_ifs and scanner.accept("else", "elseif"):
            while self._skip_branch() not in _CLOSERS:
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
            elif scanner.token.kind == "name":
                self._assignment(line)
            else:
                raise scanner.unexpected("a statement such as 'mpc.bus = [...];'")
            if scanner.tight_comma():
                raise decimal_comma(scanner.tight_comma(), scanner.token.line)
            if scanner.token.text not in ("", *_SEPARATORS):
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
                if blocks == 0 and word in ("else", "elseif", *_CLOSERS):
                    return word
                blocks += (word in _OPENERS) - (word in _CLOSERS)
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

    def _assignment(self, line: int) -> None:
        scanner, evaluator = self._scanner, self._evaluator
        path = evaluator.path()
        name, old = ".".join(path), evaluator.look_up(path)
        if scanner.token.text in ("(", "{") and (old is not None or len(path) > 1):
            self._assign_part(path, old, line)
            return
        if scanner.token.kind == "end":
            raise scanner.unexpected("'='")
        if not scanner.accept("="):
            raise _unsupported(name, line)
        if name in ("Inf", "inf"):
            raise ScriptError(f"{name} cannot be given another value.", line)
        if scanner.accept("struct"):
            if scanner.accept("(") and not scanner.accept(")"):
                raise _unsupported("struct(...)", line)
            self._store(path, {})
            return
        value = evaluator.expression()
        literal, row_lines = evaluator.last_literal
        self._lines[path] = row_lines if value is literal else []
        if isinstance(value, np.ndarray):
            # A copy, because parts are later written in place.
            evaluator.arrays.spend(*value.shape)
            value = value.copy()
        self._store(path, value)

    def _assign_part(self, path: tuple[str, ...], old: Any, line: int) -> None:
        scanner, evaluator = self._scanner, self._evaluator
        if not scanner.accept("("):
            raise _unsupported(".".join(path) + "{...}", line)
        matrix = np.zeros((0, 0)) if old is None else numeric(old)
        subscripts = evaluator.subscripts(matrix)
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
            if field is None or (isinstance(field, np.ndarray) and not field.size):
                struct[name] = {}
            elif not isinstance(field, dict):
                raise ScriptError(f"{name} is not a struct, so it cannot have fields.")
            struct = struct[name]
        struct[path[-1]] = value


def _unsupported(word: str, line: int) -> ScriptError:
    return ScriptError(
        f"the statement with {word!r} is not supported: a case file is read as tables and simple "
        "arithmetic, and never run as code. Turn it into a comment with '%', or let MATPOWER's "
        "savecase write the finished case.",
        line,
    )
