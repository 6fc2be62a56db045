"""The critical point that users hold."""

import pandas as pd

from epidsl.display.scalar import Scalar
from epidsl.experiments.critical import Finding
from epidsl.experiments.means import mean_and_error
from epidsl.experiments.table import error_name


class CriticalPoint(Scalar):
    """The value of a parameter at which the mean of a measure crosses a level.

    Get one from `Model.critical`. You can use it as a number, as you can a `Formula`.

    Examples
    --------
    >>> point = epidsl.load("sir").critical("beta", between="0.2:0.5", measure="size", level=0.9)
    >>> f"{point:.3f}", point.low <= point.value <= point.high, point.seed
    ('0.256', True, None)
    """

    def __init__(self, finding: Finding) -> None:
        self._finding, self._crossing = finding, finding.crossing

    def __float__(self) -> float:
        return float(self.value)

    @property
    def value(self) -> float:
        """The best estimate of the crossing."""
        return self._crossing.value

    @property
    def low(self) -> float:
        """The nearest value below the crossing whose mean is clearly on one side of the level."""
        return self._crossing.low

    @property
    def high(self) -> float:
        """The nearest value above the crossing whose mean is clearly on the other side."""
        return self._crossing.high

    @property
    def seed(self) -> int | None:
        """The seed of the runs, or None if nothing was random."""
        return self._finding.experiment.given["seed"]

    def to_dataframe(self) -> pd.DataFrame:
        """List the values that were tried.

        Returns
        -------
        pandas.DataFrame
            Each value with its mean. A stochastic engine adds the standard error and the runs.

        Examples
        --------
        >>> model = epidsl.load("sir")
        >>> point = model.critical("beta", between=(0.2, 0.5), measure="size", level=0.9)
        >>> list(point.to_dataframe())
        ['beta', 'size']
        """
        finding = self._finding
        rows = [(x.at, *mean_and_error(x.values), len(x.values)) for x in self._crossing.probes]
        names = [finding.parameter, finding.measure, error_name(finding.measure), "runs"]
        frame = pd.DataFrame(rows, columns=names)
        return frame if finding.experiment.is_stochastic else frame.iloc[:, :2]

    def __repr__(self) -> str:
        finding, probes = self._finding, self._crossing.probes
        experiment, digits = finding.experiment, 4 if finding.experiment.is_stochastic else 7
        how = [f"engine {experiment.given['engine']}", f"{len(probes)} values tried"]
        if experiment.is_stochastic:
            how.append(f"{sum(len(probe.values) for probe in probes):,} runs")
        how += [] if self.seed is None else [f"seed {self.seed}"]
        return (
            f"{finding.measure} crosses {finding.level:g} at {finding.parameter} = "
            f"{self.value:.{digits}g}, between {self.low:.{digits}g} and {self.high:.{digits}g}"
            f"{' (95% or more)' * experiment.is_stochastic}\n{', '.join(how)}"
        )
