"""What lets a result with one value stand in for a float."""

import operator
from abc import ABC, abstractmethod
from collections.abc import Callable
from numbers import Real
from typing import Any

import numpy as np

Operation = Callable[[Any, Any], Any]


def _left(operation: Operation) -> Operation:
    return lambda self, other: operation(float(self), other)


def _right(operation: Operation) -> Operation:
    return lambda self, other: operation(other, float(self))


class Scalar(ABC):
    """Arithmetic is on the value alone, and gives plain numbers."""

    @abstractmethod
    def __float__(self) -> float: ...

    def __format__(self, spec: str) -> str:
        return format(float(self), spec) if spec else str(self)

    def __round__(self, digits: int | None = None) -> float:
        return round(float(self), digits)

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> Any:
        return np.array(float(self), dtype)

    def __eq__(self, other: object) -> bool:
        return float(self) == other if isinstance(other, Real) else NotImplemented

    def __hash__(self) -> int:
        return hash(float(self))

    def __neg__(self) -> float:
        return -float(self)

    def __abs__(self) -> float:
        return abs(float(self))

    __lt__, __le__ = _left(operator.lt), _left(operator.le)
    __gt__, __ge__ = _left(operator.gt), _left(operator.ge)
    __add__, __radd__ = _left(operator.add), _right(operator.add)
    __sub__, __rsub__ = _left(operator.sub), _right(operator.sub)
    __mul__, __rmul__ = _left(operator.mul), _right(operator.mul)
    __truediv__, __rtruediv__ = _left(operator.truediv), _right(operator.truediv)
    __pow__, __rpow__ = _left(operator.pow), _right(operator.pow)
