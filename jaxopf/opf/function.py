"""`Function`: a plain function on a box, as a problem without a grid."""

import math
import numbers
from collections.abc import Callable
from typing import Any

import jax
import numpy as np
from jax.typing import ArrayLike

from jaxopf.errors import InputError
from jaxopf.evaluation import Evaluation, require_box
from jaxopf.fingerprint import fingerprint
from jaxopf.opf.function_model import CALLBACKS, Code, FunctionModel, function_model
from jaxopf.opf.problem import Problem, as_demand, as_points
from jaxopf.opf.setup import Control
from jaxopf.platforms import default_platform
from jaxopf.powerflow.eager import as_real_array, call_batched

OF_A_GRID = ("case", "original_case", "settings", "setup", "features", "profiles")


class Function(Problem):
    """A function to minimise on a box. It goes wherever a `Problem` does, unless a grid is needed.

    A JAX function is compiled into the search. Any other, such as one in NumPy, is called with one
    point at a time, and cannot be polished. Both work in float64.

    Args:
        objective: From a point to a number. NaN or infinity marks a point that failed.
        lower: The box's lower corner.
        upper: Its upper corner. One of the two may be a single number.
        constraints: From a point to numbers that must not be above zero. They are held to 1e-6.
        name: What results call it; by default the objective's own name.
        optimum: The least objective, if it is known. Only statistics and reports read it.
        jit: Whether the functions are JAX's. By default they are if JAX can trace them.

    Examples:
        >>> bowl = Function(lambda x: (x**2).sum(), [-5, -5], [5, 5], name="bowl",
        ...                 constraints=lambda x: 1 - x[0])
        >>> found = bowl.evaluate([[2, 1], [0, 1]])
        >>> found.objective.tolist(), found.violation.tolist()
        ([5.0, 1.0], [0.0, 1.0])
    """

    optimum: float | None
    _code: Code | None  # None if it was read from a folder
    _name: str
    changed = False

    def __init__(
        self,
        objective: Callable[[Any], Any],
        lower: ArrayLike,
        upper: ArrayLike,
        *,
        constraints: Callable[[Any], Any] | None = None,
        name: str | None = None,
        optimum: float | None = None,
        jit: bool | None = None,
    ) -> None:
        if not callable(objective) or not (constraints is None or callable(constraints)):
            raise InputError("The objective and the constraints must be functions of one point.")
        if name is None:
            own = getattr(objective, "__name__", "")
            name = own if own.isidentifier() else "function"
        self._describe(name, lower, upper, optimum)
        code = Code(name, objective, constraints, jit=True)
        vars(self).update(_code=_tried(code, (self.lower + self.upper) / 2, jit))

    @property
    def name(self) -> str:
        return self._name

    @property
    def periods(self) -> int:
        return 1

    @property
    def shape(self) -> tuple[int, ...]:
        return (len(self.controls),)

    def evaluate(
        self,
        controls: ArrayLike,
        *,
        load_p: ArrayLike | None = None,
        load_q: ArrayLike | None = None,
    ) -> Evaluation:
        """Evaluates points of shape `(..., *self.shape)`. Leaving the box is a violation."""
        as_demand(self, load_p, load_q)  # it has no loads, so this refuses any
        model, points = model_of_function(self), as_points(self, controls)
        with CALLBACKS.explaining():
            return call_batched(_evaluate, model, points, 1, len(self.controls), model.calls_lapack)

    def _describe(self, name: str, lower: Any, upper: Any, optimum: Any) -> None:
        if not isinstance(name, str) or not name.strip() or not name.isprintable():
            raise InputError(f"A function's name must be one line of text, not {name!r}.")
        is_number = isinstance(optimum, numbers.Real) and math.isfinite(optimum)
        if optimum is not None and not is_number:
            raise InputError(f"{name}: optimum must be a finite number, not {optimum!r}.")
        sides = enumerate(zip(*_as_box(lower, upper), strict=True), 1)
        vars(self).update(
            _name=name,
            source=name,
            controls=tuple(
                Control(f"x{k}", "variable", k - 1, "", float(low), float(high))
                for k, (low, high) in sides
            ),
            optimum=None if optimum is None else float(optimum),
            _code=None,
        )

    def _check_addition(self, name: str, function: Any) -> None:
        raise self._needs_grid()

    def __getattr__(self, name: str) -> Any:
        if name in OF_A_GRID:
            raise self._needs_grid()
        raise AttributeError(f"'Function' object has no attribute {name!r}")

    def _needs_grid(self) -> InputError:
        return InputError(f"This needs a grid, and {self.name} is a plain function.")

    def __repr__(self) -> str:
        return f"Function({self.name!r}, {len(self.controls)} controls)"


def stored_function(name: str, lower: Any, upper: Any, optimum: Any = None) -> Function:
    """What a result folder can keep of one."""
    function = Function.__new__(Function)
    function._describe(name, lower, upper, optimum)
    return function


def code_of(function: Function) -> Code:
    """The user's functions, unless it was read from a folder."""
    if function._code is None:
        raise InputError(
            f"A folder cannot keep the code of {function.name}. Make the Function anew."
        )
    return function._code


def model_of_function(function: Function, platform: str | None = None) -> FunctionModel:
    """What a compiled program reads, for the functions as they are now."""
    platform = platform or default_platform()
    return function_model(code_of(function), function.lower, function.upper, platform)


def require_gradients(function: Function) -> None:
    """Raises an `InputError` unless JAX can differentiate it."""
    code, refusal = code_of(function), f"{function.name} cannot be polished"
    if not code.jit:
        raise InputError(f"{refusal}: that takes gradients, so write it in jax.numpy.")
    try:
        fingerprint(jax.jacrev(code.traced), function.lower)
    except (NotImplementedError, TypeError, ValueError) as error:
        raise InputError(f"{refusal}: JAX cannot differentiate it. {error}") from error


def _as_box(lower: Any, upper: Any) -> tuple[np.ndarray, np.ndarray]:
    """A caller's corners as two vectors."""
    low, high = as_real_array("lower", lower), as_real_array("upper", upper)
    if low.ndim == 0 or high.ndim == 0:
        low, high = np.broadcast_arrays(low, high)
    require_box(low, high)
    return low, high


def _tried(code: Code, point: np.ndarray, jit: bool | None) -> Code:
    """Settles whether it is JAX's. A fault shows here, in the user's own traceback."""
    plain, untraced = code._replace(jit=False), None
    if jit:
        fingerprint(code.traced, point)
        return code
    if jit is None:
        try:  # a trace would freeze NumPy's random numbers, so two must agree
            jit = fingerprint(code.traced, point) == fingerprint(code.traced, point)
        except Exception as error:
            untraced = str(error).partition("\n")[0]
    try:
        plain.called(point)
    except Exception as error:
        # JAX code need not work on NumPy's arrays, but JAX would hide an index that is too large.
        if isinstance(error, IndexError) or not jit:
            if untraced and untraced not in str(error):
                error.add_note(f"It was given a NumPy array, as JAX cannot trace it: {untraced}")
            raise
    return code if jit else plain


@jax.jit
def _evaluate(model: FunctionModel, points: jax.Array) -> Evaluation:
    return model.evaluate(points, ranges=True)
