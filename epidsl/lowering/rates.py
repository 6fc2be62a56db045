"""Each row of the transition table as a hazard or a flow, with the checks that keep it in range."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import replace

import sympy
from sympy import Expr, S

from epidsl.ir.functions import Abs, And, AtLeast, Greater, If, Less, Log, Max, Min, Mod, Or, Power
from epidsl.ir.program import Depends, HazardOf, Nonzero, depends_on
from epidsl.ir.symbols import Reference, axes_of, is_primed
from epidsl.lowering.builder import Builder
from epidsl.lowering.depletion import FixedFlow, fade_out, fixed_flow_of, portion, times, vanishes
from epidsl.model.description import Contact, Transition
from epidsl.model.references import Contacts, Count, Labels, meanings

ROUNDING = 1e-12
SHARE_TOLERANCE = 1e-9


class Rates:
    """`slack` is the state's relative error, by which a difference of counts may dip below 0.

    With `plain_flows`, for other tools, a flow has no guard against 0 / 0 at an empty source.
    """

    def __init__(
        self, builder: Builder, slack: float = ROUNDING, plain_flows: bool = False
    ) -> None:
        self.builder, self._slack, self._plain_flows = builder, slack, plain_flows
        self._named = Counter(row.name for row in builder.model.transitions)
        builder.contacts.present.check()
        for branching in builder.model.branchings:
            what, place = f"of '{branching.label}'", branching.place
            shares = [builder.at(builder.lower(x), branching.only) for _, x in branching.shares]
            for (target, _), share in zip(branching.shares, shares, strict=True):
                builder.require(
                    share, f"the share {what} that goes to {target}", place, low=-SHARE_TOLERANCE
                )
            limits = {"low": 1 - SHARE_TOLERANCE, "high": 1 + SHARE_TOLERANCE}
            builder.require(sympy.Add(*shares), f"the sum of the shares {what}", place, **limits)

    def name(self, row: Transition) -> str:
        if row.name and self._named[row.name] == 1:
            return row.name
        states = self.builder.people.states
        source, target = (
            "none" if end is None else states[end].name for end in (row.source, row.target)
        )
        return f"{source}_to_{target}" + "".join(f"_{label}" for _, label in row.regroup)

    def share(self, row: Transition) -> Expr:
        """Of the branch, and 0 for the groups that are not subject to the transition."""
        builder = self.builder
        return builder.at(builder.lower(row.share), row.only) * builder.mask(row.only)

    def hazard(self, row: Transition, trace: Expr | None = None) -> Expr:
        """For each person in the source. In discrete time, without a contact, a probability."""
        hazard = self.where_met(row, trace)
        if uses_contacts(row):
            hazard = self.builder.contacts.present.averaged(row.source or 0, hazard)
        return hazard * self.share(row)

    def where_met(self, row: Transition, trace: Expr | None = None) -> Expr:
        """The hazard, before its share, for someone who spends all their time in a patch."""
        rate = self.rate(row, trace)
        if row.contact is None:
            return rate
        values, layers = self.infectiousness(row, row.contact), self.builder.model.layers_of(row)
        if row.contact.is_any:
            force = rate * self.builder.contacts.any_neighbour(values, layers)
        else:
            force = self.builder.contacts.exposure(values, layers, rate)
        return self.builder.define(f"force_of_{row.name or 'infection'}", force)

    def step_hazard(self, row: Transition, contact: Contact, is_alone: bool = False) -> Expr:
        """-log of the chance of escaping all contacts for one step, before the row's share.

        If the hazard `is_alone`, with none to compete with, it may come as HazardOf(the chance).
        """
        builder = self.builder
        at_risk = Greater(builder.state[row.source or 0] * builder.mask(row.only), 0)

        def check(chance: Expr, met: Expr | None) -> None:
            what = f"the chance of '{row.label}' for one contact"
            guard = S.One if met is None else met if builder.model.commutes else And(at_risk, met)
            builder.require(chance, what, row.place, high=S.One, guard=guard)

        values, chance = self.infectiousness(row, contact), self.rate(row)
        if contact.is_any:
            check(chance, None)
            return HazardOf(
                chance * builder.contacts.any_neighbour(values, self.builder.model.layers_of(row))
            )
        hazard = builder.contacts.step_hazard(
            values, self.builder.model.layers_of(row), chance, check, is_alone
        )
        return (
            hazard
            if isinstance(hazard, HazardOf)
            else builder.define(f"force_of_{row.name or 'infection'}", hazard)
        )

    def infectiousness(self, row: Transition, contact: Contact) -> list[Expr]:
        values = [self.builder.lower(value) for value in contact.infectiousness]
        for state, value in zip(self.builder.people.states, values, strict=True):
            what = f"the infectiousness of {state.name} in '{row.label}'"
            self.builder.require(value, what, row.place, low=self._lowest(value))
        return values

    def _value(self, row: Transition, trace: Expr | None) -> Expr:
        """After 'at' or 'flow'. Given `trace`, a quotient fades out with its divisor."""
        builder = self.builder
        if trace is None or not (fixed := fixed_flow_of(row, builder.system.local)):
            return builder.at(builder.lower(row.rate), row.only)
        total = builder.lower(times(row.rate, fixed.among))
        return builder.at(total * portion(builder, fixed.among, trace), row.only)

    def rate(self, row: Transition, trace: Expr | None = None) -> Expr:
        builder, rate = self.builder, self._value(row, trace)
        occupied = builder.at(self.where_occupied(row, rate), row.only)
        noun = "probability" if builder.model.is_discrete else "rate"
        return self._checked(
            rate, f"{self.name(row)}_{noun}", noun, row, occupied, self._lowest(rate)
        )

    def where_occupied(self, row: Transition, rate: Expr) -> Expr:
        """Where a rate must be in range: I / (S + I) need have no value if its source is empty."""
        takes_arrivals = self.builder.model.is_discrete and isinstance(row.phase, str)
        has_visitors = self.builder.model.commutes and uses_contacts(row)
        if takes_arrivals or has_visitors or not uses_counts(rate):
            return S.One
        return Greater(self.builder.state[row.source or 0], 0)

    def _checked(
        self, value: Expr, name: str, noun: str, row: Transition, occupied: Expr, low: Expr
    ) -> Expr:
        may_be_undefined, checked = _may_be_undefined(value), value
        if depends_on(value) or may_be_undefined:
            checked = self.builder.define(name, value)
        what = f"the {noun} of '{row.label}'"
        self.builder.require(checked, what, row.place, low=low, guard=occupied)
        if may_be_undefined:
            return If(occupied, checked, 0)
        # A matrix's factors stay apart, so that those of one's own node can leave a sum over edges.
        return (
            value
            if self.builder.people.are_nodes and any(map(is_primed, axes_of(value)))
            else checked
        )

    def _lowest(self, value: Expr) -> Expr:
        """A difference that should be 0 may come out just below."""
        size = _magnitude(value)
        slack = self._slack if Depends.STATE in depends_on(value) else ROUNDING
        return S.Zero if size == value else -slack * size

    # Flows

    def can_reverse(self, row: Transition) -> bool:
        is_clear = not (self.builder.system.groups and len(row.gains) > 1)
        is_allowed = row.flow is not None and row.flow.back_pool is not None
        return is_clear and is_allowed and not self.builder.system.is_stochastic

    def flow(self, row: Transition, trace: Expr | None = None) -> Expr:
        """This row's part of a total flow, which stops when its source is empty.

        Equations need it to stop smoothly: given `trace`, it fades below that many people.
        """
        assert row.flow is not None
        if row.priority:
            total = self.total(row)
            for labels in row.priority.ahead:
                total *= 1 - self._has_anyone(self.among(row, labels), trace)
            return total * self.part_in_tier(row, trace)
        can_reverse = self.can_reverse(row)
        total = self._value(row, trace)
        low = -S.Infinity if can_reverse else self._lowest(total)
        occupied = self._is_stocked(row, row.losses, row.flow.pool)
        if can_reverse:  # backwards it needs no source, but S / (S + R) has no value without one
            needs_guard = row.losses and _may_be_undefined(total) and not self._plain_flows
            occupied = Or(occupied, Less(total, 0)) if needs_guard else S.One
        total = self._checked(total, f"{self.name(row)}_flow", "flow", row, occupied, low)
        forward = self._part(row, row.losses, row.flow.pool, trace)
        if can_reverse:
            backward = self._part(row, row.gains, row.flow.back_pool or (), trace)
            if backward != forward:
                return (Max(total, 0) * forward + Min(total, 0) * backward) * self.share(row)
        return total * forward * self.share(row)

    def total(self, row: Transition) -> Expr:
        """Of a flow with a priority, for all its tiers together."""
        assert row.priority
        whole = replace(row, only=row.priority.tiers[-1])
        total, occupied = self._value(whole, None), self._has_anyone(self.among(whole), None)
        name = f"{self.name(row)}_flow"
        return self._checked(total, name, "flow", row, occupied, self._lowest(total))

    def part_in_tier(self, row: Transition, trace: Expr | None) -> Expr:
        """The row's part of what is left of such a flow when its tier's turn comes."""
        builder, among = self.builder, self.among(row)
        part = builder.state[row.source or 0] / Nonzero(builder.lower(among))
        return part * self._has_anyone(among, trace) * self.share(row)

    def among(self, row: Transition, labels: Labels | None = None) -> Expr:
        """The count of those who share a flow, in the model's own terms."""
        return self._named_count(row.pool(self.builder.system.local, labels))

    def shared_over(self, row: Transition) -> set[str]:
        """The axes across which a flow has one total."""
        return {*self.builder.system.axes} - {*self._within(row)}

    def _has_anyone(self, among: Expr, trace: Expr | None) -> Expr:
        builder = self.builder
        return (
            Greater(builder.lower(among), 0) if trace is None else fade_out(builder, among, trace)
        )

    def fixed_flow(self, row: Transition) -> FixedFlow | None:
        """The total that a row takes from its one source, however few are left there."""
        if found := fixed_flow_of(row, self.builder.system.local):
            return found
        takes_one = [people for _, people in row.losses] == [1] and row.source != row.target
        if (
            row.flow
            and takes_one
            and not vanishes(row.rate, row.flow.pool, row.only, self._within(row))
        ):
            return FixedFlow(row.rate, self.among(row))
        return None

    def _within(self, row: Transition) -> tuple[str, ...]:
        """The axes on which each label has a total of its own."""
        return (*self.builder.system.local, *(row.flow.each if row.flow else ()))

    def _pools(
        self, side: Sequence[tuple[int, int]], pool: tuple[int, ...]
    ) -> list[tuple[tuple[int, ...], int]]:
        """The joint states that each term of a side draws on, and how many people it takes."""
        return [((state,) if len(side) > 1 else pool, people) for state, people in side]

    def _named_count(self, count: Count) -> Expr:
        return Reference(self.builder.people.states[count.states[0]].compartments[0], count)

    def _pool(self, row: Transition, pool: tuple[int, ...]) -> Expr:
        return self._named_count(replace(row.pool(self.builder.system.local), states=pool))

    def _is_stocked(
        self, row: Transition, side: Sequence[tuple[int, int]], pool: tuple[int, ...]
    ) -> Expr:
        stocked = S.One
        for states, people in self._pools(side, pool):
            held = self.builder.lower(self._pool(row, states))
            enough = (
                AtLeast(held, people) if self.builder.system.is_stochastic else Greater(held, 0)
            )
            stocked = enough if stocked == 1 else And(stocked, enough)
        return stocked

    def _part(
        self,
        row: Transition,
        side: Sequence[tuple[int, int]],
        pool: tuple[int, ...],
        trace: Expr | None,
    ) -> Expr:
        """The part of a flow that comes out of one joint state and group on one side."""
        builder, within = self.builder, self._within(row)
        if not side:
            labels = tuple(x for x in row.only if x[0] not in within)
            return population_shares(builder, labels, within)
        part = S.One
        is_spread = {*builder.system.axes} - {*within, *dict(row.only)}
        if len(side) == 1 and (len(pool) > 1 or is_spread):
            part = builder.state[side[0][0]] / Nonzero(builder.lower(self._pool(row, pool)))
        if trace is None:
            return part * self._is_stocked(row, side, pool)
        for states, _ in self._pools(side, pool):
            if not vanishes(row.rate, states, row.only, within):
                part *= fade_out(builder, self._pool(row, states), trace)
        return part


