"""A whole fit: from a model and its data to estimates, intervals and warnings."""

import secrets
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from epidsl.analysis.numeric.pairwise import study_class
from epidsl.diagnostics import Code, Diagnostic, ModelError, error
from epidsl.inference import fit_checks, profiles, sampling
from epidsl.inference.arguments import Schedule
from epidsl.inference.data import read_data
from epidsl.inference.likelihood import Evaluation, Likelihood, is_least_squares
from epidsl.inference.prediction import Predictor
from epidsl.inference.search import in_one_cube, polish, search
from epidsl.inference.space import Space, check_fixed
from epidsl.lowering.engines import Method, default_engine, is_stochastic, method_of
from epidsl.model.description import Fit
from epidsl.runtime.arrays import Array
from epidsl.simulation.options import Options, resolve, seeded
from epidsl.structure.inputs import Inputs
from epidsl.structure.values import StartValues
from epidsl.structure.variants import with_parameters

_R0_DRAWS = 1000
_MAX_RESTARTS = 10
_QUANTILES = (0.5, (1 - profiles.LEVEL) / 2, (1 + profiles.LEVEL) / 2)

Progress = Callable[[float], None]


class Estimate(NamedTuple):
    """A fitted value with its 95% interval, as in `FitResult.estimates`.

    It is a named tuple. `float()`, `round()` and a format such as ".2f" use its `value`.

    Attributes
    ----------
    value : float
        The most likely value, or for MCMC the median.
    low, high : float
        The ends of the interval.

    Examples
    --------
    >>> r0 = epidsl.Estimate(value=3.764, low=3.508, high=4.037)
    >>> f"{r0:.1f} ({r0.low:.1f} to {r0.high:.1f})"
    '3.8 (3.5 to 4.0)'
    """

    value: float
    low: float
    high: float

    def __float__(self) -> float:
        return float(self.value)

    def __round__(self, digits: int | None = None) -> float:
        return round(float(self), digits)

    def __format__(self, spec: str) -> str:
        return format(self.value, spec) if spec else str(self)


@dataclass(frozen=True)
class Findings:
    best: Evaluation  # the likeliest point, whatever the method
    point: Array  # that of the estimates
    estimates: Mapping[str, Estimate]
    r0: Estimate | None
    warnings: tuple[Diagnostic, ...]
    seed: int
    chains: sampling.Chains | None = None

    @property
    def is_quadratic(self) -> bool:
        """Whether the intervals and bands come from the curvature at the optimum."""
        return not self.chains and len(self.point) > profiles.MOST_PROFILED

    @property
    def aic(self) -> float:
        return 2 * (self.best.misfit + _unknown_count(self.best.likelihood))


def _unknown_count(likelihood: Likelihood) -> int:
    """The sd of least squares is one too."""
    return len(likelihood.space) + any(map(is_least_squares, likelihood.data.series))


