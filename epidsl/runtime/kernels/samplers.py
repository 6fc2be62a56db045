"""Random numbers in a kernel, one at a time. All are exact."""

import numpy as np

from epidsl.runtime.arrays import Array
from epidsl.runtime.kernels.compiling import Number, Record, entry, folded, i64, inner, u64


@inner
def random_bits(rng: Record) -> Number:
    a, b, c, d = rng.a, rng.b, rng.c, rng.d
    mixed = a + d
    bits = ((mixed << u64(23)) | (mixed >> u64(41))) + a
    c ^= a
    d ^= b
    rng.a, rng.b, rng.c = a ^ d, b ^ c, c ^ (b << u64(17))
    rng.d = (d << u64(45)) | (d >> u64(19))
    return bits


@inner
def uniform(rng: Record) -> float:
    return i64(random_bits(rng) >> u64(11)) * 2.0**-53


def ziggurat(tail: float = 7.69711747013104972, area: float = 3.9496598225815571993e-3) -> Array:
    """The edges of 256 layers of equal area under exp(-x) (Marsaglia and Tsang 2000)."""
    edges = [area * np.exp(tail), tail]
    while len(edges) < 256:
        edges.append(-np.log(area / edges[-1] + np.exp(-edges[-1])))
    return np.array([*edges, 0.0])


LAYER_ENDS = ziggurat()
HEIGHTS = np.exp(-LAYER_ENDS)


@folded
def point_in_layer(rng: Record) -> tuple[float, int]:
    bits = random_bits(rng)
    layer = bits & u64(255)
    return i64(bits >> u64(11)) * 2.0**-53 * LAYER_ENDS[layer], i64(layer)


@folded
def exponential(rng: Record) -> float:
    x, layer = point_in_layer(rng)
    return x if x < LAYER_ENDS[layer + 1] else exponential_at_rim(rng, x, layer)


@inner
def exponential_at_rim(rng: Record, x: float, layer: int) -> float:
    """The 2% of points that may lie above the curve.

    A call of exp or log, however rare, would push the caller's state out of its registers.
    """
    passed = 0.0
    while x >= LAYER_ENDS[layer + 1]:
        if layer == 0:
            passed += LAYER_ENDS[1]  # the tail is the same curve again
        else:
            fall = 1.0
            for k in range(17, -1, -1):  # the series of exp, exact to rounding within a layer
                fall = 1 + fall * (LAYER_ENDS[layer + 1] - x) * RECIPROCALS[k]
            low, high = HEIGHTS[layer], HEIGHTS[layer + 1]
            if low + uniform(rng) * (high - low) < high * fall:
                break
        x, layer = point_in_layer(rng)
    return passed + x


SMALL = np.arange(1.0, 17.0)
STIRLING = np.cumsum(np.log(SMALL)) - (SMALL + 0.5) * np.log(SMALL) + SMALL - np.log(2 * np.pi) / 2
RECIPROCALS = 1 / np.arange(1.0, 129.0)


@inner
def stirling_error(k: float) -> float:
    """log k! less Stirling's formula in k + 1."""
    if k < 16:
        return STIRLING[i64(k)]
    r = 1 / (k + 1)
    return r * (1 / 12 - r * r * (1 / 360 - r * r / 1260))


@inner
def scalar_binomial(rng: Record, n: float, p: float) -> float:
    if not (n > 0 and p > 0):
        return 0.0
    if p >= 1:
        return n
    small = min(p, 1 - p)
    k = (
        binomial_by_inversion(rng, n, small)
        if n * small < 10
        else binomial_by_rejection(rng, n, small)
    )
    return k if p <= 0.5 else n - k


@inner
def binomial_by_inversion(rng: Record, n: float, p: float) -> float:
    while True:
        u = uniform(rng)
        if u < 1 - n * p:  # which is below the chance of 0
            return 0.0
        mass, odds = np.exp(n * np.log1p(-p)), p / (1 - p)
        for k in range(128):  # only rounding can pass the last, and then we draw again
            if u < mass:
                return 1.0 * k
            u -= mass
            mass *= odds * (n - k) * RECIPROCALS[k]


