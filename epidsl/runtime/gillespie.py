"""Exact events in NumPy: Gillespie's direct method, with all the runs side by side."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from epidsl.runtime.arrays import Array
from epidsl.runtime.checks import Stalled
from epidsl.runtime.ensemble import Ensemble, Method

if TYPE_CHECKING:
    from epidsl.runtime.edges import Edges


class Gillespie(Method):
    """`rates` gives those of the events, and for each of `journeys` its shares along the edges.

    `effects` says what each event does to the rows of the state. `regrouping` has the same for the
    group that the person joins, and which group that is. Journeys are the last events.
    """

    is_random = True

    def __init__(
        self,
        rates: Callable[..., tuple[Array, Sequence[Array]]],
        effects: Array,
        regrouping: tuple[Array, Array] | None = None,
        journeys: Sequence[tuple[Edges, int]] = (),
        bounds: Callable[..., tuple[Array, Array]] | None = None,
        conditions: Any = None,
    ) -> None:
        self.rates, self.effects, self.regrouping = rates, effects, regrouping
        self.journeys, self.bounds, self.conditions = journeys, bounds, conditions

    def advance(self, ensemble: Ensemble, stop: float, times: Array) -> Array:
        state = ensemble.state = np.ascontiguousarray(ensemble.state)
        rng, runs = ensemble.rng, len(ensemble)
        history, t = np.empty((*state.shape[:-1], len(times), runs)), np.full(runs, ensemble.t)
        for row, end in enumerate([*times, stop]):
            width, crawled = end - t, np.zeros(runs)
            while (t < end).any():
                if self.bounds:
                    t, most, is_proposed = self._propose(ensemble, t, end, width, crawled)
                rates, shares = self.rates(t, state, ensemble.p)
                cumulative = np.maximum(rates, 0).reshape(-1, runs).cumsum(axis=0)
                if self.bounds:
                    pick = rng.random(runs) * most
                    (active,) = np.nonzero(is_proposed & (pick < cumulative[-1]))
                else:
                    t = np.minimum(t + rng.standard_exponential(runs) / np.abs(cumulative[-1]), end)
                    pick = rng.random(runs) * cumulative[-1]
                    (active,) = np.nonzero(t < end)
                self._apply(ensemble, (cumulative <= pick).sum(axis=0)[active], active, shares)
                ensemble.react(t, stop)
            if row < len(times):
                history[..., row, :] = state
            ensemble.progress(end)
        return history

    def _propose(
        self, ensemble: Ensemble, t: Array, end: float, width: Array, crawled: Array
    ) -> tuple[Array, Array, Array]:
        """Thinning: times at a rate that bounds the true one. It adapts `width` and `crawled`."""
        assert self.bounds
        until, t_end = ensemble.settings.until, np.minimum(t + width, end)
        most, undecided = self.bounds(t, t_end, ensemble.state, ensemble.p)
        is_tiny = width <= 1e-13 * until
        is_narrow = is_tiny | ((most * (t_end - t) <= 8) & (undecided == 0))
        most = np.where(np.isfinite(most), np.maximum(most, 0), 0.0)
        t_event = t + ensemble.rng.standard_exponential(len(t)) / most
        crawled[:] = np.where(is_tiny & (t < end), crawled + 1, crawled * ~is_narrow)
        if crawled.max() > 1000:
            raise Stalled(f"the rates grow without bound at time {t[crawled.argmax()]:g}")
        growth = np.where(is_narrow, np.where(most * width < 2, 2, 1), 0.5)
        width[:] = np.minimum(width * growth, until)
        t = np.where(is_narrow, np.minimum(t_event, t_end), t)
        return t, most, is_narrow & (t_event < t_end)

    def _apply(
        self, ensemble: Ensemble, chosen: Array, active: Array, shares: Sequence[Array]
    ) -> None:
        state = ensemble.state
        if state.ndim == 2:
            state[:, active] += self.effects[chosen].T
            return
        cells = state.reshape(len(state), -1, len(ensemble))
        event, cell = np.divmod(chosen, cells.shape[1])
        cells[:, cell, active] += self.effects[event].T
        if self.regrouping:
            effects, joined = self.regrouping
            group = cell % joined.shape[1]
            cells[:, cell - group + joined[event, group], active] += effects[event].T
        for i, (edges, row) in enumerate(self.journeys):
            if (goes := event == len(self.effects) - len(self.journeys) + i).any():
                leaving = np.zeros(state.shape[1:])
                leaving.reshape(-1, len(ensemble))[cell[goes], active[goes]] = 1
                state[row] += edges.deliver(edges.send(ensemble.rng, leaving, shares[i]))
