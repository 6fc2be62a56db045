"""The workloads without a network."""

import numpy as np

import epidsl
from benchmarks.harness import Peer, Workload

AGES = np.arange(16)
PEOPLE = np.round(1e7 * (24 - AGES) / (24 - AGES).sum())
SEEDS = 100 * (AGES == 6)
# Most contacts are with one's own age, and some with those a generation apart.
_GAP = np.abs(AGES[:, None] - AGES)
CONTACTS = 0.3 + 4 * np.exp(-_GAP) + 0.8 * np.exp(-((_GAP - 6) ** 2) / 2)
BETA, SIGMA, GAMMA = 0.03, 1 / 3, 1 / 5

SEIR = f"""
compartments S, E, I, R
groups age: {", ".join(f"a{age}" for age in AGES)}
parameters {{ beta = {BETA}; sigma = {SIGMA}; gamma = {GAMMA}; C[age, age] = {CONTACTS.tolist()} }}
layer all: contact C
transitions {{ S -> E by I at beta; E -> I at sigma; I -> R at gamma }}
population[age] = {PEOPLE.tolist()}
initial {{ I[age] = {SEEDS.tolist()} }}
run {{ until = 365 }}
measures {{ size = final(R) }}
"""

SIR = """
compartments S, I, R
parameters { beta = 0.3; gamma = 0.1 }
transitions { S -> I by I at beta; I -> R at gamma }
population = 10_000
initial { I = 10 }
"""


def exact_sir() -> Workload:
    import rebop

    model = epidsl.parse(SIR)
    peer = rebop.Gillespie()
    peer.add_reaction(0.3 / 10_000, ["S", "I"], ["I", "I"])
    peer.add_reaction(0.1, ["I"], ["R"])

    def ours(seed: int) -> np.ndarray:
        result = model.run(engine="stochastic", backend="numba", until=200, runs=1000, seed=seed)
        return result.data.R.values[:, -1]

    def with_rebop(seed: int) -> list[int]:
        rng, start = np.random.default_rng(seed), {"S": 9990, "I": 10}
        return [peer.run(start, tmax=200, nb_steps=200, rng=rng).R.values[-1] for _ in range(1000)]

    return Workload("1. Exact SIR, 1,000 runs", ours, (Peer("rebop", with_rebop, 6),))


def swept_seir() -> Workload:
    import numba
    from CyRK import nbsolve_ivp
    from scipy.integrate import odeint

    model, betas = epidsl.parse(SEIR), np.linspace(0.02, 0.06, 1000)
    weights, days = CONTACTS / PEOPLE, np.arange(366.0)
    start = np.concatenate([PEOPLE - SEEDS, 0 * PEOPLE, SEEDS, 0 * PEOPLE])
    tolerances = {"rtol": 1e-8, "atol": 1e-12 * PEOPLE.max()}

    def slope(t: float, y: np.ndarray, beta: float) -> np.ndarray:
        infected = beta * y[:16] * (weights @ y[32:48])
        ill, recovered = SIGMA * y[16:32], GAMMA * y[32:48]
        return np.concatenate((-infected, infected - ill, ill - recovered, recovered))

    compiled = numba.njit(slope)

    def ours(seed: int) -> np.ndarray:
        return (
            model.sweep({"beta": betas}, backend="numba", workers=1, progress=False)
            .data["size"]
            .values
        )

    def with_cyrk(seed: int) -> list[float]:
        solved = (
            nbsolve_ivp(
                compiled, (0.0, 365.0), start, (beta,), t_eval=days, warnings=False, **tolerances
            )
            for beta in betas
        )
        return [solution.y[48:, -1].sum() for solution in solved]

    def with_odeint(seed: int) -> list[float]:
        return [
            odeint(slope, start, days, (beta,), tfirst=True, **tolerances)[-1, 48:].sum()
            for beta in betas
        ]

    with_cyrk(0)  # compiles
    peers = Peer("CyRK", with_cyrk, 2.5), Peer("SciPy's odeint", with_odeint, 20)
    return Workload("2. SEIR equations in 16 ages, 1,000 values", ours, peers, 3, is_random=False)


def leaping_seir() -> Workload:
    from epydemix import EpiModel
    from epydemix.population import Population

    model = epidsl.parse(SEIR)
    population = Population("sixteen ages")
    population.add_population(PEOPLE, [f"a{age}" for age in AGES])
    population.add_contact_matrix(CONTACTS)
    peer = EpiModel(compartments=["S", "E", "I", "R"])
    peer.set_population(population)
    peer.add_transition("S", "E", kind="mediated", params=(BETA, "I"))
    peer.add_transition("E", "I", kind="spontaneous", params=SIGMA)
    peer.add_transition("I", "R", kind="spontaneous", params=GAMMA)
    start = {"S": PEOPLE - SEEDS, "E": 0 * SEEDS, "I": SEEDS, "R": 0 * SEEDS}

    def ours(seed: int) -> np.ndarray:
        result = model.run(engine="leap", step=1, backend="numba", runs=1000, seed=seed)
        return result.data.R.values[:, -1]

    def with_epydemix(seed: int) -> np.ndarray:
        results = peer.run_simulations("2021-01-01", "2021-12-31", start, Nsim=30, rng=seed)
        return results.get_stacked_compartments()["R_total"][:, -1]

    def with_numpy(seed: int) -> np.ndarray:
        rng, weights = np.random.default_rng(seed), BETA * (CONTACTS / PEOPLE).T
        S, E, I, R = (np.tile(start[name].astype(np.int64), (1000, 1)) for name in "SEIR")
        totals = np.empty((365, 4, 1000), dtype=np.int64)
        for day in range(365):
            infected = rng.binomial(S, -np.expm1(-I @ weights))
            ill, recovered = rng.binomial(E, -np.expm1(-SIGMA)), rng.binomial(I, -np.expm1(-GAMMA))
            S, E, I, R = S - infected, E + infected - ill, I + ill - recovered, R + recovered
            totals[day] = [x.sum(axis=1) for x in (S, E, I, R)]
        return totals[-1, 3]

    peers = Peer("epydemix", with_epydemix, 80), Peer("NumPy across runs", with_numpy, 1.3)
    return Workload("3. SEIR in 16 ages by leaps, 1,000 runs", ours, peers)


WORKLOADS = {"1": exact_sir, "2": swept_seir, "3": leaping_seir}