class Problem:
    def __init__(self, inputs: Inputs, given: Mapping[str, Any], is_random: bool = False) -> None:
        """With no seed, one is drawn if the method `is_random`. Otherwise it is 0."""
        if inputs.model.fit is None:
            hint = "add one, such as fit { estimate beta in [0.1, 5]; cases ~ poisson(I) }"
            raise error(Code.INCOMPLETE, "the model has no 'fit' block", hint=hint)
        self._fit = inputs.model.fit
        options, self._notes = _options(inputs, given)
        default = secrets.randbelow(2**32) if is_random else 0
        self._seed = default if options.seed is None else options.seed
        if options.seed is None and seeded(inputs, options)[1].seed is not None:
            message = f"the network or the initial state is drawn at random, from seed {self._seed}"
            self._notes.append(
                fit_checks.fit_warning(message, None, "run the fitted model with that seed")
            )
        self.inputs = inputs = replace(inputs, seed=(self._seed,))
        self.options = replace(options, seed=self._seed)
        self.in_steps = method_of(inputs.model, options.engine) is Method.STEPS
        observed = read_data(inputs, self._fit, self.in_steps)
        self._space = space = Space(inputs, self._fit, observed.end, self.in_steps)
        with_parameters(inputs, space.fitted(space.guess))  # which refuses what cannot vary
        predictor = Predictor(inputs, self._fit, space, self.options)
        schedule = Schedule([(series, series.intervals) for series in observed.series])
        self.likelihood = Likelihood(observed, space, predictor, schedule)
        self._notes += observed.notes
        if observed.size < (count := _unknown_count(self.likelihood)):
            message = f"there are {count} numbers to estimate from only {observed.size} values"
            raise error(Code.NOT_FITTED, message, space.unknowns[0].place, "estimate fewer")

    def optimize(self, starts: int, progress: Progress) -> Findings:
        ends = search(self.likelihood, starts, self._seed, lambda share: progress(share / 2))
        for _ in range(_MAX_RESTARTS):
            try:
                return self._profiled(ends, lambda share: progress((1 + share) / 2))
            except profiles.BetterPoint as found:
                values = [self._space.values(end.point) for end in (found.evaluation, *ends)]
                ends = in_one_cube(self.likelihood, values)
        message = "the maximum of the likelihood was not found, because it is not smooth enough"
        raise error(Code.NOT_FITTED, message, hint="narrow the bounds, or use more starts")

    def _profiled(self, ends: Sequence[Evaluation], progress: Progress) -> Findings:
        space, descent = self._space, polish(ends[0])
        best, drop = descent.end, profiles.allowed_drop(descent.end, self.inputs.model)
        optima = [best, *(end for end in ends[1:] if end.misfit < best.misfit + 0.99 * drop)]
        found = [*self._notes, *fit_checks.of_optimum(best), *fit_checks.of_other_optima(optima)]
        if not descent.has_converged:
            found.append(
                fit_checks.fit_warning("the search did not converge", None, "narrow the bounds")
            )
        found += _unused_priors(self._fit)
        estimates = {}
        for i, (unknown, u) in enumerate(zip(space.unknowns, best.point, strict=True)):
            quantity = profiles.coordinate(i, len(space))
            limits = [profiles.limit(quantity, sign, optima, drop) for sign in (-1, 1)]
            found += fit_checks.of_interval(unknown, u, limits)
            low, high = (_on_bound(limit) for limit in limits)
            estimates[unknown.name] = Estimate(*map(unknown.value, (u, min(low, u), max(high, u))))
            progress((i + 1) / (len(space) + 1))

        def interval(r0: Callable[[Array], float]) -> Estimate:
            quantity = profiles.by_differences(r0, space)
            limits = [profiles.limit(quantity, sign, optima, drop) for sign in (-1, 1)]
            found.extend(fit_checks.of_convergence("R0", None, limits))
            return Estimate(r0(best.point), *(limit.value for limit in limits))

        r0 = self._r0(interval, best.point, found)
        return Findings(best, best.point, estimates, r0, tuple(found), self._seed)

    def mcmc(self, starts: int, steps: int | None, progress: Progress) -> Findings:
        space, seed = self._space, self._seed
        for name, prior in self._fit.priors.items():
            check_fixed(self.inputs.model, name, prior.arguments, "the prior", prior.place)
        priors = sampling.frozen_priors(self._fit.priors, StartValues(self.inputs))
        ends = search(self.likelihood, starts, seed, lambda _: None)
        best = polish(ends[0]).end
        chains = sampling.sample(best, priors, steps, seed, progress)
        found = [*self._notes, *fit_checks.of_optimum(best), *chains.warnings()]
        drop = profiles.allowed_drop(best, self.inputs.model)
        rivals = [best, *(end for end in ends[1:] if end.misfit < best.misfit + drop)]
        found += [
            replace(x, hint="the sampler may miss this mode")
            for x in fit_checks.of_other_optima(rivals)
        ]
        levels = np.quantile(chains.points, _QUANTILES, axis=0)
        estimates = {
            unknown.name: Estimate(*map(unknown.value, own))
            for unknown, own in zip(space.unknowns, levels.T, strict=True)
        }

        def interval(r0: Callable[[Array], float]) -> Estimate:
            some = np.random.default_rng(seed).permutation(chains.points)[:_R0_DRAWS]
            return Estimate(*np.quantile([r0(point) for point in some], _QUANTILES).tolist())

        r0 = self._r0(interval, levels[0], found)
        return Findings(best, levels[0], estimates, r0, tuple(found), seed, chains)

    def _r0(
        self,
        interval: Callable[[Callable[[Array], float]], Estimate],
        point: Array,
        found: list[Diagnostic],
    ) -> Estimate | None:
        """None for a model with no infection, and with a warning, where it cannot be found."""
        try:
            study = study_class(self.options.engine).of(self.inputs, self.options.engine)

            def r0(at: Array) -> float:
                return float(study.with_values(self._space.parameters(at)).r0)

            return interval(r0) if r0(point) > 1e-20 else None
        except ModelError as fault:
            if (cause := fault.diagnostics[0]).code != Code.NO_INFECTION:
                found.append(
                    fit_checks.fit_warning(f"R0 is left out: {cause.message}", cause.place, "")
                )
            return None


def _on_bound(limit: profiles.Limit) -> float:
    """A search only nears a bound."""
    is_there = limit.is_cut and abs(limit.value - round(limit.value)) < 1e-4
    return round(limit.value) if is_there else limit.value


def _options(inputs: Inputs, given: Mapping[str, Any]) -> tuple[Options, list[Diagnostic]]:
    model, engine, notes = inputs.model, given["engine"], []
    plain = "markov" if model.is_discrete else "ode"
    if engine is not None and is_stochastic(engine):
        message = f"a fit needs a deterministic engine, and '{engine}' is not one"
        raise error(Code.WRONG_ENGINE, message, hint=f"use '{plain}'")
    if engine is None and is_stochastic(default_engine(model)):
        engine, message = plain, f"a fit needs a deterministic engine, so it uses '{plain}'"
        hint = "the intervals leave out the randomness of the epidemic itself (process noise)"
        notes.append(Diagnostic(Code.DOUBTFUL_FIT, message, model.settings["engine"].place, hint))
    return resolve(inputs, {**given, "engine": engine, "backend": "numpy"}), notes


def _unused_priors(fit: Fit) -> list[Diagnostic]:
    hint = "use the method 'mcmc' to include them"
    firsts = list(fit.priors.values())[:1]
    return [
        fit_checks.fit_warning("maximum likelihood ignores priors", x.place, hint) for x in firsts
    ]
