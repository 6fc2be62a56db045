"""Running those points of a sweep that its checkpoint lacks."""

import itertools
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

from epidsl.diagnostics import ModelError
from epidsl.experiments.checkpoint import Checkpoint, Keep, keeping
from epidsl.experiments.dispatch import Outcome, Workers
from epidsl.experiments.experiment import SOLVED, Batch, Experiment, Trial
from epidsl.experiments.grid import Grid, following_options
from epidsl.experiments.means import Summary, summarise
from epidsl.parallel.pools import Progress
from epidsl.simulation.jobs import END

_BATCH = 250


class Work:
    def __init__(
        self, experiment: Experiment, grid: Grid, survivors: bool, saved: Checkpoint
    ) -> None:
        self._experiment, self._grid = experiment, grid
        self._survivors, self._saved = survivors, saved
        self._next = {a: b for chain in grid.chains() for a, b in itertools.pairwise(chain)}
        self._beyond_trials = 0  # points done, less the trials and batches that did them
        self.summaries: dict[int, Summary] = saved.summaries()
        self.failures: dict[int, ModelError] = {}

    def finish(self, workers: Workers, path: Path | None, progress: Progress) -> None:
        if not (left := len(self._grid) - len(self.summaries)):
            return

        def report(trials: float) -> None:
            progress((trials + self._beyond_trials) / left)

        first = [*self._batches()] if self._can_batch() else [*self._first_trials()]
        width = left if isinstance(first[0], Batch) else len(first)
        with (
            workers.dispatching(self._experiment, [*self._grid.axes], width, report) as dispatcher,
            keeping(path, self._saved) as keep,
        ):
            for trial in first:
                dispatcher.add(trial)
            for done, outcome in dispatcher.finished():
                if isinstance(done, Batch):
                    following = self._after_batch(done, outcome, keep)
                else:
                    following = self._after_trial(done, outcome, keep)
                for trial in following:
                    dispatcher.add(trial)

    def _can_batch(self) -> bool:
        experiment = self._experiment
        is_uniform = not following_options(experiment.inputs.model, self._grid, experiment.given)
        return is_uniform and experiment.takes_batches()

    def _batches(self) -> Iterator[Trial | Batch]:
        """Cut alike whatever is done already, so that resuming changes no number."""
        for start in range(0, len(self._grid), _BATCH):
            points = range(start, min(start + _BATCH, len(self._grid)))
            if any(point not in self.summaries for point in points):
                yield Batch({point: self._grid.values(point) for point in points})

    def _first_trials(self) -> Iterator[Trial | Batch]:
        """The first unfinished point of each chain."""
        for chain in self._grid.chains():
            if (done := sum(point in self.summaries for point in chain)) < len(chain):
                trial = Trial(chain[done], self._grid.values(chain[done]))
                if done:
                    last = chain[done - 1]
                    end, values = self._saved.end(last), self._grid.values(last)
                    trial = replace(trial, start_from=end, previous_values=values)
                yield trial

    def _after_trial(self, trial: Trial, outcome: Outcome, keep: Keep) -> list[Trial]:
        point = trial.stream
        if isinstance(outcome, ModelError):  # the next point starts where this one did
            self.failures[point] = outcome
        else:
            self.summaries[point] = summarise(outcome, self._experiment.measures, self._survivors)
            keep(point, self.summaries[point], end := outcome.get(END))
            trial = replace(trial, start_from=end, previous_values=trial.values)
        if (following := self._next.get(point)) is None:
            return []
        return [replace(trial, stream=following, values=self._grid.values(following))]

    def _after_batch(self, batch: Batch, outcome: Outcome, keep: Keep) -> list[Trial]:
        """A point that is stiff or faulty is then tried by itself."""
        alone, before = [], len(self.summaries)
        for i, (point, values) in enumerate(batch.points.items()):
            if point in self.summaries:
                continue
            if isinstance(outcome, ModelError) or not outcome[SOLVED][i]:
                alone.append(Trial(point, values))
            else:
                found = [float(outcome[name][i]) for name in self._experiment.measures]
                self.summaries[point] = Summary.of_one_run(found)
                keep(point, self.summaries[point], None)
        self._beyond_trials += len(self.summaries) - before - 1
        return alone
