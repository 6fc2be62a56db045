"""The means and standard errors of the measures at one point of a sweep."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np

from epidsl.diagnostics import Code, error
from epidsl.experiments.experiment import Experiment
from epidsl.lowering.extinction import infected_states
from epidsl.runtime.arrays import Array
from epidsl.simulation.jobs import ALIVE, Arrays


@dataclass(frozen=True)
class Summary:
    """Each list has an entry for each measure."""

    runs: int  # that count: all of them, or the survivors
    means: list[float]
    errors: list[float]
    missing: list[int]  # of those runs, the ones in which the measure is NaN

    @classmethod
    def of_one_run(cls, values: list[float]) -> Self:
        return cls(1, values, [math.nan] * len(values), [int(math.isnan(x)) for x in values])


def check_survivors(experiment: Experiment) -> None:
    if not experiment.is_stochastic:
        message = f"the engine '{experiment.given['engine']}' is not stochastic, so no run dies out"
        raise error(Code.BAD_OPTION, message, hint="use the engine 'stochastic' with survivors")
    if not any(infected_states(experiment.inputs.model).values()):
        message = "counting survivors needs to know which compartments are infected"
        raise error(Code.NO_INFECTION, message)


def counted(arrays: Arrays, measure: str, survivors: bool) -> Array:
    values = np.atleast_1d(arrays[measure])
    return values[arrays[ALIVE]] if survivors else values


def mean_and_error(values: Array) -> tuple[float, float]:
    """The error of one value is unknown, not 0."""
    count = len(values)
    with np.errstate(all="ignore"):
        mean = values.mean() if count else np.nan
        # About the first value, so that runs that all agree have an error of exactly 0.
        spread = (values - values[0]).std(ddof=1) / np.sqrt(count) if count > 1 else np.nan
    return float(mean), float(spread)


def summarise(arrays: Arrays, measures: Sequence[str], survivors: bool) -> Summary:
    columns = [counted(arrays, name, survivors) for name in measures]
    means, errors = zip(*(mean_and_error(x[~np.isnan(x)]) for x in columns), strict=True)
    missing = [int(np.isnan(x).sum()) for x in columns]
    return Summary(len(columns[0]), list(means), list(errors), missing)
