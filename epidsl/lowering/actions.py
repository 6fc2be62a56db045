"""Programs for the initial state and for events: distributing people and setting counts."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from functools import reduce

import sympy
from sympy import Expr, S

from epidsl.ir.functions import AtLeast, Floor, Greater, If, Max, Min
from epidsl.ir.program import Depends, Nonzero, ShareOut, Statement
from epidsl.ir.symbols import PATCH
from epidsl.lowering.builder import Builder
from epidsl.lowering.rates import ROUNDING
from epidsl.model.description import Move, SetCount
from epidsl.model.references import Labels

MAX_PEOPLE = 2**53  # floats count exactly up to here


@dataclass(frozen=True)
class Spread:
    """The groups and nodes among which a count is distributed."""

    labels: Labels = ()
    each: tuple[str, ...] = ()  # axes on which each label has a count of its own
    where: Expr = S.One
    ranking: str | None = None  # highest or likeliest
    score: Expr = S.Zero


class ActionBuilder(Builder):
    """Keeps every variable local: a constant here matters at one moment, not at every step."""

    _has_shared = False

    def define(self, name: str, expr: Expr, depends: Depends | None = None) -> Expr:
        return super().define(name, expr, Depends.STATE)

    def emit(self, statement: Statement) -> Expr:
        if not statement.targets:  # a check holds when the moment comes, and not before
            self.statements.append(statement)
            return None
        return super().emit(statement)

    def _over(self, spread: Spread) -> tuple[str, ...]:
        each = [self.system.node_axis if axis == PATCH else axis for axis in spread.each]
        return tuple(axis for axis in self.system.axes if axis not in each)

    def _is_single(self, pools: Sequence[object], spread: Spread) -> bool:
        """Whether there is only one place for the count to go."""
        is_fixed = {*self._over(spread)} <= {*dict(spread.labels)}
        return len(pools) == 1 and is_fixed and spread.where == 1

    def share_out(
        self, name: str, method: str, count: Expr, pools: Sequence[Expr], spread: Spread
    ) -> list[Expr]:
        """`count` people among pools and groups: in proportion, or as whole people by `method`."""
        mask, over = self.mask(spread.labels) * spread.where, self._over(spread)
        if self._is_single(pools, spread):
            return [count * mask]
        pools, self._has_shared = [pool * mask for pool in pools], True
        if spread.ranking:
            return self.drawn(
                name, spread.ranking, count, pools, over, self.system.axes, spread.score
            )
        if self.system.is_stochastic:
            return self.drawn(name, method, count, pools, over, self.system.axes)
        whole = self.sum("pool", sympy.Add(*pools), over)
        return [self.define(name, count * pool / Nonzero(whole)) for pool in pools]

    def drawn(
        self,
        name: str,
        method: str,
        count: Expr,
        pools: Sequence[Expr],
        over: tuple[str, ...],
        axes: tuple[str, ...],
        *score: Expr,
    ) -> list[Expr]:
        targets = tuple(self.variable(name, axes, Depends.STATE) for _ in pools)
        self.emit(ShareOut(targets, (count, *pools, *score), method, over, bool(score)))
        return list(targets)

    def nearest(self, count: Expr, each: tuple[str, ...]) -> Expr:
        if not self.system.is_stochastic or count.is_Integer:
            return count
        return self.sample("whole_count", "nearest", count, axes=each)

    def unbiased(self, count: Expr) -> Expr:
        """Rounded up or down at random, so that small repeated moves keep their mean."""
        if not self.system.is_stochastic or count.is_Integer:
            return count
        return Floor(count) + self.sample("extra", "binomial", S.One, count - Floor(count), axes=())

    def held(self, pools: Sequence[Expr], spread: Spread) -> Expr:
        people = sympy.Add(*pools) * self.mask(spread.labels) * spread.where
        return self.sum("available", people, self._over(spread))

    def draw(self, name: str, count: Expr, pools: Sequence[Expr], spread: Spread) -> list[Expr]:
        """`count` people at random from among some pools, or all that they hold."""
        held = self.held(pools, spread)
        if self.system.is_stochastic or spread.ranking:
            method = "draw_nodes" if self.people.are_nodes else "draw_people"
            count = self.define(name, Min(count, held))
            return self.share_out(f"{name}_each", method, count, pools, spread)
        # Taking everyone must leave exactly no one, or I / N would be a ratio of rounding errors.
        takes_all = AtLeast(count, (1 - ROUNDING) * held)
        share = self.define(f"{name}_share", If(takes_all, 1, count / Nonzero(held)))
        share *= self.mask(spread.labels) * spread.where
        return [self.define(f"{name}_each", pool * share) for pool in pools]

    def set_count(self, action: SetCount, count: Expr) -> None:
        """People leave at random. Newcomers are like those who are there, or else like the living.

        They take after them in their groups, and in their states of other diseases.
        """
        states, spread = action.cohort.states, Spread(action.cohort.labels, action.each)
        if self._is_single(states, spread):
            self.state[states[0]] = If(self.mask(spread.labels), count, self.state[states[0]])
            return
        pools = [self.state[state] for state in states]
        held = self.held(pools, spread)
        there, living = (self._by_entry(action, x) for x in (states, self.people.living))
        everyone = self.held([*living.values()], spread)
        weights = {
            entry: If(
                Greater(held, 0),
                there[entry],
                If(Greater(everyone, 0), living[entry], S(int(entry == action.entry))),
            )
            for entry in sorted({*there, *living})
        }
        leaving = self.draw("leaving", Max(held - count, 0), pools, spread)
        joining = self.share_out(
            "joining", "scatter", Max(count - held, 0), [*weights.values()], spread
        )
        for state, people in zip(states, leaving, strict=True):
            self.state[state] = self.define("left", self.state[state] - people)
        for state, people in zip(weights, joining, strict=True):
            self.state[state] += people

    def _by_entry(self, action: SetCount, states: Sequence[int]) -> dict[int, Expr]:
        """The people of some joint states, by the state that a newcomer like them would enter."""
        found: dict[int, Expr] = defaultdict(lambda: S.Zero)
        for state in states:
            found[reduce(self.people.entering, action.compartments, state)] += self.state[state]
        return found

    def amount(self, action: Move | SetCount) -> Expr:
        labels = action.labels if isinstance(action, Move) else action.cohort.labels
        amount = self.define(f"wanted_{action.label}", self.at(self.lower(action.amount), labels))
        high = S(MAX_PEOPLE) if self.system.is_stochastic else S.Infinity
        self.require(amount, f"the count for {action.label}", action.place, high=high)
        return amount

    def final_state(self) -> list[Expr]:
        """Rounding can leave a count just below 0 when everyone is moved."""
        is_exact = self.system.is_stochastic or not self._has_shared
        return [x if is_exact or not x.is_Add else Max(x, 0) for x in self.state]
