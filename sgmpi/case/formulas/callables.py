"""Python functions f(x, y, t) in place of formulas, and what stands for them in text."""

from __future__ import annotations

import dis
import inspect
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NoReturn

import numpy as np

from sgmpi.case.basics import Array
from sgmpi.case.held_arrays import unmasked
from sgmpi.case.messages import shorten
from sgmpi.errors import CaseError

PLACEHOLDER_KEY = "python"


@dataclass(frozen=True)
class LostFunction:
    """A function of which a stored case has only the name."""

    name: str

    def __call__(self, *point: Any) -> NoReturn:
        raise self.error()

    def error(self) -> CaseError:
        return CaseError(
            f"this was the Python function {shorten(self.name)}, which a file cannot hold. "
            "Run the script that defines it, or give a formula in its place."
        )


def placeholder(function: Callable[..., Any]) -> dict[str, str]:
    if isinstance(function, LostFunction):
        return {PLACEHOLDER_KEY: function.name}
    return {PLACEHOLDER_KEY: str(getattr(function, "__name__", type(function).__name__))}


@dataclass(frozen=True)
class UserFunction:
    """Calls a user's function and checks what comes back. `place` names it in messages."""

    place: str
    function: Callable[..., Any]

    @property
    def reads_time(self) -> bool:
        """False only for a plain function whose code never names its third argument."""
        if not inspect.isfunction(self.function) or self.function.__code__.co_argcount < 3:
            return not isinstance(self.function, LostFunction)
        code = self.function.__code__
        operands = [instruction.argval for instruction in dis.get_instructions(code)]
        names = [n for o in operands for n in (o if isinstance(o, tuple) else (o,))]
        return any(name in names for name in (code.co_varnames[2], "locals", "vars", "eval"))

    @property
    def takes_layer(self) -> bool:
        """Whether it is f(x, y, t, layer). An argument with a default is the user's own affair."""
        try:
            layer = inspect.signature(self.function).parameters.get("layer")
        except (TypeError, ValueError):  # Some functions that are written in C have no signature.
            return False
        return layer is not None and layer.default is layer.empty

    def __call__(self, x: Array, y: Array, t: float, layer: Any = None) -> Array | float:
        if isinstance(self.function, LostFunction):
            raise CaseError(f"{self.place}: {self.function.error()}")
        x, y = np.asarray(x), np.asarray(y)
        shape = np.broadcast_shapes(x.shape, y.shape, np.shape(layer))
        more = {} if layer is None else {"layer": np.array(layer, int)}
        if 0 in shape:
            # A rank with no node on a side must not fail in, say, x.max().
            return np.zeros(shape)
        try:
            result = self.function(read_only(x), read_only(y), t, **more)
            values = unmasked(result)
        except Exception as error:
            raise CaseError(
                f"{self.place}: the function raised {type(error).__name__}: {error}. It is called "
                "as f(x, y, t), with read-only NumPy arrays x and y that broadcast, and a float t."
            ) from error
        if values.dtype.kind not in "biuf":
            kind = f"{values.dtype} values" if values.ndim else type(result).__name__
            raise CaseError(f"{self.place}: the function returned {kind}. Return real numbers.")
        if np.ndim(layer) and values.ndim in (0, len(shape) - 1):  # It serves all layers.
            values = values + 0 * layer
        if not _fits(values.shape, shape):
            raise CaseError(
                f"{self.place}: the function returned shape {values.shape} for points of shape "
                f"{shape}. Compute the result from x and y, which hold only this rank's nodes."
            )
        return values.astype(np.float64, copy=False) if values.ndim else float(values)


def read_only(array: Array) -> Array:
    view = array.view()
    view.flags.writeable = False
    return view


def _fits(result: tuple[int, ...], points: tuple[int, ...]) -> bool:
    if len(result) == len(points):
        return all(n in (1, m) for n, m in zip(result, points, strict=True))
    # A flat result could run along either axis, unless there is only one row.
    return result == () or (1, *result) == points
