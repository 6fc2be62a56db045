"""The posterior distribution, from emcee's ensemble sampler."""

import warnings
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import stats

from epidsl.diagnostics import Code, Diagnostic, error
from epidsl.inference.fit_checks import fit_warning
from epidsl.inference.likelihood import Evaluation
from epidsl.model.description import Distribution
from epidsl.runtime.arrays import Array
from epidsl.structure.values import StartValues

_ROUND = 100  # steps between looks at the diagnostics
_MAX_STEPS = 5000
_ENOUGH_DRAWS = 400  # effective ones, in the bulk and in the tails
_MAX_R_HAT = 1.05
_WARM_UP = 0.25

_PRIORS: dict[str, Callable[[float, float], Any]] = {
    "normal": stats.norm,
    "lognormal": lambda mean, sd: stats.lognorm(sd, scale=np.exp(mean)),
    "gamma": lambda shape, rate: stats.gamma(shape, scale=np.divide(1, rate)),
    "beta": stats.beta,
}


@dataclass(frozen=True)
class Chains:
    points: Array  # in the cube, after the warm-up, with the walkers together
    inference_data: Any
    diagnostics: dict[str, dict[str, float]]

    def warnings(self) -> Iterator[Diagnostic]:
        for name, found in self.diagnostics.items():
            draws = min(found["ess_bulk"], found["ess_tail"])
            if not (draws >= _ENOUGH_DRAWS and found["r_hat"] <= _MAX_R_HAT):
                figures = f"r_hat is {found['r_hat']:.3g}, with {draws:.0f} effective draws"
                message = f"the sampler has not converged for '{name}': {figures}"
                yield fit_warning(message, None, "take more steps, or narrow the bounds or priors")


def frozen_priors(priors: Mapping[str, Distribution], values: StartValues) -> dict[str, Any]:
    frozen = {}
    for name, prior in priors.items():
        with np.errstate(all="ignore"):
            frozen[name] = _PRIORS[prior.family](*map(values.number, prior.arguments))
            if not np.isfinite(frozen[name].median()):
                message = f"the prior of '{name}' has an argument out of range"
                raise error(Code.BAD_VALUE, message, prior.place, "give a shape or spread above 0")
    return frozen


def sample(
    best: Evaluation,
    priors: Mapping[str, Any],
    steps: int | None,
    seed: int,
    progress: Callable[[float], None],
) -> Chains:
    """With no `steps`, until the diagnostics pass."""
    import emcee

    rng, log_posterior = np.random.default_rng(seed), _log_posterior(best, priors)
    size, most = len(best.point), steps or _MAX_STEPS
    walkers = np.array([_near(best, log_posterior, rng) for _ in range(max(16, 4 * size))])
    moves = [(emcee.moves.DEMove(sigma=0.1), 0.8), (emcee.moves.StretchMove(), 0.2)]
    sampler = emcee.EnsembleSampler(len(walkers), size, log_posterior, moves=moves)
    legacy = np.random.RandomState(rng.integers(2**32))  # the only kind that emcee takes
    state = emcee.State(walkers, random_state=legacy.get_state())
    for _ in sampler.sample(state, iterations=most, skip_initial_state_check=True):
        done = sampler.iteration
        progress(done / most)
        if steps is None and done % _ROUND == 0 and not any(_chains(best, sampler).warnings()):
            break
    return _chains(best, sampler)


def _log_posterior(best: Evaluation, priors: Mapping[str, Any]) -> Callable[[Array], float]:
    """A density on the cube. The sd of least squares is integrated out, under the prior 1 / sd."""
    likelihood, space = best.likelihood, best.likelihood.space

    def log_posterior(point: Array) -> float:
        if not ((point > 0) & (point < 1)).all():
            return -np.inf
        pairs = zip(space.unknowns, space.values(point), strict=True)
        prior = sum(
            priors[x.parameter].logpdf(value) for x, value in pairs if x.parameter in priors
        )
        return float(prior + np.log(space.slopes(point)).sum() - likelihood.at(point).misfit)

    return log_posterior


def _near(best: Evaluation, density: Callable[[Array], float], rng: np.random.Generator) -> Array:
    """A walker's start. It is drawn ever closer until it is no longer far down a slope."""
    for scale in 0.8 ** np.arange(100):
        point = best.point + scale * best.spread @ rng.standard_normal(len(best.point))
        point = 1 - abs(1 - abs(point))  # reflected at the bounds
        if np.isfinite(density(point)):
            if best.likelihood.at(point).misfit < best.misfit + 5 + len(point):
                return point
    hint = "widen the priors, or narrow the bounds to the values that the priors allow"
    raise error(Code.NOT_FITTED, "the priors rule out the values that fit the data", hint=hint)


def _chains(best: Evaluation, sampler: Any) -> Chains:
    with warnings.catch_warnings(action="ignore"):  # of its next release, and of short chains
        import arviz

        space, warm_up = best.likelihood.space, int(_WARM_UP * sampler.iteration)
        points = sampler.get_chain(discard=warm_up).swapaxes(0, 1)
        values = np.apply_along_axis(space.values, -1, points)
        draws = {unknown.name: values[..., i] for i, unknown in enumerate(space.unknowns)}
        diagnostics = {
            name: {
                "r_hat": float(arviz.rhat(own)),
                "ess_bulk": float(arviz.ess(own, method="bulk")),
                "ess_tail": float(arviz.ess(own, method="tail", prob=(0.05, 0.95))),
            }
            for name, own in draws.items()
        }
        is_old = arviz.__version__.startswith("0.")
        data = arviz.from_dict(draws if is_old else {"posterior": draws})
    return Chains(points.reshape(-1, len(space)), data, diagnostics)
