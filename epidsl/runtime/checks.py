"""The exceptions that stop a run, and the range check that raises one."""

from typing import Any

import numpy as np

from epidsl.runtime.arrays import Values


class Stalled(ArithmeticError):
    """The simulated time has stopped advancing."""


class OutOfRange(ValueError):
    """A value is outside its valid range. `position` is its index along the first axis."""

    def __init__(
        self, what: str, value: float, t: float, low: float, high: float, position: int = 0
    ) -> None:
        if not np.isfinite(value):
            rule = "it must be a finite number"
        elif value > high:
            rule = f"it can be at most {high:.8g}"
        else:
            rule = f"it must be at least {low:.8g}" if low > 0 else "it cannot be negative"
        super().__init__(f"{what.strip()} is {value:.10g} at time {t:g}: {rule}")
        self.what, self.position = what, position


def require(
    value: Values, t: Values, what: str, low: Values = 0.0, high: Values = np.inf, where: Any = True
) -> None:
    is_bad = where & ~(np.isfinite(value) & (low <= value) & (value <= high * (1 + 1e-12)))
    if is_bad.any():
        is_bad, *numbers = np.broadcast_arrays(np.atleast_1d(is_bad), value, t, low, high)
        value, t, low, high = (x[is_bad][0] for x in numbers)
        raise OutOfRange(what, value, t, low, high, np.argwhere(is_bad)[0, 0])
