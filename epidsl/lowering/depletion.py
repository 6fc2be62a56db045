"""Outflows that do not slow down as their source empties, such as 500 doses a day.

Each is a total that is shared among some people: a flow among its source, `doses / S[age]` among
the susceptible of an age, and travel at `weight / N` among a patch. Equations need it to stop
smoothly, so it fades out over the last `trace` of those people.
"""

from collections.abc import Callable, Collection, Iterable
from dataclasses import dataclass

import sympy
from sympy import Expr, S

from epidsl.ir.functions import Greater, If, Max, Min, There, Unequal
from epidsl.ir.program import Nonzero
from epidsl.ir.symbols import Reference
from epidsl.lowering.builder import Builder
from epidsl.model.description import Transition
from epidsl.model.references import Count, Labels, meanings, uses_state


@dataclass(frozen=True)
class FixedFlow:
    """A rate for each person that is `total / among`, in the model's own expressions."""

    total: Expr
    among: Expr


def fade_out(builder: Builder, among: Expr, trace: Expr) -> Expr:
    """From 1 down to 0 at half the trace. Below that it is flat, so that noise is not stiff."""
    builder.system.fading.update(state for x in meanings(among, Count) for state in x.states)
    return Min(1, Max(2 * builder.lower(among) / trace - 1, 0))


def portion(builder: Builder, among: Expr, trace: Expr) -> Expr:
    """1 / among, until they run out."""
    return fade_out(builder, among, trace) / Nonzero(builder.lower(among))


def includes(count: Count, state: int | None, labels: Labels) -> bool:
    return state in count.states and {*count.labels} <= {*labels} and count.where == 1


def _replaced_here(expr: Expr, parts: Iterable[Expr], value: Expr) -> Expr:
    """Except inside there(), which is about the people of another patch."""
    return expr.xreplace(dict.fromkeys(parts, value) | {x: x for x in expr.atoms(There)})


def vanishes(flow: Expr, pool: Iterable[int], only: Labels, within: Collection[str]) -> bool:
    """Whether a flow is 0 by its own formula when its source is empty, `within` these axes."""
    states = {*pool}

    def is_inside(symbol: Reference) -> bool:
        count = symbol.meaning
        if not isinstance(count, Count) or not {*within} <= {*count.axes}:
            return False
        return {*count.states} <= states and {*only} <= {*count.labels}

    return _replaced_here(flow, filter(is_inside, flow.atoms(Reference)), S.Zero) == 0


def _counts_in(expr: Expr) -> list[Count]:
    """Those of a weighted sum of counts; none for any other expression."""
    counts = []
    for term in sympy.Add.make_args(expr):
        varying = [factor for factor in sympy.Mul.make_args(term) if uses_state(factor)]
        count = getattr(varying[0], "meaning", None) if len(varying) == 1 else None
        if not isinstance(count, Count) or term.could_extract_minus_sign():
            return []
        counts.append(count)
    return counts


def while_occupied(rate: Expr, states: Iterable[int | None], labels: Labels) -> Expr:
    """With `S > 0` true for a person in S. The solver could not follow its jump at 0."""
    tests = [x for x in rate.atoms(Greater, Unequal) if x.args[1] == 0]
    sure = [
        test
        for test in tests
        if all(any(includes(x, s, labels) for x in _counts_in(test.args[0])) for s in states)
    ]
    return _replaced_here(rate, sure, S.One)


def times(expr: Expr, factor: Expr) -> Expr:
    """The product with a positive factor, taken inside sums and choices so that it can cancel."""
    if isinstance(expr, If):
        return If(expr.args[0], *(times(branch, factor) for branch in expr.args[1:]))
    if expr.is_Add or isinstance(expr, Min | Max):
        return expr.func(*(times(part, factor) for part in expr.args))
    holders = [x for x in expr.args if x.has(1 / factor)] if expr.is_Mul else []
    if holders and 1 / factor not in holders:
        return expr / holders[0] * times(holders[0], factor)
    return expr * factor


def fixed_flow_in(
    rate: Expr, empties: Callable[[list[Count]], bool], within: Collection[str]
) -> FixedFlow | None:
    """Where a rate for each person divides by counts that it `empties`, and so has no bound."""
    for divisor in sympy.ordered(x.base for x in rate.atoms(sympy.Pow) if x.exp == -1):
        if (counts := _counts_in(divisor)) and empties(counts):
            states, total = (s for count in counts for s in count.states), times(rate, divisor)
            if not (total.has(1 / divisor) or vanishes(total, states, counts[0].labels, within)):
                return FixedFlow(total, divisor)
    return None


def fixed_flow_of(row: Transition, local: tuple[str, ...]) -> FixedFlow | None:
    """Of an 'at', or of a flow that is its own source times such a rate."""
    if row.priority or row.contact_sums or [people for _, people in row.losses] != [1]:
        return None
    rate, joined = row.rate, tuple(dict((*row.only, *row.regroup)).items())

    def empties(counts: list[Count]) -> bool:
        kept = (x for x in counts if {*x.kept}.isdisjoint(dict(row.regroup)))
        stays = any(includes(count, state, joined) for count in kept for state, _ in row.gains)
        return not stays and any(includes(count, row.source, row.only) for count in counts)

    if row.flow:
        local += row.flow.each
        source = Count(row.flow.pool, row.only, local)
        own = [x for x in rate.atoms(Reference) if x.meaning == source]
        if len(own) != 1 or (rate := times(rate, 1 / own[0])).has(1 / own[0]):
            return None
    return fixed_flow_in(rate, empties, local)
