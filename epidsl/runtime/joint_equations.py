"""Differential equations of many runs as one system, for runs that need the same steps."""

import numpy as np
from scipy.integrate import DOP853

from epidsl.runtime.arrays import Array, Parameters
from epidsl.runtime.ensemble import Ensemble
from epidsl.runtime.equations import Equations


class JointEquations(Equations):
    """`derivatives` takes all the runs at once. They share breakpoints, and have no 'when'."""

    solved = slice(None)
    # LSODA restarts slowly, and would estimate a large Jacobian even where little is stiff.
    first_methods = (DOP853,)

    def for_one_run(self, p: Parameters, run: int = 0) -> Parameters:
        return p

    def advance(self, ensemble: Ensemble, stop: float, times: Array) -> Array:
        history = np.empty((*ensemble.state.shape, len(times)))
        self._solve(ensemble, stop, times, history)
        return np.moveaxis(history, -1, -2)
