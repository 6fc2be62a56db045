"""Rewriting equations that are given as gains and losses, or as net flows, as transitions."""

from __future__ import annotations

import itertools
import math
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import sympy
from sympy import Expr, S

from epidsl.ir.symbols import PATCH, Reference, unprimed
from epidsl.model.description import Description, Flow, Transition
from epidsl.model.references import Contacts, Count, Labels, meanings, references
from epidsl.model.terms import (
    Coefficients,
    Polynomial,
    Term,
    added,
    is_remainder,
    joined,
    pieces,
    pinned,
    terms,
    total,
    vanishes,
    with_remainders,
    with_shares,
)

_MOST_RIVALS = 10  # gains among which those that add up to a loss are sought


@dataclass(frozen=True, eq=False)
class _Balance:
    """A transition between one compartment and the outside, with a row for each joint state."""

    positions: tuple[int, ...]
    row: Transition  # the first
    pool: tuple[int, ...]  # the joint states that it adds to or takes from
    amount: Expr

    @property
    def side(self) -> tuple[tuple[int, ...], Labels]:
        return self.pool, tuple(sorted(self.row.only))


@dataclass(frozen=True, eq=False)
class _Entry:
    """One term of a balance. A loss is positive too."""

    balance: _Balance
    term: Term
    is_loss: bool
    whole: _Entry | None = None  # of which it is a piece


def as_moves(model: Description, in_part: bool = False) -> tuple[Transition, ...]:
    """The table with each flow split into terms, and a loss and an equal gain made one move.

    The equations stay the same, and so do the rows that need no change. A move takes the name of
    its gain. Several gains may add up to a loss, as p and 1 - p of it do. With `in_part`, gains
    may also take only a part of a loss that is one number, as 0.2 * E does of 0.21 * E.
    """
    if model.people.are_nodes:
        return model.transitions
    ledger = _FlowMatcher(model, in_part)
    rewritten: dict[int, list[Transition]] = {}
    for balance in ledger.balances:
        if (rows := ledger.rows(balance)) is not None:
            rewritten |= {i: [] for i in balance.positions} | {balance.positions[0]: rows}
    return tuple(
        new
        for i, row in enumerate(model.transitions)
        for new in (rewritten[i] if i in rewritten else ledger.both_ways(row))
    )


def axes_named(symbol: Reference) -> set[str]:
    """Those along which its value differs, or on which it picks a label."""
    meaning = symbol.meaning
    labels = (*getattr(meaning, "labels", ()), *getattr(meaning, "fixed", ()))
    own = () if isinstance(meaning, Contacts) else meaning.axes
    return {*map(unprimed, own), *(unprimed(axis) for axis, _ in labels)}


def axes_told_apart(model: Description) -> set[str]:
    """The axes of groups whose labels make a difference to some rate."""
    axes = {axis for expr in model.dynamics() for x in references(expr) for axis in axes_named(x)}
    axes |= {axis for row in model.transitions for axis, _ in row.regroup}
    return axes - {PATCH}


