"""How often a fit's 95% intervals hold the truth: python -m benchmarks.intervals [REPEATS]

Each data set is drawn about a curve that SciPy solves here, without epidsl.
"""

import sys
import warnings
from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy import integrate, stats

import epidsl

TRUTH = {"beta": 0.6, "gamma": 0.2, "i0": 10, "k": 10, "R0": 3}
DAYS = np.arange(0, 62, 2)
MODEL = """
compartments S, I, R
parameters { beta = 0.4; gamma = 0.3; i0 = 10; k = 3 }
transitions { infection: S -> I by I at beta; I -> R at gamma }
population = 5000
initial { I = i0 }
fit { estimate beta in [0.1, 3], gamma in [0.02, 2]; %s }
"""


@dataclass(frozen=True)
class Scenario:
    name: str
    lines: str
    draw: Callable[[np.random.Generator], np.ndarray]


def scenarios() -> list[Scenario]:
    def slope(y: np.ndarray, t: float) -> list[float]:
        infections = TRUTH["beta"] * y[0] * y[1] / 5000
        return [-infections, infections - TRUTH["gamma"] * y[1]]

    start, k = [5000 - TRUTH["i0"], TRUTH["i0"]], TRUTH["k"]
    S, I = integrate.odeint(slope, start, DAYS, rtol=1e-10, atol=1e-10).T
    cases, I = -np.diff(S), I[1:]
    return [
        Scenario("least squares", "y ~ normal(I)", lambda rng: rng.normal(I, 30)),
        Scenario(
            "Poisson",
            "estimate i0 in [0.1, 100]; y ~ poisson(infection)",
            lambda rng: rng.poisson(cases),
        ),
        Scenario(
            "negative binomial",
            "estimate k in [0.1, 1000]; y ~ negative_binomial(infection, k)",
            lambda rng: rng.negative_binomial(k, k / (k + cases)),
        ),
        Scenario("binomial", "y ~ binomial(200, I / N)", lambda rng: rng.binomial(200, I / 5000)),
    ]


def coverage(scenario: Scenario, repeats: int, rng: np.random.Generator) -> Counter[str]:
    model, held = epidsl.parse(MODEL % scenario.lines), Counter[str]()
    for _ in range(repeats):
        data = pd.DataFrame({"day": DAYS[1:], "y": scenario.draw(rng)})
        result = model.fit(data, starts=1, progress=False)
        for name, estimate in {**result.estimates, "R0": result.r0}.items():
            held[name] += estimate.low <= TRUTH[name] <= estimate.high
    return held


def main() -> int:
    """Fails if any share is further from 95% than chance would put it once in a thousand times."""
    warnings.simplefilter("ignore", epidsl.ModelWarning)
    repeats, chances = int(sys.argv[1]) if sys.argv[1:] else 100, []
    for seed, scenario in enumerate(scenarios()):
        held = coverage(scenario, repeats, np.random.default_rng(seed))
        shares = ", ".join(f"{name} {count / repeats:.1%}" for name, count in held.items())
        print(f"{scenario.name}: {shares}", flush=True)
        chances += [stats.binomtest(count, repeats, 0.95).pvalue for count in held.values()]
    return int(min(chances) < 1e-3)


if __name__ == "__main__":
    sys.exit(main())
