"""Passing over code that is not evaluated, and finding what that code would have changed.

In MATLAB a function cannot change its caller's variables, so a statement changes only what stands
left of its `=`. Scripts and the likes of `load` and `eval` can change anything, which is why a
statement without `=` is passed over only if it is listed here.
"""

from collections.abc import Container, Iterator
from itertools import dropwhile, takewhile
from typing import NamedTuple

from jaxopf.grid.matlab.scanner import SEPARATORS, Scanner, ScriptError, Token

OPENERS = ("if", "for", "parfor", "while", "switch", "try")
CLOSERS = ("end", "endif", "endfor", "endwhile", "endswitch", "end_try_catch")
_SOLVERS = ("runpf", "runopf", "rundcpf", "rundcopf", "runuopf", "runduopf", "opf", "dcopf")
_COMMANDS = {
    "the session": "clc close format more warning tic toc pause diary echo addpath rng who whos",
    "output": "disp display fprintf printf puts save xlswrite writematrix writetable "
    "writecell csvwrite dlmwrite fclose",
    "plots": "figure clf plot bar stem subplot hold grid axis title legend xlabel ylabel xlim ylim "
    "scatter scatter3 plot3 barh bar3 stairs area fill pie errorbar histogram hist "
    "boxplot semilogx semilogy loglog polarplot surf mesh contour imagesc heatmap spy "
    "gplot quiver line text annotation xline yline yyaxis zlabel zlim xticks yticks "
    "xticklabels yticklabels box colorbar colormap view sgtitle tiledlayout nexttile set "
    "cla shg drawnow saveas savefig print exportgraphics",
    "MATPOWER": "printpf savecase case_info mpver " + " ".join(_SOLVERS),
    "Saadat": "lfybus lfgauss lfnewton decouple perturb busout lineflow bloss dispatch gencost",
}
_HARMLESS = frozenset(" ".join(_COMMANDS.values()).split())
_WITHOUT_CONDITION = ("else", "otherwise")  # a statement may follow these on the same line
_WITHIN_BLOCKS = ("elseif", "case", "catch", "break", "continue", "error")
_CHANGE_ANYTHING = {"eval", "evalc", "evalin", "assignin", "run", "clear", "clearvars", "return"}


class Word(NamedTuple):
    token: Token
    depth: int  # the number of brackets around it


def read_statement(scanner: Scanner) -> Iterator[Word]:
    """Consumes the tokens up to the end of the statement."""
    depth = 0
    while scanner.token.kind != "end" and (depth or scanner.token.text not in SEPARATORS):
        token = scanner.advance()
        depth -= token.text in (")", "]", "}")
        if depth < 0:
            raise ScriptError("the brackets of this statement do not match.", token.line)
        yield Word(token, depth)
        depth += token.text in ("(", "[", "{")
    if depth:
        raise ScriptError("a bracket is never closed. Is the file cut short?")


def is_assignment(scanner: Scanner) -> bool:
    """Whether the statement that comes next has an `=`. Nothing is consumed."""
    start = scanner.mark()
    found = any(token.text == "=" and not depth for token, depth in read_statement(scanner))
    scanner.rewind(start)
    return found


def skip(scanner: Scanner, variables: Container[str]) -> list[list[Word]] | None:
    """Consumes a statement, or a whole block such as a loop, and returns its statements.

    Returns None if it may change more than its `targets`, or is never closed.
    """
    statements, assigned, blocks = [], set[str](), 0
    while scanner.token.kind != "end":
        if words := list(read_statement(scanner)):
            statements.append(words)
            assigned.update(path[0] for path in targets(words))
            outer = [word.token.text for word in words if not word.depth]
            for before, text in zip(["", *outer], outer, strict=False):
                blocks += 0 if before == "." else (text in OPENERS) - (text in CLOSERS)
            first = next((text for text in outer if text not in _WITHOUT_CONDITION), "end")
            shows_value = (first in variables or first in assigned) and outer[-1] not in ("+", "-")
            in_block = len(statements) > 1 and first in (*CLOSERS, *_WITHIN_BLOCKS)
            known = "=" in outer or first in _HARMLESS or first in OPENERS
            if not (known or shows_value or in_block) or _reaches_further(words):
                return None
        if blocks <= 0:
            return statements
        scanner.advance()
    return None


def _reaches_further(words: list[Word]) -> bool:
    texts = {word.token.text for word in words}
    return bool(texts & _CHANGE_ANYTHING) or ("load" in texts and "=" not in texts)


def solver_arguments(words: list[Word]) -> dict[str, int]:
    """What a statement passes to one of MATPOWER's solvers, each with its line."""
    call = list(dropwhile(lambda word: word.token.text not in _SOLVERS, words))
    inside = takewhile(lambda word: word.depth > call[0].depth, call[2:])
    return {
        token.text: token.line
        for token, depth in inside
        if depth == call[0].depth + 1 and token.kind in ("name", "string")
    }


def targets(words: list[Word]) -> Iterator[tuple[str, ...]]:
    """The variables and fields that a statement assigns to, in whole or in part."""
    texts = [word.token.text for word in words]
    starts: list[int] = []  # where the names of the latest variable, or list of them, begin
    for place, (token, depth) in enumerate(words):
        if token.text == "=" and not depth:
            yield from (_path(words, start) for start in starts)
        elif token.text == "[" and not depth:
            starts = []
        elif token.kind == "name" and texts[place - 1 : place] != ["."]:
            if not depth:
                starts = [place]
            elif depth == 1 and not (starts and words[starts[0]].depth == 0):
                starts.append(place)


def _path(words: list[Word], start: int) -> tuple[str, ...]:
    end = start + 1
    while end + 1 < len(words) and words[end].token.text == ".":
        if words[end + 1].token.kind != "name":
            break
        end += 2
    return tuple(word.token.text for word in words[start:end:2])
