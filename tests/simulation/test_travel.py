"""Migration and commuting, against equations by hand, master equations and single people."""

import itertools

import numpy as np
import pytest
import scipy.sparse
from numpy.testing import assert_allclose
from scipy.integrate import solve_ivp
from support import assert_distribution, assert_mean, marginal, master_equation, model, refusal

ROADS = np.array([[1, 2, 1, 0], [3, 0, 0, 0], [0, 1, 0, 0], [0, 0, 0, 0.0]])
RAILS = np.array([[0, 0, 1, 0], [0, 0, 2, 1], [0, 0, 0, 0], [0, 0, 0, 0.0]])
PEOPLE = np.array([[6, 4], [3, 5], [0, 0], [2, 2]])
ILL = np.array([[2, 0], [0, 1], [0, 0], [0, 0]])


def shares(weights):
    """Who has no link stays."""
    totals = weights.sum(axis=1, keepdims=True)
    return np.where(totals > 0, weights / np.maximum(totals, 1e-9), np.eye(len(weights)))


@pytest.fixture
def towns(tmp_path):
    """Four towns, one empty and one that no one leaves, with a network for each age too."""
    rows = {"roads.csv": [], "by_age.csv": []}
    for i, j in itertools.product(range(4), repeat=2):
        rows["roads.csv"] += [f"t{i},t{j},{ROADS[i, j]}"] * bool(ROADS[i, j])
        rows["by_age.csv"] += [
            f"t{i},t{j},{W[i, j]},{age}" for age, W in (("young", ROADS), ("old", RAILS)) if W[i, j]
        ]
    (tmp_path / "roads.csv").write_text("\n".join(["from,to,weight", *rows["roads.csv"]]))
    (tmp_path / "by_age.csv").write_text("\n".join(["from,to,weight,age", *rows["by_age.csv"]]))
    (tmp_path / "people.csv").write_text(
        "town,old,young\n" + "".join(f"t{i},{PEOPLE[i, 1]},{PEOPLE[i, 0]}\n" for i in (3, 1, 0, 2))
    )

    def made(text):
        return model(
            """compartments S, I, R; groups age: young, old
                population[patch, age] = read("people.csv")
            network roads = read("roads.csv", directed = true)
            network trips[age] = read("by_age.csv", directed = true)
            initial { I["t0", young] = 2; I["t1", old] = 1 }; """
            + text,
            tmp_path,
        )

    return made


def counts(made, **options):
    """By run if any, time, compartment, town and age."""
    data = made.run(by="patch,age", **options).data.sortby("patch")
    return np.stack([data[name].values for name in "SIR"], axis=-3)


START = np.array([PEOPLE - ILL, ILL, 0 * ILL], dtype=float)
SIR = "transitions { S -> I by I at 0.9; I -> R at 0.3 }\n"


def ratio(x, n):
    return np.divide(x, n, out=np.zeros(np.broadcast(x, n).shape), where=n > 0)


def test_migration_as_equations(towns, backend):
    made = towns(
        SIR
        + """layer a: migrate trips at 0.2 * (1 + sin(t)) for S, R
        layer b: migrate roads each 0.01 * weight * max(0, N - there(N)) for young"""
    )

    def slope(t, y):
        x = y.reshape(3, 4, 2)
        N = x.sum(axis=(0, 2))
        new = 0.9 * x[0] * ratio(x[1].sum(axis=1), N)[:, None]
        change = np.array([-new, new - 0.3 * x[1], 0.3 * x[1]])
        for age, W in enumerate((ROADS, RAILS)):
            change[::2, :, age] += (
                0.2 * (1 + np.sin(t)) * (x[::2, :, age] @ shares(W) - x[::2, :, age])
            )
        along = 0.01 * ROADS * np.maximum(0, N[:, None] - N)
        change[..., 0] += x[..., 0] @ along - x[..., 0] * along.sum(axis=1)
        return change.ravel()

    expected = solve_ivp(slope, (0, 6), START.ravel(), "DOP853", rtol=1e-11, atol=1e-12).y[:, -1]
    assert_allclose(
        counts(made, until=6, backend=backend)[-1].ravel(), expected, rtol=1e-6, atol=1e-9
    )