class _FlowMatcher:
    """Pairs a model's losses with its gains, to recover the transitions that they stand for."""

    def __init__(self, model: Description, in_part: bool) -> None:
        self._model, self._in_part = model, in_part
        self._coefficients, self._axes = Coefficients(model.parameters), axes_told_apart(model)
        self.balances = list(self._balances())
        sums = (x for balance in self.balances for x in balance.amount.atoms(sympy.Add))
        remainders = set(filter(is_remainder, sums))
        self._terms = {balance: self._signed(balance, remainders) for balance in self.balances}
        self._entries = self._split()
        self._written = list(self._entries)
        self._left = {state for row in model.transitions for state, _ in row.losses}
        self._left.update(s for x in self._entries if x.is_loss for s in x.balance.pool)
        self._moves: list[tuple[_Balance, _Entry]] = []  # each from its source, to a gain
        self._pair(self._entries)
        self._pair_pieces()

    def _is_definite(self, row: Transition) -> bool:
        """A flow that names no group is shared out by its direction, which splitting changes."""
        return self._axes.issubset(dict(row.only)) and not row.priority

    def _balances(self) -> Iterator[_Balance]:
        model, statements = self._model, dict[object, list[int]]()
        for i, row in enumerate(model.transitions):
            if [people for _, people in (*row.losses, *row.gains)] == [1] and self._is_total(row):
                key = row.place, row.share, row.only, row.flow, self._compartment(row)
                statements.setdefault(key, []).append(i)
        for positions in statements.values():
            rows = [model.transitions[i] for i in positions]
            row, pool = rows[0], tuple((x.losses or x.gains)[0][0] for x in rows)
            kept = tuple(axis for axis in model.people.local if axis not in dict(row.only))
            held = Reference(self._compartment(row), Count(pool, row.only, kept))
            amount = row.rate * row.share * (S.One if row.flow else held)
            if len(set(pool)) == len(pool):
                yield _Balance(tuple(positions), row, pool, pinned(amount, row.only))

    def _is_total(self, row: Transition) -> bool:
        """Whether a row is a flow, or would be the same as one."""
        if row.flow or not self._is_definite(row):
            return self._is_definite(row)
        model = self._model
        # In a step, a chance applies to those whom contacts and other diseases have left.
        competes = len(model.people.diseases) > 1 or any(
            other.contact and other.source == row.source for other in model.transitions
        )
        return not (row.contact or meanings(row.rate, Contacts) or (model.is_discrete and competes))

    def _compartment(self, row: Transition, state: int | None = None) -> str:
        state = (row.losses or row.gains)[0][0] if state is None else state
        return self._model.people.states[state].compartments[int(row.changes)]

    def _stops_without(self, term: Term, row: Transition, state: int | None = None) -> bool:
        return vanishes(term.counts, self._model.people.select([self._compartment(row, state)]))

    def _signed(self, balance: _Balance, remainders: set[Expr]) -> list[Term]:
        """Its terms, of which the losses are negative."""
        row, found = (
            balance.row,
            list(map(self._coefficients.signed, terms(balance.amount, remainders))),
        )
        if any(x.is_negative for x in found) and (len(balance.pool) > 1 or not row.flow):
            found = [Term(S.One, S.One, balance.amount)]
        return [-term for term in found] if row.losses else found

    def _split(self) -> list[_Entry]:
        """Terms that only lessen another, as -u * beta * S * I does, are put back with it."""
        shared = Counter(
            factor
            for found in self._terms.values()
            for factor in {x.factor for x in found if x.is_negative and x.count}
        )
        deaths = {factor for factor, balances in shared.items() if balances > 1}
        netted = {x: self._netted(x, deaths) for x in self.balances}
        gains = {balance: with_remainders(found) for balance, found in netted.items()}
        gained = {x.counts for found in gains.values() for x in found if not x.is_negative}
        return [
            self._entry(balance, -term)
            for balance, found in gains.items()
            for term in with_remainders([-x for x in found], gained)
        ]

    def _netted(self, balance: _Balance, deaths: set[Expr]) -> list[Term]:
        row, netted = balance.row, list[Term]()
        for counts in dict.fromkeys(term.counts for term in self._terms[balance]):
            alike = [term for term in self._terms[balance] if term.counts == counts]
            if len({term.is_negative for term in alike}) == 1:
                netted += alike
            elif row.losses:
                netted.append(-joined((-term for term in alike), counts))
            elif self._stops_without(alike[0], row):
                netted += with_shares(alike, deaths)
            else:
                netted.append(joined(alike, counts))
        return [term for term in netted if term.factor != 0]

    def _entry(self, balance: _Balance, term: Term, whole: _Entry | None = None) -> _Entry:
        """In a gain, a negative term that goes on without the compartment is only fewer births."""
        row = balance.row
        is_loss = term.is_negative and bool(row.losses or self._stops_without(term, row))
        return _Entry(balance, -term if is_loss else term, is_loss, whole)

    def _pair(self, entries: Sequence[_Entry]) -> None:
        """A gain that two compartments could both have lost stays a gain."""
        gains = [x for x in entries if not (x.is_loss or x.term.is_negative or self._is_birth(x))]
        losses: dict[object, list[_Entry]] = {}
        for entry in entries:
            if entry.is_loss and self._stops_without(entry.term, entry.balance.row):
                losses.setdefault((entry.balance.side, entry.term.counts), []).append(entry)
        claims = [
            (lost, taken)
            for lost in losses.values()
            for taken in self._claims(lost, [x for x in gains if _could_follow(lost[0], x)])
        ]
        wanted = Counter(gain for _, taken in claims for gain in taken)
        for lost in losses.values():
            own = (x for by, x in claims if by is lost and all(wanted[gain] == 1 for gain in x))
            if taken := list(itertools.chain(*own)):
                self._settle(lost, taken)

    def _settle(self, lost: list[_Entry], taken: list[_Entry]) -> None:
        first = lost[0]
        rest = joined([*(x.term for x in lost), *(-x.term for x in taken)], first.term.counts)
        self._moves += [(first.balance, gain) for gain in taken]
        self._entries = [x for x in self._entries if x not in (*lost, *taken)]
        self._entries += [_Entry(first.balance, rest, True, first.whole)] * (rest.factor != 0)

    def _pair_pieces(self) -> None:
        """S * (r - beta * I) holds a loss that may be another's gain. If not, it stays whole."""
        parts = {x: found for x in self._entries if len(found := pieces(x.term)) > 1}
        opened = {
            whole: [self._entry(whole.balance, -x if whole.is_loss else x, whole) for x in found]
            for whole, found in parts.items()
        }
        self._entries = [part for x in self._entries for part in opened.get(x, [x])]
        self._pair([entry for entry in self._entries if opened and not entry.term.count])
        for whole, before in opened.items():
            left = [entry for entry in self._entries if entry.whole is whole]
            if left == before:
                self._entries = [*(x for x in self._entries if x not in left), whole]

    def _is_birth(self, gain: _Entry) -> bool:
        """In mu * (S + I + R), the term mu * I is not the dead who come back as S."""
        rates, row = self._coefficients(gain.term).items(), gain.balance.row
        if not gain.term.count or self._stops_without(gain.term, row):
            return False
        own = (x for x in self._terms[gain.balance] if x.count and self._stops_without(x, row))
        return any(rates & self._coefficients(x).items() for x in own if not x.is_negative)

    def _claims(self, lost: list[_Entry], gains: list[_Entry]) -> Iterator[Sequence[_Entry]]:
        """Sets of gains, each of which equals a part of the losses."""
        parts = [self._coefficients(entry.term) for entry in lost]
        rates = {gain: self._coefficients(gain.term) for gain in gains}
        is_one_number = all(x.term.count and x.balance.row.flow for x in lost)
        for rivals in _sharing_products(rates):
            sizes = range(1, len(rivals) + 1) if len(rivals) <= _MOST_RIVALS else (1, len(rivals))
            equal = [
                chosen
                for size in sizes
                for chosen in itertools.combinations(rivals, size)
                if any(_is_part(added(rates[x] for x in chosen), y) for y in (*parts, added(parts)))
            ]
            # A running total has the same gain as the compartment that it counts, and no exit.
            ranks = [(sum(x.balance.pool[0] in self._left for x in c), len(c)) for c in equal]
            if equal and ranks.count(max(ranks)) == 1:
                yield equal[ranks.index(max(ranks))]
            elif not equal and self._in_part and is_one_number:
                small = [gain for gain in rivals if _fits(rates[gain], added(parts))]
                if _fits(added(rates[gain] for gain in small), added(parts)):
                    yield small

    def rows(self, balance: _Balance) -> list[Transition] | None:
        """None if it stays as written."""
        row, pool = balance.row, balance.pool
        entries = [entry for entry in self._entries if entry.balance is balance]
        is_whole = {*entries} == {x for x in self._written if x.balance is balance}
        lost, gained = ([x.term for x in entries if x.is_loss == s] for s in (True, False))
        if is_whole and (not gained if row.losses else not lost and len(gained) <= 1):
            return None
        base = replace(row, share=S.One, losses=(), gains=())
        is_net = any(term.is_negative for term in gained)
        births = replace(base, gains=((pool[0], 1),), flow=Flow((), pool))
        deaths = replace(base, name=None, rate=total(lost), flow=Flow(pool, ()))
        moves = [(source, gain) for source, gain in self._moves if gain.balance is balance]
        return [
            *itertools.chain(*itertools.starmap(self._move, moves)),
            *(replace(births, rate=total(x)) for x in ([gained] if is_net else zip(gained))),
            *(replace(deaths, losses=((state, 1),)) for state in pool if lost),
        ]

    def _move(self, source: _Balance, gain: _Entry) -> Iterator[Transition]:
        row, (target,) = gain.balance.row, gain.balance.pool
        regroup = tuple(label for label in row.only if label not in source.row.only)
        can_reverse = len(source.pool) == 1 and not regroup
        for state in source.pool:
            yield replace(
                row,
                label=row.name or f"{self._compartment(source.row)} -> {self._compartment(row)}",
                losses=((state, 1),),
                gains=((target, 1),),
                rate=gain.term.amount,
                share=S.One,
                only=source.row.only,
                regroup=regroup,
                flow=Flow(source.pool, (target,) if can_reverse else None),
            )

    def both_ways(self, row: Transition) -> list[Transition]:
        """A net flow between two compartments, as one flow in each direction."""
        is_move = [[n for _, n in side] for side in (row.losses, row.gains)] == [[1], [1]]
        if not (is_move and row.flow and row.flow.back_pool and self._is_definite(row)):
            return [row]
        found = terms(row.rate)
        back = [x for x in found if x.is_negative and not self._stops_without(x, row)]
        if not (back := [x for x in back if self._stops_without(x, row, row.target)]):
            return [row]
        ends = (self._compartment(row, state) for state in (row.target, row.source))
        return [
            replace(row, rate=total(x for x in found if x not in back)),
            replace(
                row,
                name=None,
                label=" -> ".join(ends),
                losses=row.gains,
                gains=row.losses,
                rate=-total(back),
                flow=Flow(row.flow.back_pool, row.flow.pool),
            ),
        ]