@folded
def binomial_hat(n: float, p: float, u: float, v: float) -> tuple[float, bool, float]:
    """Hörmann's transformed rejection (1993), for n p >= 10 and p <= 1/2.

    Gives a candidate, whether it is surely accepted, and a height to compare with the ratio of its
    chance to that of the mode.
    """
    deviation = np.sqrt(n * p * (1 - p))
    b = 1.15 + 2.53 * deviation
    a = -0.0873 + 0.0248 * b + 0.01 * p
    edge = 0.5 - abs(u - 0.5)
    k = np.floor((2 * a / edge + b) * (u - 0.5) + n * p + 0.5)
    height = v * (2.83 * b + 5.1) * deviation * edge * edge / (b * (a + b * edge * edge))
    return k, (edge >= 0.07) & (v * b <= 0.92 * b - 4.2), height


@folded
def binomial_squeeze(n: float, p: float, k: float) -> tuple[float, float]:
    """Bounds on that ratio, from a normal curve and its greatest error. They settle most."""
    variance, gap = n * p * (1 - p), abs(k - np.floor((n + 1) * p))
    spread = 1 / variance
    normal = -gap * gap * spread / 2
    error = gap * spread * ((gap * (gap * (1 / 3) + 0.625) + 1 / 6) * spread + 0.5)
    low, high = max(1 + (normal - error) / 256, 0.0), 1 / (1 - (normal + error) / 256)
    for _ in range(8):  # these powers lie on either side of the exponential
        low, high = low * low, high * high
    is_near = gap < variance / 2 - 1
    return low if is_near else 0.0, high if is_near else np.inf


@inner
def binomial_accepts(n: float, p: float, k: float, height: float) -> bool:
    mode, odds = np.floor((n + 1) * p), p / (1 - p)
    return 0 <= k <= n and np.log(height) <= (
        (mode + 0.5) * np.log((mode + 1) / (odds * (n - mode + 1)))
        + (n + 1) * np.log1p((k - mode) / (n - k + 1))
        + (k + 0.5) * np.log(odds * (n - k + 1) / (k + 1))
        + stirling_error(mode)
        + stirling_error(n - mode)
        - stirling_error(k)
        - stirling_error(n - k)
    )


@inner
def binomial_by_rejection(rng: Record, n: float, p: float) -> float:
    while True:
        k, is_sure, height = binomial_hat(n, p, uniform(rng), uniform(rng))
        if is_sure:
            return k
        low, high = binomial_squeeze(n, p, k)
        if height < low or (height <= high and binomial_accepts(n, p, k, height)):
            return k


@inner
def scalar_poisson(rng: Record, mean: float) -> float:
    """By inversion below a mean of 10, and then by Hörmann's transformed rejection (1993)."""
    if not mean > 0:
        return 0.0
    while mean < 10:
        u, mass = uniform(rng), np.exp(-mean)
        for count in range(128):
            if u < mass:
                return 1.0 * count
            u -= mass
            mass *= mean * RECIPROCALS[count]
    b = 0.931 + 2.53 * np.sqrt(mean)
    a = -0.059 + 0.02483 * b
    while True:
        u, v = uniform(rng) - 0.5, uniform(rng)
        edge = 0.5 - abs(u)
        k = np.floor((2 * a / edge + b) * u + mean + 0.43)
        if edge >= 0.07 and v <= 0.9277 - 3.6224 / (b - 2):
            return k
        if k < 0 or (edge < 0.013 and v > edge):
            continue
        level = np.log(v * (1.1239 + 1.1328 / (b - 3.4)) / (a / (edge * edge) + b))
        excess = k + 1 - mean
        if level <= excess - k * np.log1p(excess / mean) - np.log(
            2 * np.pi * (k + 1)
        ) / 2 - stirling_error(k):
            return k


@inner
def scalar_order_statistic(rng: Record, k: float, n: float) -> float:
    """The k-th smallest of n uniform numbers, found by halving: 0 if k is 0, and 1 above n."""
    if not 0 < k <= n:
        return 1.0 * (k > n)
    low, width = 0.0, 1.0
    while n > 1:
        below, width = scalar_binomial(rng, n, 0.5), width / 2
        low, k, n = (low, k, below) if k <= below else (low + width, k - below, n - below)
    return low + width * uniform(rng)


@entry
def fill_draws(streams: Array, people: Array, chances: Array, out: Array) -> None:
    """Binomials, or uniform numbers where `people` is negative. The last axis is the run."""
    for i in range(len(streams)):
        rng = streams[i]
        for cell in range(len(out)):
            n = people[cell, i]
            out[cell, i] = uniform(rng) if n < 0 else scalar_binomial(rng, n, chances[cell, i])