def test_migration_comes_last_in_a_step(towns, backend):
    made = towns(
        "time discrete; "
        + SIR
        + "layer a: migrate trips at 0.3; layer b: migrate roads at 0.6 for I"
    )
    N = PEOPLE.sum(axis=1)
    risk = 1 - (1 - ratio(0.9, N)) ** ILL.sum(axis=1)
    after = np.array(
        [START[0] * (1 - risk[:, None]), START[0] * risk[:, None] + 0.7 * ILL, 0.3 * ILL]
    )
    expected = after.copy()
    for age, W in enumerate((ROADS, RAILS)):
        expected[..., age] += 0.3 * (after[..., age] @ shares(W) - after[..., age])
        expected[1, :, age] += 0.6 * (after[1, :, age] @ shares(ROADS) - after[1, :, age])
    drawn = counts(made, engine="stochastic", until=1, runs=4000, seed=1, backend=backend)[:, 1]
    assert_mean(drawn, expected)
    assert (drawn.sum(axis=(1, 2)) == PEOPLE.sum(axis=0)).all()


@pytest.mark.parametrize("rate", ["0.7", "0.7 + 0 * floor(t) + (t > 99)"], ids=["steady", "timed"])
def test_exact_migration_matches_its_master_equation(rate, backend):
    made = model(f"""compartments S, I; network line = path(n = 3); population[patch] = [2, 1, 0]
        transitions {{ S -> I by I at 2 }}; initial {{ I["0"] = 1 }}
        layer walk: migrate line at {rate} for I
        layer flee: migrate line each 0.3 + max(0, I - there(I)) for S""")
    end = made.run(
        engine="stochastic", until=1, runs=5000, seed=2, by="patch", backend=backend
    ).data.isel(time=1)

    def jumps(x):
        def moved(a, b):
            return tuple(n - (k == a) + (k == b) for k, n in enumerate(x))

        for i in range(3):
            yield moved(i, 3 + i), 2 * x[i] * x[3 + i] / max(x[i] + x[3 + i], 1)
            for j in {i - 1, i + 1} & {0, 1, 2}:
                yield moved(3 + i, 3 + j), 0.7 * x[3 + i] / (2 if i == 1 else 1)
                yield moved(i, j), x[i] * (0.3 + max(0, x[3 + i] - x[3 + j]))

    digits = 10 ** np.arange(6)
    chances = marginal(master_equation((1, 1, 0, 1, 0, 0), jumps, 1), lambda x: int(x @ digits))
    assert_distribution(np.hstack([end.S, end.I]) @ digits, chances)


def test_a_leap_lets_travel_compete_with_the_other_exits(towns):
    made = towns("transitions { I -> R at 1 }; layer a: migrate roads at 3 for I")
    drawn = counts(made, engine="leap", step=0.5, until=0.5, runs=3000, seed=3, backend="numpy")[
        :, 1
    ]
    leaving = 1 - np.exp(-2)
    assert_mean(drawn[:, 2], ILL * leaving / 4)
    assert_mean(drawn[:, 1], ILL * (1 - leaving) + shares(ROADS).T @ ILL * leaving * 3 / 4)


COMMUTING = "layer a: commute trips at 0.5 for S, R; layer b: commute roads at 0.3\n"
B = np.array([[0.3, 0.1], [0.2, 0.25]])
MATRIX = f"""parameters {{ b[age, age] = {B.tolist()} }}
    transitions {{ S -> I by I at b; I -> R at 0.3 }}\n"""


def whereabouts():
    """By compartment, age, home and destination."""
    G = np.empty((3, 2, 4, 4))
    for state, (age, W) in itertools.product(range(3), enumerate((ROADS, RAILS))):
        p = 0.5 * (state != 1)
        G[state, age] = (0.7 - p) * np.eye(4) + p * shares(W) + 0.3 * shares(ROADS)
    return G


def test_commuting_as_equations(towns):
    def slope(t, y):
        x, G = y.reshape(3, 4, 2), whereabouts()
        present = np.einsum("sia,saij->sja", x, G)
        force = ratio(present[1] @ B.T, present.sum(axis=(0, 2))[:, None])
        new = x[0] * np.einsum("aij,ja->ia", G[0], force)
        return np.ravel([-new, new - 0.3 * x[1], 0.3 * x[1]])

    expected = solve_ivp(slope, (0, 6), START.ravel(), "DOP853", rtol=1e-11, atol=1e-12).y[:, -1]
    assert_allclose(
        counts(towns(MATRIX + COMMUTING), until=6)[-1].ravel(), expected, rtol=1e-6, atol=1e-9
    )


