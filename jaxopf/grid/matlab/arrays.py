"""MATLAB's operations on matrices, each paid for from a budget before it allocates."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from jaxopf.grid.matlab.scanner import ScriptError, Unsupported

MAX_VALUES = 30_000_000

Subscript = np.ndarray | None  # None stands for a lone colon

_OPERATORS: dict[str, Callable[..., np.ndarray]] = {
    "+": np.add,
    "-": np.subtract,
    "*": np.multiply,
    "/": np.divide,
    "^": np.power,
    "==": np.equal,
    "~=": np.not_equal,
    "!=": np.not_equal,
    "<": np.less,
    "<=": np.less_equal,
    ">": np.greater,
    ">=": np.greater_equal,
    "&": np.logical_and,
    "&&": np.logical_and,
    "|": np.logical_or,
    "||": np.logical_or,
}
_ELEMENTWISE: dict[str, Callable[..., np.ndarray]] = {
    "sqrt": np.sqrt,
    "sin": np.sin,
    "cos": np.cos,
    "tan": np.tan,
    "asin": np.arcsin,
    "acos": np.arccos,
    "atan": np.arctan,
    "abs": np.abs,
    "exp": np.exp,
    "log": np.log,
    "isinf": np.isinf,
}
FUNCTIONS = (*_ELEMENTWISE, "zeros", "ones", "size", "find")


def scalar(value: float) -> np.ndarray:
    """Returns a 1 × 1 matrix, which is what a number is in MATLAB."""
    return np.array([[value]], dtype=bool if isinstance(value, bool) else float)


def _size(shape: tuple[int, ...]) -> str:
    return " × ".join(map(str, shape))


def _whole(value: np.ndarray) -> int:
    if value.size != 1 or not 0 <= value.item() <= MAX_VALUES or value.item() % 1:
        raise ScriptError(f"a size must be one whole number from 0 to {MAX_VALUES:,}.")
    return int(value.item())


class Arrays:
    """Operations on two-dimensional arrays that together produce at most `MAX_VALUES` values."""

    def __init__(self) -> None:
        self._spent = 0.0

    def spend(self, *shape: float) -> None:
        """Pays for an array of this shape. An empty axis counts as one, as it may grow later."""
        self._spent += math.prod(max(length, 1) for length in shape)
        if self._spent > MAX_VALUES:
            raise ScriptError(f"the file computes more than the limit of {MAX_VALUES:,} values.")

    def operate(self, operator: str, left: np.ndarray, right: np.ndarray) -> np.ndarray:
        """Applies a binary operator element by element."""
        scalars = (left.size == 1, right.size == 1)
        if not {"*": any(scalars), "/": scalars[1], "^": all(scalars)}.get(operator, True):
            raise Unsupported(
                f"{operator!r} on matrices is not supported. '.{operator}' works entry by entry."
            )
        if any(a != b and 1 not in (a, b) for a, b in zip(left.shape, right.shape, strict=True)):
            raise ScriptError(f"the sizes {_size(left.shape)} and {_size(right.shape)} differ.")
        self.spend(*map(max, left.shape, right.shape))
        return _OPERATORS[operator.lstrip(".")](np.asarray(left, float), np.asarray(right, float))

    def call(self, name: str, arguments: list[np.ndarray]) -> np.ndarray:
        """Applies one of `FUNCTIONS`."""
        if name in ("zeros", "ones") and len(arguments) in (1, 2):
            shape = _whole(arguments[0]), _whole(arguments[-1])
            self.spend(*shape)
            return np.full(shape, float(name == "ones"))
        if name == "size" and len(arguments) == 2 and _whole(arguments[1]) in (1, 2):
            return scalar(arguments[0].shape[_whole(arguments[1]) - 1])
        if name in (*_ELEMENTWISE, "find") and len(arguments) == 1:
            (value,) = arguments
            self.spend(*value.shape)
            if name != "find":
                return _ELEMENTWISE[name](np.asarray(value, float))
            found = np.flatnonzero(value.T) + 1.0
            return found[None, :] if len(value) == 1 else found[:, None]
        raise Unsupported(f"{name} is not supported with these arguments.")

    def range(self, parts: list[np.ndarray]) -> np.ndarray:
        """Returns the row `first:last` or `first:step:last`."""
        if any(part.size != 1 or not np.isfinite(part).all() for part in parts):
            raise ScriptError("a range needs single finite numbers.")
        first, *steps, last = (float(part.item()) for part in parts)
        step = steps[0] if steps else 1.0
        # The margin keeps the last point of the likes of 0:0.1:0.3.
        count = max((last - first) / step + 1 + 1e-10, 0) if step else 0
        self.spend(count)
        return first + step * np.arange(int(count), dtype=float)[None, :]

    def join(self, parts: list[np.ndarray], axis: int) -> np.ndarray:
        """Concatenates matrices, leaving out empty ones."""
        parts = [part for part in parts if part.size]
        if len({part.shape[1 - axis] for part in parts}) > 1:
            raise ScriptError("the matrices in these brackets do not fit together.")
        self.spend(sum(part.size for part in parts))
        return np.concatenate(parts, axis) if parts else np.zeros((0, 0))

    def read(self, matrix: np.ndarray, subscripts: list[Subscript]) -> np.ndarray:
        """Returns `matrix(subscripts)`."""
        if len(subscripts) == 1 and min(matrix.shape) > 1:
            part, (index,) = self.read(self._stacked(matrix), subscripts), subscripts
            if index is None or (index.dtype == bool and len(index) > 1):
                return part
            return part.T if index.dtype == bool else part.reshape(index.shape, order="F")
        rows, columns = self._positions(matrix, subscripts, may_grow=False)
        self.spend(len(rows), len(columns))
        part = matrix[np.ix_(rows, columns)]
        return part.reshape(-1, 1) if len(subscripts) == 1 and subscripts[0] is None else part

    def write(
        self, matrix: np.ndarray, subscripts: list[Subscript], value: np.ndarray
    ) -> np.ndarray:
        """Does `matrix(subscripts) = value`, in place unless the matrix has to grow."""
        if len(subscripts) == 1 and min(matrix.shape) > 1:
            stacked = self.write(self._stacked(matrix), subscripts, self._stacked(value))
            if stacked.size != matrix.size:
                raise ScriptError(f"one subscript cannot grow a {_size(matrix.shape)} table.")
            return stacked.reshape(matrix.shape, order="F")
        if len(subscripts) == 1:
            value = self._stacked(value)
        if matrix.shape == (0, 0) and len(subscripts) == 2:
            # On an empty matrix a colon takes its length from the value.
            subscripts = [
                np.arange(1.0, length + 1) if subscript is None else subscript
                for subscript, length in zip(subscripts, value.shape, strict=True)
            ]
        rows, columns = self._positions(matrix, subscripts, may_grow=True)
        shape = len(rows), len(columns)
        self.spend(*shape)
        if value.size != 1:
            if value.shape != shape and not (1 in shape and value.shape == shape[::-1]):
                raise ScriptError(f"{_size(value.shape)} values do not fit {_size(shape)} places.")
            value = value.reshape(shape)
        height = max(matrix.shape[0], int(rows.max(initial=-1)) + 1)
        width = max(matrix.shape[1], int(columns.max(initial=-1)) + 1)
        if (height, width) != matrix.shape or matrix.dtype != np.result_type(matrix, value):
            self.spend(height, width)
            grown = np.zeros((height, width), np.result_type(matrix, value))
            grown[: matrix.shape[0], : matrix.shape[1]] = matrix
            matrix = grown
        matrix[np.ix_(rows, columns)] = value
        return matrix

    def delete(self, matrix: np.ndarray, subscripts: list[Subscript]) -> np.ndarray:
        """Returns what `matrix(subscripts) = []` leaves."""
        if len(subscripts) != 2 or all(subscript is not None for subscript in subscripts):
            raise Unsupported("only whole rows or columns can be deleted.")
        axis = 0 if subscripts[1] is None else 1
        self.spend(*matrix.shape)
        return np.delete(matrix, self._positions(matrix, subscripts, may_grow=False)[axis], axis)

    def _stacked(self, matrix: np.ndarray) -> np.ndarray:
        """The columns one below the other, which is how a single subscript counts."""
        self.spend(matrix.size)
        return matrix.reshape(-1, 1, order="F")

    def _positions(
        self, matrix: np.ndarray, subscripts: list[Subscript], may_grow: bool
    ) -> list[np.ndarray]:
        if len(subscripts) == 1 and min(matrix.shape) <= 1:
            first = scalar(1)
            subscripts = [first, *subscripts] if len(matrix) <= 1 else [*subscripts, first]
        if len(subscripts) != 2:
            raise Unsupported("a table takes one subscript, or two: the row and the column.")
        positions = []
        for subscript, length, axis in zip(
            subscripts, matrix.shape, ("row", "column"), strict=True
        ):
            self.spend(length if subscript is None else subscript.size)
            numbers: Any = np.arange(1, length + 1) if subscript is None else subscript.T.ravel()
            if numbers.dtype == bool:
                numbers = np.flatnonzero(numbers) + 1
            valid = (numbers >= 1) & (numbers <= (MAX_VALUES if may_grow else length))
            valid &= numbers == np.floor(numbers)
            if not valid.all():
                raise ScriptError(
                    f"there is no {axis} {numbers[~valid][0]:g} in a {_size(matrix.shape)} table."
                )
            positions.append(numbers.astype(np.intp) - 1)
        return positions
