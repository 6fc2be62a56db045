"""The arguments of the observations' distributions, put together from what a run records.

Series count events over intervals of their own, which may overlap. So a run records each count of
events, and each part of an argument that has none. The counts are then summed over the intervals.
"""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np
import sympy
from sympy import Expr

from epidsl.diagnostics import Code, error
from epidsl.inference.data import Intervals, Series
from epidsl.ir.functions import ShareOfPatches, evaluate
from epidsl.ir.symbols import Reference
from epidsl.model import description
from epidsl.model.description import Observation
from epidsl.model.references import Count, Tally, meanings
from epidsl.runtime.arrays import Array


class Schedule:
    """The intervals for which each series is to be predicted. A prediction is one flat array."""

    def __init__(self, wanted: Sequence[tuple[Series, Intervals]]) -> None:
        self.series, self.intervals = [x for x, _ in wanted], [x for _, x in wanted]
        counted = (own.begins for series, own in wanted if series.is_incidence)
        self.times = np.unique(np.concatenate([[0], *(x.ends for x in self.intervals), *counted]))
        self.ends = [self.times.searchsorted(own.ends) for own in self.intervals]
        self.begins = [self.times.searchsorted(own.begins) for own in self.intervals]

    def split(self, prediction: Array) -> Iterator[tuple[Series, Array]]:
        """For each series, by argument and interval. Any axes before the last come between."""
        start = 0
        for series, ends in zip(self.series, self.ends, strict=True):
            shape = len(series.distribution.arguments), len(ends)
            own = prediction[..., start : (start := start + shape[0] * shape[1])]
            yield series, np.moveaxis(own.reshape(*own.shape[:-1], *shape), -2, 0)


class Arguments:
    def __init__(self, observations: Sequence[Observation], axes: Sequence[str]) -> None:
        self._axes, self._parts = axes, dict[Expr, sympy.Dummy]()
        self.outputs: list[description.Series] = []
        self._formulas = {
            x: [self._formula(_unsplit(argument), x) for argument in x.distribution.arguments]
            for x in observations
        }
        self._positions = {symbol: i for i, symbol in enumerate(self._parts.values())}
        self._counts = {symbol for part, symbol in self._parts.items() if meanings(part, Tally)}
        self._shares = {symbol for part, symbol in self._parts.items() if not part.is_Symbol}

    def _formula(self, expr: Expr, observation: Observation) -> Expr:
        if not expr.free_symbols:
            return expr
        if meanings(expr, Tally) and not (expr.is_Symbol or isinstance(expr, ShareOfPatches)):
            return expr.func(*(self._formula(argument, observation) for argument in expr.args))
        if expr not in self._parts:
            self._parts[expr] = sympy.Dummy(real=True)
            name = f"part {len(self.outputs)}"
            self.outputs.append(description.Series(name, observation.distribution.place, expr))
        return self._parts[expr]

    @cached_property
    def _slopes(self) -> dict[Expr, dict[Expr, Expr]]:
        formulas = (formula for own in self._formulas.values() for formula in own)
        return {f: {x: f.diff(x) for x in sympy.ordered(f.free_symbols)} for f in formulas}

    def values(self, recorded: Array, schedule: Schedule) -> Array:
        """`recorded` is by part, time, and then the labels."""
        found = []
        for i, series in enumerate(schedule.series):
            parts = self._of_series(recorded, schedule, i)
            formulas, size = self._formulas[series.observation], len(schedule.ends[i])
            found += [np.broadcast_to(evaluate(x, parts.__getitem__), size) for x in formulas]
        return np.concatenate(found)

    def derivatives(self, recorded: Array, changes: Array, schedule: Schedule) -> Array:
        """By the chain rule. `changes` has a last axis more, and the result has it first."""
        found = []
        for i, series in enumerate(schedule.series):
            parts, moved = (self._of_series(x, schedule, i) for x in (recorded, changes))
            for formula in self._formulas[series.observation]:
                total = np.zeros((changes.shape[-1], len(schedule.ends[i])))
                for symbol, slope in self._slopes[formula].items():
                    change = moved[symbol].T
                    total += np.where(change == 0, 0, evaluate(slope, parts.__getitem__) * change)
                found.append(total)
        return np.concatenate(found, axis=1)

    def _of_series(self, recorded: Array, schedule: Schedule, i: int) -> dict[Expr, Array]:
        series, begins, ends = schedule.series[i], schedule.begins[i], schedule.ends[i]
        at = dict(zip(series.observation.axes, series.index, strict=True))
        labels: Any = tuple(at.get(axis, 0) for axis in self._axes)
        own, parts = recorded[:, :, *labels], {}
        for symbol in {x for f in self._formulas[series.observation] for x in f.free_symbols}:
            values = own[self._positions[symbol]]
            if symbol not in self._counts or (ends - begins == 1).all():
                parts[symbol] = values[ends]
            elif symbol in self._shares and (ends - begins > 1).any():
                message = (
                    "share_of_patches() cannot count events over intervals that overlap others"
                )
                raise error(Code.UNSUPPORTED, message, series.distribution.place, "remove it")
            else:
                so_far = np.cumsum(values, axis=0)
                parts[symbol] = so_far[ends] - so_far[begins]
        return parts


def _unsplit(expr: Expr) -> Expr:
    """Another series may need the run to be split by an axis. These counts keep their own."""
    counts = (x for x in expr.atoms(Reference) if isinstance(x.meaning, Count | Tally))
    return expr.xreplace({x: Reference(x.name, replace(x.meaning, is_total=True)) for x in counts})