def test_the_commuting_chain(towns, backend):
    visitors = np.einsum("sia,saij->saij", START, whereabouts())
    n = visitors.sum(axis=0)
    each = B[:, :, None, None] * ratio(visitors[1], n) / n.sum(axis=(0, 1))
    risk = 1 - np.prod((1 - each) ** n, axis=(1, 2))
    expected = START[0] * (1 - np.einsum("aij,aj->ia", whereabouts()[0], risk))
    made = towns("time discrete; " + MATRIX + COMMUTING)
    assert_allclose(counts(made, until=1, backend=backend)[1, 0], expected, rtol=1e-12)


def person_by_person(mixing, runs, steps):
    rng, G = np.random.default_rng(4), whereabouts().cumsum(axis=-1)
    state, home, age = np.repeat(list(np.ndindex(3, 4, 2)), START.astype(int).ravel(), axis=0).T
    state = np.tile(state, (runs, 1))
    for _ in range(steps):
        place = (rng.random(state.shape)[..., None] > G[state, age, home]).sum(axis=-1)
        meets = place[:, :, None] == place[:, None, :]
        w = 1 / meets.sum(axis=2, keepdims=True) if mixing == "frequency" else 1
        escape = np.prod(1 - B[age][:, age] * w * meets * (state == 1)[:, None, :], axis=2)
        lot = rng.random(state.shape)
        state = state + ((state == 0) & (lot > escape)) + ((state == 1) & (lot < 0.3))
    return np.stack([((state == 0) & (home == i)).sum(axis=1) for i in (0, 1, 3)], axis=1)


@pytest.mark.parametrize("mixing", ["frequency", "density"])
def test_commuting_by_counts_agrees_with_single_people(towns, mixing, backend):
    made = towns(f"time discrete; mixing {mixing}; " + MATRIX + COMMUTING)
    drawn = counts(
        made, engine="stochastic", until=3, every=3, runs=20_000, seed=5, backend=backend
    )[:, 1]
    assert (drawn.sum(axis=1) == PEOPLE).all()
    ours, theirs = drawn[:, 0, [0, 1, 3]].sum(axis=-1), person_by_person(mixing, 20_000, 3)
    ours, theirs = (np.column_stack([x, x.sum(axis=1)]) for x in (ours, theirs))
    assert_mean(ours - theirs, 0)
    assert_mean((ours - ours.mean(axis=0)) ** 2 - (theirs - theirs.mean(axis=0)) ** 2, 0)


def test_degree_classes_of_patches_are_exact_where_all_are_alike():
    made = model("""time discrete; mixing density; compartments S, I; population[patch] = 7
        initial { I = 10% }
        network ring = random_regular(n = 30, degree = 4, seed = 1); layer walk: migrate ring at 0.5
        transitions { S -> I by I at 0.1; I -> S at 0.2 }; run { until = 9 }""")
    assert_allclose(made.run(engine="degree").data.I, made.run(engine="markov").data.I, rtol=1e-12)


def test_walkers_settle_in_proportion_to_degree():
    made = model("""compartments S; population = 1000; layer walk: migrate towns at 1
        run { until = 200; every = 200 }
        network towns = barabasi_albert(n = 50, m = 2, seed = 1)
        let expected = 20 * towns.degree / towns.mean_degree
        outputs { settled = share_of_patches(abs(S - expected) < 1e-4) }""")
    assert [
        made.run(engine=engine).data.settled.values.tolist() for engine in ("ode", "degree")
    ] == [[0, 1]] * 2


@pytest.mark.parametrize("engine", ["ode", "leap"])
def test_one_patch_is_drawn_among_those_with_enough_people(engine):
    made = model("""compartments S, I; network line = path(n = 4); layer walk: migrate line at 1
        population[patch] = [9, 2, 500, 5]; initial { I = 5 in one patch }; run { until = 0 }""")
    seeded = [
        made.run(engine=engine, seed=seed, by="patch", backend="numpy").data.I.values.ravel()
        for seed in range(150)
    ]
    assert (np.sort(seeded, axis=1) == [0, 0, 0, 5]).all()
    assert_mean(seeded, [5 / 3, 0, 5 / 3, 5 / 3])