def _could_follow(loss: _Entry, gain: _Entry) -> bool:
    """A move may change the compartment and the groups, and not the disease or the patch."""
    before, after = (dict(entry.balance.row.only) for entry in (loss, gain))
    return (
        gain.term.counts == loss.term.counts
        and gain.balance.row.changes == loss.balance.row.changes
        and (before.keys(), before.get(PATCH)) == (after.keys(), after.get(PATCH))
        and (before != after or gain.balance.pool[0] not in loss.balance.pool)
    )


def _sharing_products(rates: dict[_Entry, Polynomial]) -> list[list[_Entry]]:
    """The gains in sets, such that no two sets have a product of parameters in common."""
    found: list[list[_Entry]] = []
    for gain, rate in rates.items():
        near = [x for x in found if any(rate.keys() & rates[other].keys() for other in x)]
        found = [*(x for x in found if x not in near), [*itertools.chain(*near), gain]]
    return found


def _is_part(part: Polynomial, whole: Polynomial) -> bool:
    same = (math.isclose(n, whole.get(product, 0), rel_tol=1e-12) for product, n in part.items())
    return any(n > 0 for n in part.values()) and all(same)


def _fits(part: Polynomial, whole: Polynomial) -> bool:
    return all(0 < n <= whole.get(product, 0) for product, n in part.items())
