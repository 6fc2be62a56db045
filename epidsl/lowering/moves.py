"""Simultaneous moves of an event, which all select people by the state before the event."""

from dataclasses import dataclass

from sympy import Expr

from epidsl.lowering.actions import ActionBuilder, Spread
from epidsl.lowering.rates import population_shares, regrouped
from epidsl.model.description import Move
from epidsl.model.references import can_both_hold


@dataclass
class _Cohort:
    """The people of one joint state whom the same moves selected, by their earlier groups."""

    people: Expr
    origin: int | None
    moves: tuple[Move, ...] = ()


class Moves:
    """Call `choose` for each move, then `depart`, and then `arrive` for each."""

    def __init__(self, builder: ActionBuilder) -> None:
        self._builder, self._people = builder, builder.people
        self._staying = [_Cohort(people, state) for state, people in enumerate(builder.state)]
        self._moving: list[_Cohort] = []

    def choose(self, move: Move, count: Expr, spread: Spread) -> None:
        builder, targets = self._builder, dict(move.routes)
        name = move.label.replace("->", "to") if "->" in move.label else f"into_{move.label}"
        if None in targets:
            shares = population_shares(builder, move.labels)
            (people,) = builder.share_out(name, "scatter", count, [shares], spread)
            self._moving.append(_Cohort(people, None, (move,)))
            return
        free = [
            cohort
            for cohort in (*self._staying, *self._moving)
            if cohort.origin in targets and all(_go_together(move, x) for x in cohort.moves)
        ]
        picked = builder.draw(name, count, [cohort.people for cohort in free], spread)
        for cohort, people in zip(free, picked, strict=True):
            cohort.people = builder.define("left", cohort.people - people)
            self._moving.append(_Cohort(people, cohort.origin, (*cohort.moves, move)))

    def depart(self) -> None:
        self._builder.state[:] = [cohort.people for cohort in self._staying]

    def arrive(self, move: Move) -> None:
        """Those for whom this is the last of their moves."""
        for cohort in (x for x in self._moving if x.moves[-1] is move):
            if (state := self._destination(cohort)) is not None:
                regroup = tuple(label for each in cohort.moves for label in each.regroup)
                self._builder.state[state] += regrouped(self._builder, cohort.people, regroup)

    def _destination(self, cohort: _Cohort) -> int | None:
        state = cohort.origin
        for move in cohort.moves:
            if (target := dict(move.routes)[cohort.origin]) is None or state is None:
                return target
            goal = self._people.states[target]
            for disease in move.changed:
                if isinstance(disease, int):
                    state = self._people.entering(state, goal.compartments[disease])
        return state


def _go_together(a: Move, b: Move) -> bool:
    """Whether one person can make both moves, as in growing older and being vaccinated.

    They cannot if each move changes something by which the other picks its people.
    """
    compete = a.changed & (b.named | b.changed) and b.changed & (a.named | a.changed)
    return can_both_hold(a.labels, b.labels) and not compete
