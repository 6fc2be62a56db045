"""Goodness of fit for the kernels' own samplers, in each of their regimes."""

import itertools
from types import SimpleNamespace

import numba
import numpy as np
import pytest
import scipy.stats

from epidsl.runtime import records
from epidsl.runtime.kernels import batches, samplers

DRAWS = 400_000


@pytest.fixture(scope="module")
def kernel():
    return SimpleNamespace(**vars(records) | vars(samplers) | vars(batches))


def stream_and_space(kernel):
    streams = np.random.SeedSequence(6).generate_state(4, np.uint64).view(kernel.STREAM)
    return streams[0], np.zeros(1, kernel.PENDING)[0]


@pytest.fixture(scope="module")
def share_out(kernel):
    arrange, send = kernel.arrange, kernel.send

    @numba.njit
    def fill(start, scratch, going, origins, routes, sent, rng, pending):
        arrange(start, scratch[0], sent, origins, routes)
        send(rng, scratch, going, origins, routes, sent, pending)

    def sample(people, shares, nodes=DRAWS // 4):
        """Every other node has no one, or one person, so that the rounds lose nodes unevenly."""
        scratch, sent = np.zeros((3, 2 * nodes)), np.tile(shares, 2 * nodes)
        scratch[0] = np.resize([people, 0, people, 1], 2 * nodes)
        start = np.arange(0, len(sent) + 1, len(shares), dtype=np.uint32)
        tables = np.empty(2 * nodes, kernel.ORIGIN), np.empty(len(sent), kernel.ROUTE)
        fill(start, scratch, start.copy(), *tables, sent, *stream_and_space(kernel))
        return sent.reshape(-1, len(shares))[::2]

    return sample


@pytest.fixture(scope="module")
def draw_many(kernel):
    binomials = kernel.binomials
    fill = numba.njit(lambda n, p, rng, pending: binomials(rng, n, p, len(n), pending))

    def sample(people, chances):
        fill(drawn := np.array(people, float), np.array(chances, float), *stream_and_space(kernel))
        return drawn

    return sample


@pytest.fixture(scope="module")
def draw(kernel):
    binomial, poisson, exponential, bits = (
        kernel.scalar_binomial,
        kernel.scalar_poisson,
        kernel.exponential,
        kernel.random_bits,
    )

    @numba.njit
    def fill(streams, kind, a, b, out):
        for i in range(len(out)):
            if kind == 0:
                out[i] = binomial(streams[0], a, b)
            elif kind == 1:
                out[i] = poisson(streams[0], a)
            else:
                out[i] = exponential(streams[0]) if kind == 2 else bits(streams[0])

    def sample(kind, a=0.0, b=0.0, count=DRAWS, words=None):
        words = np.random.SeedSequence(5).generate_state(4, np.uint64) if words is None else words
        out = np.empty(count)
        fill(
            words.view(kernel.STREAM),
            ["binomial", "poisson", "exponential", "bits"].index(kind),
            float(a),
            float(b),
            out,
        )
        return out

    return sample


def assert_fits(samples, distribution, levels=None):
    levels = (
        np.r_[1e-4, 1e-3, np.linspace(0.01, 0.99, 99), 0.999, 0.9999] if levels is None else levels
    )
    edges = np.unique(distribution.ppf(levels))
    expected = np.diff(np.r_[0, distribution.cdf(edges), 1]) * len(samples)
    observed = np.bincount(np.searchsorted(edges, samples), minlength=len(expected))
    kept = expected > 5
    assert observed[~kept].sum() <= 20
    statistic = ((observed - expected)[kept] ** 2 / expected[kept]).sum()
    assert scipy.stats.chi2.sf(statistic, kept.sum() - 1) > 1e-4


def test_the_generator_gives_its_reference_values(draw):
    first = draw("bits", count=3, words=np.array([1, 2, 3, 4], dtype=np.uint64))
    assert first.tolist() == [41943041, 58720359, 3588806011781223]


BY_INVERSION = [(1, 0.5), (7, 0.93), (19, 0.5), (1000, 1e-5), (1e9, 9.9e-9), (1e15, 2e-15)]
NEAR_THE_SWITCH = [(20, 0.5), (21, 0.52), (100, 0.1), (60, 0.7), (1e9, 1.01e-8)]
REGIMES = [*BY_INVERSION, *NEAR_THE_SWITCH, (400, 0.3), (5e4, 0.999), (1e7, 0.2), (1e12, 0.4)]


def assert_binomial(samples, n, p):
    assert samples.min() >= 0 and samples.max() <= n
    assert_fits(samples, scipy.stats.binom(n, p) if n < 1e13 else scipy.stats.poisson(n * p))


@pytest.mark.parametrize(("n", "p"), REGIMES)
def test_binomial(draw, n, p):
    assert_binomial(draw("binomial", n, p), n, p)


def test_a_batch_of_binomials_from_all_regimes(draw_many):
    samples = draw_many(*np.tile(REGIMES, (DRAWS, 1)).T).reshape(DRAWS, -1)
    for column, (n, p) in zip(samples.T, REGIMES, strict=True):
        assert_binomial(column, n, p)
    assert abs(np.corrcoef(samples.T) - np.eye(len(REGIMES))).max() < 4.5 / DRAWS**0.5


def test_a_batch_of_binomials_at_their_ends(draw_many):
    drawn = draw_many([0, 90, 90, 90, 90] * 2, [0.5, 0, 1, -1e-17, 1 + 1e-15] * 2)
    assert drawn.tolist() == [0, 0, 90, 0, 90] * 2


def test_binomial_at_its_ends(draw):
    assert [draw("binomial", n, p, 1)[0] for n, p in [(0, 0.5), (9, 0), (9, 1), (9, -1e-17)]] == [
        0,
        0,
        9,
        0,
    ]


@pytest.mark.parametrize("people", [6, 20, 150, 100_000])
@pytest.mark.parametrize(
    "shares",
    [
        [0.1, 0.1, 0.7, 0, 0.1],
        [0.25] * 4,
        [0.5, 0.05, 0, 0.3, 0.15],
        [0.4, 0.6],
        [0.2, 0.1, 0.3, 0.1, 0.1, 0.1, 0.1],
    ],
)
def test_multinomial(share_out, people, shares):
    shares = np.array(shares)
    counts = share_out(people, shares)
    assert (counts.sum(axis=1) == people).all() and not counts[:, shares == 0].any()
    places = np.flatnonzero(shares)
    pairs = itertools.combinations(places, 2) if len(places) > 2 else []
    for some in map(list, [*places[:, None], *pairs]):  # sums of two show the covariances
        assert_fits(counts[:, some].sum(axis=1), scipy.stats.binom(people, shares[some].sum()))


@pytest.mark.parametrize("mean", [0.01, 1, 9.99, 10, 14, 80, 1e4, 1e9])
def test_poisson(draw, mean):
    assert_fits(draw("poisson", mean), scipy.stats.poisson(mean))


def test_exponential_with_its_tail(draw):
    levels = np.r_[np.linspace(0.001, 0.999, 999), 1 - np.logspace(-3.2, -5, 8)]
    assert_fits(draw("exponential", count=5_000_000), scipy.stats.expon(), levels)
