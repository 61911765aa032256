"""Blocks whose distribution is given in physical units, as an object of `scipy.stats`."""

import math
from abc import abstractmethod
from collections.abc import Sequence
from typing import Any

import numpy as np
import scipy.linalg

from .._types import Array
from ..uncertainty.block import Block
from .marginal import Marginal
from .quantiles import HUGE, quantile_table, tail_functions


def given_marginal(label: str, blocks: Sequence[Block], law: Any) -> Marginal:
    """The distribution `law` of some blocks, or an error that says what is wrong with it."""
    import scipy.stats  # It takes half a second, and a user who has a `law` has paid that.

    for block in blocks:
        if block.is_complex or block.dimension is None:
            raise ValueError(
                f"{block.name!r} is a {block.kind.replace('_', ' ')} block, which cannot be given "
                "a distribution; leave it out, and it is uniform in its ball"
            )
    if isinstance(law, type(scipy.stats.multivariate_normal())):
        return CorrelatedNormals(blocks, *_moments(label, blocks, law))
    is_family = isinstance(law, scipy.stats.rv_continuous | scipy.stats.rv_discrete)
    if is_family and not (isinstance(law, scipy.stats.rv_histogram) or hasattr(law, "xk")):
        raise TypeError(
            f"the distribution of {label} is not frozen: call it with its parameters, as in "
            f"scipy.stats.{law.name}(...)"
        )
    if isinstance(law, type) or not (hasattr(law, "ppf") or hasattr(law, "icdf")):
        raise TypeError(
            f"the distribution of {label} must be a frozen scipy.stats distribution, such as "
            f"norm(mean, sigma) or multivariate_normal(mean, cov); got {law!r}"
        )
    if len(blocks) > 1:
        raise TypeError(
            f"the distribution of {label} must be a multivariate_normal; for independent "
            "parameters give each name its own entry"
        )
    return Univariate(label, blocks, law)


def _moments(label: str, blocks: Sequence[Block], law: Any) -> tuple[Array, Array]:
    """The mean of a multivariate normal, and the Cholesky factor of its covariance."""
    mean, covariance = np.asarray(law.mean, dtype=float), np.asarray(law.cov, dtype=float)
    if mean.size != (width := sum(block.width for block in blocks)):
        raise ValueError(
            f"the distribution of {label} has {mean.size} dimensions, but {width} are needed"
        )
    if not np.isfinite(mean).all():
        raise ValueError(f"the mean of {label} must be finite, got {mean}")
    # Correlations, as the variances of quantities in SI units may be many decades apart.
    sigmas = np.sqrt(np.maximum(np.diag(covariance), 0))
    if sigmas.all():
        correlation = covariance / np.outer(sigmas, sigmas)
        if not np.allclose(correlation, correlation.T):
            raise ValueError(f"the covariance of {label} is not symmetric")
        if np.linalg.eigvalsh(correlation)[0] > 1e-13:
            return mean, sigmas[:, None] * np.linalg.cholesky(correlation)
    raise ValueError(
        f"the covariance of {label} is not positive definite; quantities that move together "
        "exactly are one parameter"
    )


class PhysicalMarginal(Marginal):
    """Real blocks whose physical values have a distribution that no radius scales."""

    def __init__(self, blocks: Sequence[Block]) -> None:
        self.blocks = blocks
        self.splits = np.cumsum([block.width for block in blocks])
        self.dimension = int(self.splits[-1])

    @abstractmethod
    def values(self, normals: Array) -> Array:
        """The physical values, side by side."""

    @abstractmethod
    def standardised(self, values: Array) -> Array:
        """The inverse of `values`."""

    def _pieces(self, columns: Array) -> zip:
        return zip(self.blocks, np.split(columns, self.splits[:-1], axis=1), strict=True)

    def _encoded(self, values: Array) -> Array:
        pieces = self._pieces(np.clip(values, -HUGE, HUGE))
        return np.hstack([b.encode(own.reshape(-1, *b.value_shape))[0] for b, own in pieces])

    def coordinates(self, normals: Array, radius: float) -> Array:
        return self._encoded(self.values(normals))

    def widened(self, normals: Array, radius: float, factors: Array) -> Array:
        return self.coordinates(normals * factors, radius)

    def normals(self, coordinates: Array, radius: float, like: Array) -> Array:
        values = [b.decode(own).reshape(own.shape) for b, own in self._pieces(coordinates)]
        return self.standardised(np.hstack(values))

    def sizes(self, coordinates: Array) -> Array:
        return np.max([block.sizes(own) for block, own in self._pieces(coordinates)], axis=0)

    def reach(self, radius: float) -> float:
        return math.inf

    def log_density(self, coordinates: Array, radii: Array) -> Array:
        return np.zeros((len(coordinates), len(radii)))


class CorrelatedNormals(PhysicalMarginal):
    """A multivariate normal distribution."""

    def __init__(self, blocks: Sequence[Block], mean: Array, factor: Array) -> None:
        super().__init__(blocks)
        self.mean, self.factor = mean, factor

    def values(self, normals: Array) -> Array:
        return self.mean + normals @ self.factor.T

    def standardised(self, values: Array) -> Array:
        offsets = (values - self.mean).T
        return scipy.linalg.solve_triangular(self.factor, offsets, lower=True, check_finite=False).T


class Univariate(PhysicalMarginal):
    """One distribution, for each entry of a block independently."""

    def __init__(self, label: str, blocks: Sequence[Block], law: Any) -> None:
        super().__init__(blocks)
        #: SciPy's own functions, for single values. Samples come from `table`.
        self.cdf, (self.ppf, _, self.sf) = law.cdf, tail_functions(law)
        self.table = quantile_table(label, law)
        self.median, self.support = self.table.median, self.table.support
        self.is_bounded = bool(np.isfinite(self.support).all())

    def values(self, normals: Array) -> Array:
        return self.table.values(normals)

    def widened(self, normals: Array, radius: float, factors: Array) -> Array:
        if not self.is_bounded:
            return super().widened(normals, radius, factors)
        values = self.values(normals)
        return self._encoded(values + (factors - 1) * (values - self.median))

    def standardised(self, values: Array) -> Array:
        return self.table.normals(values)

    def reach(self, radius: float) -> float:
        if not self.is_bounded:
            return math.inf
        size = self.sizes(self._encoded(np.outer(self.support, np.ones(self.dimension)))).max()
        return float(size) if size < self.blocks[0].radius_limit else math.inf
