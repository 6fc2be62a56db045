"""The value of a parameter at which the mean of a measure crosses a level."""

import itertools
import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from epidsl.diagnostics import Code, ModelError, error, listing, suggest
from epidsl.experiments.bisection import FEWEST_RUNS, Crossing, Search, find_crossing
from epidsl.experiments.dispatch import Workers
from epidsl.experiments.experiment import Experiment, Trial, set_up
from epidsl.experiments.grid import described, parameter_name
from epidsl.experiments.means import check_survivors, counted
from epidsl.lowering.engines import is_stochastic
from epidsl.model.constants import constant_value
from epidsl.parallel.pools import Progress
from epidsl.runtime.arrays import Array
from epidsl.simulation.backends import Compiler
from epidsl.simulation.options import resolve
from epidsl.structure.inputs import Inputs

_USUAL_RUNS = 400
_USUAL_TRIALS = 20


@dataclass(frozen=True)
class Question:
    parameter: str
    between: Any
    measure: str | None
    level: Any
    tolerance: Any
    log: bool
    whole: bool
    survivors: bool
    options: Mapping[str, Any]


@dataclass(frozen=True)
class Finding:
    parameter: str
    measure: str
    level: float
    crossing: Crossing
    experiment: Experiment
    left_out: int  # runs in which the measure was NaN


def critical(
    inputs: Inputs, compiler: Compiler, question: Question, workers: Workers, progress: Progress
) -> Finding:
    name, search = parameter_name(inputs, question.parameter), _search(inputs, question)
    given = {**question.options, "runs": search.most_runs}
    corners = [{name: search.high}, {name: search.low}]
    experiment = set_up(inputs, compiler, given, corners, _USUAL_TRIALS // 2)
    measure = _measure(experiment.measures, question.measure)
    if question.survivors:
        check_survivors(experiment)
    streams, left_out = itertools.count(), 0

    def report(trials: float) -> None:
        progress(trials / (trials + _USUAL_TRIALS / 2))  # how many it takes is not known ahead

    with workers.dispatching(experiment, [name], 1, report) as dispatcher:

        def sample(at: float, runs: int) -> Array:
            nonlocal left_out
            dispatcher.add(Trial(next(streams), {name: at}, runs=runs))
            ((_, outcome),) = dispatcher.finished()
            if isinstance(outcome, ModelError):
                raise _located(outcome, described({name: at}))
            values = counted(outcome, measure, question.survivors)
            left_out += int(np.isnan(values).sum())
            return values[~np.isnan(values)]

        crossing = find_crossing(search, sample)
    return Finding(name, measure, search.level, crossing, experiment, left_out)


def _located(fault: ModelError, where: str) -> ModelError:
    return ModelError([replace(x, message=f"with {where}: {x.message}") for x in fault.diagnostics])


def _measure(known: list[str], name: str | None) -> str:
    if name in known or (name is None and len(known) == 1):
        return name or known[0]
    hint = suggest(name or "", known, f"choose from {listing(known)}")
    if name is None:
        raise error(Code.BAD_OPTION, "the model has several measures", hint=hint)
    raise error(Code.UNKNOWN_NAME, f"unknown measure '{name}'", hint=hint)


def _number(given: Any, what: str) -> float:
    try:
        value = float(constant_value(given, what) if isinstance(given, str) else given)
    except (TypeError, ValueError):
        value = math.nan
    if not math.isfinite(value):
        raise error(Code.BAD_OPTION, f"{what} cannot be {given!r:.60}", hint="give a number")
    return value


def _range(question: Question) -> list[float]:
    between = question.between
    parts = between.split(":") if isinstance(between, str) else np.ravel(between).tolist()
    ends = sorted({_number(part, "an end of the range") for part in parts})
    if len(parts) != 2 or len(ends) != 2:
        hint = "give two different values, such as 0.1:0.5"
    elif question.log and ends[0] <= 0:
        hint = "on a logarithmic scale, both ends must be above 0"
    elif question.whole and any(end % 1 for end in ends):
        hint = "give whole numbers"
    else:
        return ends
    raise error(Code.BAD_OPTION, f"cannot search between {between!r:.60}", hint=hint)


def _search(inputs: Inputs, question: Question) -> Search:
    options, runs = resolve(inputs, question.options), None
    if is_stochastic(options.engine):
        is_given = question.options.get("runs") is not None
        runs = options.runs if is_given else max(options.runs, _USUAL_RUNS)
        if runs < FEWEST_RUNS // 2:
            message = f"{runs} runs are too few to tell whether a mean is above or below the level"
            raise error(Code.BAD_OPTION, message, hint=f"allow {FEWEST_RUNS // 2} or more")
    low, high = _range(question)
    level = _number(question.level, "the level")
    search = Search(low, high, level, 0, runs, question.log, question.whole)
    if question.tolerance is None:
        share = 0 if question.whole else 1e-3 if runs else 1e-6
        return replace(search, tolerance=share * search.gap(low, high))
    if (tolerance := _number(question.tolerance, "the tolerance")) <= 0:
        raise error(Code.BAD_OPTION, "the tolerance must be above 0", hint="give a number above 0")
    return replace(search, tolerance=tolerance)
