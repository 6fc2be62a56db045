"""How two results differ, if they do. A result holds each column by time, cell and run."""

import numpy as np
from scipy.stats import norm

RETEST_SIZE = 5  # times as many runs as the first test
RETEST_ERRORS = 5  # standard errors: by chance, one suspect in three million is confirmed


def between_numbers(found, expected, tolerance=2e-5):
    for name, values in expected.items():
        wrong = ~np.isclose(found[name], values, rtol=tolerance, atol=tolerance)
        if wrong.any():
            time, cell, _ = place = tuple(np.argwhere(wrong)[0])
            return f"{name}, output {time}, cell {cell}: {found[name][place]} for {values[place]}"
    return None


def statistics(result):
    """What is averaged over the runs. The first family has the most power to show a wrong rate."""
    totals = {name: x.sum(1) for name, x in result.items()}
    means = {f"{name}, output {t}": row for name, x in totals.items() for t, row in enumerate(x)}
    means |= {f"{name}, summed over time": x.sum(0) for name, x in totals.items()}
    cells, products = {}, {}
    for name, x in result.items():
        for time, cell in np.ndindex(x.shape[:2]):
            cells[f"{name}, output {time}, cell {cell}"] = x[time, cell]
            cells[f"{name} squared, output {time}, cell {cell}"] = x[time, cell] ** 2
    # Around the mean, so that these show a wrong spread or correlation and nothing else.
    centred = {name: x - x.mean(1, keepdims=True) for name, x in totals.items()}
    for one, x in centred.items():
        for other, y in centred.items():
            if one <= other:
                for time in (1, len(x) - 1):
                    products[f"covariance of {one} and {other}, output {time}"] = x[time] * y[time]
    return means, cells, products


def errors(found, expected):
    """For each family of statistics, how many standard errors apart the two samples are."""
    if next(iter(found.values())).shape[-1] == 1:
        families = [(statistics(found)[0], statistics(expected)[0])]  # a mean has no spread
    else:
        families = zip(statistics(found), statistics(expected), strict=True)
    for ours, theirs in families:
        family = {}
        for name, y in theirs.items():
            x = ours[name]
            # The floor is one person in one run, so that what is very rare raises no alarm.
            error = np.sqrt(x.var() / len(x) + y.var() / len(y)) + 1 / len(y)
            family[name] = (
                np.nan_to_num((x.mean() - y.mean()) / error, nan=99),
                x.mean(),
                y.mean(),
            )
        yield family


def between_samples(found, expected, runs):
    """Both take a number of runs and a seed. A suspect must stand out again in new samples."""
    suspects = {
        name: np.sign(z)
        for family in errors(found(runs, 1), expected(runs, 1))
        for limit in [norm.isf(0.05 / len(family))]
        for name, (z, _, _) in family.items()
        if abs(z) > limit
    }
    if not suspects:
        return None
    runs *= RETEST_SIZE
    for family in errors(found(runs, 2), expected(runs, 2)):
        again = {name: x for name, x in family.items() if name in suspects}
        for name, (z, ours, theirs) in sorted(again.items(), key=lambda x: -abs(x[1][0])):
            if z * suspects[name] > RETEST_ERRORS:
                return f"{name}: {ours:.4g} for {theirs:.4g}, {abs(z):.0f} standard errors away"
    return None
