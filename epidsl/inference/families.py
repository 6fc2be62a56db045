"""The distributions of data about a model. Each is made from its arguments, one for each datum."""

from abc import ABC, abstractmethod
from dataclasses import dataclass

import numpy as np
from scipy.special import betaln, digamma, gammaln, polygamma, xlog1py, xlogy

from epidsl.runtime.arrays import Array

_TINY = 1e-300
_FEW = 1e-6  # added to the variance of a count, since a mean near 0 is mostly the solver's error


class Family(ABC):
    mean: Array

    @property
    @abstractmethod
    def variance(self) -> Array: ...

    @abstractmethod
    def log_density(self, y: Array) -> Array:
        """NaN or -inf where the arguments are out of range, or rule the datum out."""

    @abstractmethod
    def scores(self, y: Array) -> tuple[Array, ...]:
        """The derivative of the log density by each argument."""

    def change_of_mean(self, *changes: Array) -> Array:
        return changes[0]

    def information(self, *changes: Array) -> list[Array]:
        """Terms whose squares add up to the Fisher information, given the arguments' changes."""
        return [self.change_of_mean(*changes) / np.sqrt(self.variance)]

    @abstractmethod
    def draw(self, rng: np.random.Generator) -> Array:
        """For arguments in two dimensions. The rows of the result are independent."""


@dataclass(frozen=True)
class Normal(Family):
    mean: Array
    sd: Array

    @property
    def variance(self) -> Array:
        return self.sd**2

    def log_density(self, y: Array) -> Array:
        return -0.5 * ((y - self.mean) / self.sd) ** 2 - np.log(np.sqrt(2 * np.pi) * self.sd)

    def scores(self, y: Array) -> tuple[Array, ...]:
        z = (y - self.mean) / self.sd
        return z / self.sd, (z**2 - 1) / self.sd

    def information(self, *changes: Array) -> list[Array]:
        return [changes[0] / self.sd, *(np.sqrt(2) * x / self.sd for x in changes[1:])]

    def draw(self, rng: np.random.Generator) -> Array:
        # The same noise along a row gives a band smooth edges.
        return self.mean + self.sd * rng.standard_normal((len(self.mean), 1))


@dataclass(frozen=True)
class Poisson(Family):
    mean: Array

    @property
    def variance(self) -> Array:
        return self.mean + _FEW

    def log_density(self, y: Array) -> Array:
        return np.where(self.mean < 0, np.nan, xlogy(y, self.mean) - self.mean - gammaln(y + 1))

    def scores(self, y: Array) -> tuple[Array, ...]:
        return (y / (self.mean + _TINY) - 1,)

    def draw(self, rng: np.random.Generator) -> Array:
        return rng.poisson(self.mean).astype(float)


@dataclass(frozen=True)
class NegativeBinomial(Family):
    """The variance is mean + mean^2 / k."""

    mean: Array
    k: Array

    @property
    def variance(self) -> Array:
        return self.mean + self.mean**2 / self.k + _FEW

    def log_density(self, y: Array) -> Array:
        mean, k = self.mean, self.k
        ways = -np.log(y + k) - betaln(k, y + 1)
        density = ways - k * np.log1p(mean / k) + xlogy(y, mean / (mean + k))
        return np.where((mean < 0) | (k <= 0), np.nan, density)

    def scores(self, y: Array) -> tuple[Array, ...]:
        mean, k = self.mean, self.k
        by_k = digamma(y + k) - digamma(k) - np.log1p(mean / k) + (mean - y) / (mean + k)
        return y / (mean + _TINY) - (y + k) / (mean + k), by_k

    def information(self, *changes: Array) -> list[Array]:
        # That on k has no closed form. This is right for large k, and for large means.
        on_k = np.sqrt(abs(polygamma(1, self.k) - 1 / self.k)) * self.mean / (self.mean + self.k)
        return [*super().information(*changes), on_k * changes[1]]

    def draw(self, rng: np.random.Generator) -> Array:
        return rng.poisson(rng.gamma(self.k, self.mean / self.k)).astype(float)


@dataclass(frozen=True)
class Binomial(Family):
    """Equations give an n that is not whole, so the factorials are gamma functions."""

    n: Array
    p: Array

    def __post_init__(self) -> None:
        object.__setattr__(self, "mean", self.n * self.p)

    @property
    def variance(self) -> Array:
        return self.mean * (1 - self.p) + _FEW

    def log_density(self, y: Array) -> Array:
        n, p = self.n, self.p
        ways = -np.log1p(n) - betaln(n - y + 1, y + 1)
        is_possible = (n >= 0) & (n > y - 1) & (p >= 0) & (p <= 1)
        return np.where(is_possible, ways + xlogy(y, p) + xlog1py(n - y, -p), np.nan)

    def scores(self, y: Array) -> tuple[Array, ...]:
        n, p, q = self.n, self.p + _TINY, 1 - self.p + _TINY
        return digamma(n + 1) - digamma(n - y + 1) + np.log(q), y / p - (n - y) / q

    def change_of_mean(self, *changes: Array) -> Array:
        return self.p * changes[0] + self.n * changes[1]

    def information(self, *changes: Array) -> list[Array]:
        # Only the spread can tell n from p.
        of_spread = changes[1] / (1 - self.p + _FEW) * np.minimum(self.variance, 1)
        return [*super().information(*changes), of_spread / np.sqrt(2)]

    def draw(self, rng: np.random.Generator) -> Array:
        whole = np.floor(self.n + rng.random(self.n.shape))  # rounded at random, to keep the mean
        return rng.binomial(whole.astype(np.int64), self.p).astype(float)


FAMILIES: dict[str, type[Family]] = {
    "normal": Normal,
    "poisson": Poisson,
    "negative_binomial": NegativeBinomial,
    "binomial": Binomial,
}
