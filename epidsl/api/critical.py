"""The critical point that users hold."""

import pandas as pd

from epidsl.display.scalar import Scalar
from epidsl.experiments.critical import Finding
from epidsl.experiments.means import mean_and_error
from epidsl.experiments.table import error_name


class CriticalPoint(Scalar):
    """Where a mean crosses a level. Get one from `Model.critical`."""

    def __init__(self, finding: Finding) -> None:
        self._finding, self._crossing = finding, finding.crossing

    def __float__(self) -> float:
        return float(self.value)

    @property
    def value(self) -> float:
        return self._crossing.value

    @property
    def low(self) -> float:
        """With `high`: the nearest values whose means are clearly on either side of the level."""
        return self._crossing.low

    @property
    def high(self) -> float:
        return self._crossing.high

    @property
    def seed(self) -> int | None:
        """None if nothing was random."""
        return self._finding.experiment.given["seed"]

    def to_dataframe(self) -> pd.DataFrame:
        """Each value that was tried, with its mean; if stochastic, also its error and runs."""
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
