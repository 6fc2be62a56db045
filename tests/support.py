"""What tests share: models from text, statistical assertions, and a master equation."""

import warnings
from pathlib import Path

import numpy as np
import pytest
import scipy.sparse
import scipy.sparse.linalg
import scipy.stats

import epidsl

ROOT = Path(__file__).resolve().parent.parent
SHARED = ROOT.parent / "shared"
needs_shared = pytest.mark.skipif(not SHARED.is_dir(), reason="the shared data is absent")


def model(text, folder="."):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", epidsl.ModelWarning)
        return epidsl.parse(text, folder)


def run(text, **options):
    return model(text).run(**options).data


def refusal(action, *args, **options):
    with pytest.raises(epidsl.ModelError) as caught:
        action(*args, **options)
    return str(caught.value)


def assert_mean(samples, expected, sigmas=4.5):
    samples = np.asarray(samples, dtype=float)
    error = samples.std(axis=0, ddof=1) / np.sqrt(len(samples))
    gap = np.abs(samples.mean(axis=0) - expected)
    assert np.all(gap <= sigmas * error + 1e-9), f"{samples.mean(axis=0)} ± {error}, not {expected}"


def assert_distribution(samples, chances):
    """A chi-square test of whole numbers against {value: chance}, with the rare values pooled."""
    values, counts = np.unique(np.asarray(samples), return_counts=True)
    seen = dict(zip(values.tolist(), counts.tolist(), strict=True))
    assert all(chances.get(value, 0) > 0 for value in seen), "an impossible value was drawn"
    observed, expected = [0], [0.0]
    for value in sorted(chances):
        if expected[-1] >= 10:
            observed.append(0)
            expected.append(0.0)
        observed[-1] += seen.get(value, 0)
        expected[-1] += chances[value] * counts.sum()
    if expected[-1] < 10:
        observed[-2:], expected[-2:] = [sum(observed[-2:])], [sum(expected[-2:])]
    assert len(expected) > 1, "too few samples to tell anything"
    statistic = sum((o - e) ** 2 / e for o, e in zip(observed, expected, strict=True))
    assert scipy.stats.chi2.sf(statistic, len(expected) - 1) > 1e-4


def pmf(distribution, most):
    return dict(enumerate(distribution.pmf(np.arange(most + 1))))


def master_equation(start, jumps, time):
    """{state: chance} at a time, where jumps(state) yields each next state with its rate."""
    states, positions, entries = [start], {start: 0}, []
    for position, state in enumerate(states):
        for following, rate in jumps(state):
            if rate > 0:
                if positions.setdefault(following, len(states)) == len(states):
                    states.append(following)
                entries += [(positions[following], position, rate), (position, position, -rate)]
    rows, columns, rates = zip(*entries or [(0, 0, 0.0)], strict=True)
    generator = scipy.sparse.csc_array((rates, (rows, columns)), shape=(len(states),) * 2)
    chances = scipy.sparse.linalg.expm_multiply(generator * time, np.eye(1, len(states))[0])
    return dict(zip(states, chances, strict=True))


def marginal(chances, value_of):
    found = {}
    for state, chance in chances.items():
        found[value_of(state)] = found.get(value_of(state), 0) + chance
    return found


def warnings_of(action, *args, **options):
    with warnings.catch_warnings(record=True, action="always") as caught:
        action(*args, **options)
    return [str(x.message) for x in caught if isinstance(x.message, epidsl.ModelWarning)]