def population_shares(builder: Builder, labels: Labels, each: tuple[str, ...] = ()) -> Expr:
    """Each group's share of the living who have the labels; equal shares if there are none."""
    axes = builder.system.axes
    free = [axis for axis in axes if axis not in dict(labels) and axis not in each]
    if not free:
        return S.One
    living = builder.people.living
    whole = builder.count(Count(living, labels, each), "N")
    part = builder.count(Count(living, kept=axes), "_".join(["N", *axes]))
    groups = sympy.Mul(*map(builder.extent, free))
    return builder.define("share", If(Greater(whole, 0), part / Nonzero(whole), S.One / groups))


def regrouped(builder: Builder, people: Expr, regroup: Labels) -> Expr:
    """People by the groups that they join, from people by the groups that they leave."""
    if not regroup:
        return people
    return builder.mask(regroup) * builder.sum("joining", people, (axis for axis, _ in regroup))


def uses_contacts(row: Transition) -> bool:
    """Whether a transition depends on whom one meets."""
    return row.contact is not None or bool(meanings(row.rate, Contacts))


def _may_be_undefined(expr: Expr) -> bool:
    powers = [power for power in expr.atoms(sympy.Pow) if not isinstance(power.base, Nonzero)]
    is_polynomial = all(power.exp.is_Integer and power.exp > 0 for power in powers)
    return uses_counts(expr) and (not is_polynomial or expr.has(Log, Mod, Power))


def uses_counts(expr: Expr) -> bool:
    return bool(depends_on(expr) & (Depends.STATE | Depends.STEADY))


def _magnitude(expr: Expr) -> Expr:
    """The size that a product would have if the terms of its differences did not cancel."""
    if expr.is_Mul:
        sizes = [_magnitude(factor) for factor in expr.args]
        return expr if sizes == list(expr.args) else Abs(sympy.Mul(*sizes))
    if expr.is_Add and any(term.could_extract_minus_sign() for term in expr.args):
        return sympy.Add(*map(Abs, expr.args))
    return expr