def test_events_flows_and_measures_by_patch(towns):
    made = towns("""layer a: migrate roads at p; parameters { p = 0; size[patch] = roads.strength }
        transitions { none -> R flow size; S["t3"] -> R flow 1 }
        events { at 1: move 2 from S["t0"] to S["t2"], size["t1"] = 0; at 2: p = 1 }
        run { until = 2 }
        measures { grown = share_of_patches(final(R) > 2.5); first_town = final(R["t0"]) }""")
    assert_allclose(
        counts(made)[-1].sum(axis=-1), [[6, 7, 2, 2], [2, 1, 0, 0], [6, 3, 2, 2]], rtol=1e-7
    )
    assert made.run().measures.to_array().values == pytest.approx([0.5, 6])


@pytest.mark.parametrize("engine", ["ode", "leap"])
def test_a_share_of_patches_sees_each_patch_though_only_totals_are_asked_for(towns, engine):
    made = towns("""layer a: migrate roads at 0; transitions { S -> R at 50 }; run { until = 1 }
        measures { all = share_of_patches(final(R) > 0.5) }
        measures { large = share_of_patches(final(R) > 9) }
    """)
    shares = made.run(engine=engine).measures.to_array().values.ravel()
    assert shares.tolist() == [3 / 4, 0]  # one town is empty


@pytest.mark.parametrize(
    ("text", "words"),
    [
        (
            "time discrete; layer a: migrate roads at 0.7; layer b: migrate trips at 0.4",
            "is 1.1 at time 0: it can be at most 1, at 't0'",
        ),
        ("layer a: commute roads at 1.2", "the share of 'S' who commute is 1.2"),
        ("layer a: migrate roads each N - there(N)", "on the edge from 't1' to 't0'"),
        ("layer a: commute roads each 1", "goes with 'migrate'"),
        ('layer a: migrate roads at 1; outputs { x = I["t9"] }', "unknown label 't9'"),
        ("layer a: migrate roads at there(N)", "there() cannot be used"),
    ],
)
def test_refusal(towns, text, words):
    assert words in refusal(lambda: towns(text).run())


@pytest.mark.parametrize("rule", ["at p", "each p * weight / (40 + t)"])
def test_travellers_among_many_patches_have_the_expected_numbers(rule):
    """Enough patches to be drawn in batches, with crowds in some and a few people in others."""
    rng = np.random.default_rng(1)
    weights = rng.integers(1, 4, (24, 24)) * (rng.random((24, 24)) < 0.3) * (1 - np.eye(24))
    people = np.round(10 ** rng.uniform(0, 4, (24, 2))).tolist()
    made = model(f"""time discrete; compartments S, R; groups age: young, old
        network roads = path(n = 24); layer moves: migrate roads {rule}
        parameters {{ p[age] = [0.7, 0.1] }}; transitions {{ S -> R at 0.2 }}
        population[patch, age] = {people}; run {{ until = 3 }}""")
    made = made.with_network(roads=scipy.sparse.csr_array(weights))
    drawn = made.run(engine="stochastic", backend="numba", runs=2000, seed=1, by="patch,age")
    assert_mean(drawn.data.S[:, -1], made.run(by="patch,age").data.S[-1].values)


def test_a_share_of_an_empty_neighbour_is_zero():
    made = model("""compartments S, I; network road = path(n = 2); population[patch] = [100, 0]
        time discrete; initial { I = 10 }; layer m: migrate road each 0.5 - there(I) / there(N)""")
    end = made.run(until=2, by="patch").data.isel(time=slice(1, None))
    assert_allclose(end.I, [[5, 5], [5, 5]])


@pytest.mark.parametrize(
    ("written", "people", "rate"),
    [
        ("0.2 * there(S > 0)", [6, 0], lambda here, there: 0),
        ("2 * there(S) / N", [6, 2], lambda here, there: 2 * there / here),
        ("min(1, there(S) / 5) / N", [6, 2], lambda here, there: min(1, there / 5) / here),
    ],
)
def test_the_far_end_of_a_link_does_not_empty_with_the_near_end(written, people, rate, backend):
    made = model(f"""compartments S; network line = path(n = 2); population[patch] = {people}
        layer flee: migrate line each {written}""")

    def slope(t, x):
        net = x[0] * rate(*x) - x[1] * rate(*x[::-1])
        return [-net, net]

    # In the second case the smaller town is drained at t = log(2) / 4, and then stays empty.
    expected = solve_ivp(slope, (0, 0.25), people, rtol=1e-10).y[:, -1].clip(0, sum(people))
    found = made.run(engine="ode", until=0.25, every=0.25, by="patch", backend=backend).data.S
    assert_allclose(found.isel(time=-1), expected, rtol=1e-5, atol=1e-9)
