"""Which events can fire at one moment, and so act on one another."""

import itertools
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Protocol

from sympy import Expr, Symbol

from epidsl.ir import functions as fn
from epidsl.model.references import TIME

Reach = Callable[[Iterable[Expr]], set[Symbol]]
"""The symbols in some expressions, and in the formulas of those."""


class Firing(Protocol):
    @property
    def trigger(self) -> Expr: ...

    @property
    def values(self) -> Mapping[Symbol, Expr]: ...


def time_of(trigger: Expr) -> Expr | None:
    """The x of a trigger such as t >= x or x < t."""
    if isinstance(trigger, fn.AtLeast | fn.Greater | fn.Equal) and trigger.args[0] == TIME:
        return trigger.args[1]
    if isinstance(trigger, fn.AtMost | fn.Less | fn.Equal) and trigger.args[1] == TIME:
        return trigger.args[0]
    return None


def may_coincide(one: Firing, other: Firing) -> bool:
    """Any two may, but for those at different times that are written as numbers."""
    first, second = time_of(one.trigger), time_of(other.trigger)
    if first is None or second is None or not (first.is_number and second.is_number):
        return True
    return float(first) == float(second)


def writers(event: Firing, read: set[Symbol], ahead: Sequence[Firing]) -> list[Firing]:
    """Those that can set any of some symbols while an event waits for its turn."""
    return [x for x in ahead if read & x.values.keys() and may_coincide(event, x)]


def may_fire_again(event: Firing, ahead: Sequence[Firing], reach: Reach) -> bool:
    """Whether its trigger can turn false and true again while it waits.

    SBML then runs the event twice, and the language runs it once.
    """
    found = writers(event, reach([event.trigger]), ahead)
    is_repeated = (other is not x for x in found for other in writers(x, reach([x.trigger]), ahead))
    return any(itertools.starmap(may_coincide, itertools.combinations(found, 2))) or any(
        is_repeated
    )
