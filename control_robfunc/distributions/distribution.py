"""The joint distribution of all blocks."""

import copy
from collections.abc import Iterator, Mapping
from typing import Any, Self

import numpy as np

from .._types import Array
from ..uncertainty.space import Space
from .balls import uniform_in_ball
from .given import PhysicalMarginal, given_marginal
from .marginal import SIGMAS, Marginal, NormalScalars, UniformScalars

#: No point needs a normal variable larger than this, but for the very edge of a range.
_LARGEST_NORMAL = 38.0
#: Beyond this size, no table or search is set up for a heavy tail.
_LARGEST_SIZE = 1e12


class Distribution:
    """Random points of a space, as a function of independent standard normal variables.

    The same variables stand for the same perturbation in any model with the same blocks, and for
    a like one at any radius.

    Parameters
    ----------
    space : Space
        The blocks.
    distribution : None, "normal" or dict
        As for `failure_probability`.
    radius : float
        The size of the blocks that `distribution` does not name.
    """

    def __init__(self, space: Space, distribution: Any, radius: float) -> None:
        self.space, self.radius = space, radius
        groups = list(_groups(space, distribution))
        #: The blocks that the radius scales.
        self.scaled = Space(
            space.blocks[k]
            for own, at in groups
            if not isinstance(own, PhysicalMarginal)
            for k in at
        )
        self.scaled.check_radius(radius)
        #: The number of normal variables.
        self.dimension = 0
        self._parts: list[tuple[Marginal, slice, Array]] = []
        for marginal, positions in groups:
            start, self.dimension = self.dimension, self.dimension + marginal.dimension
            columns = np.r_[tuple(space.slices[k] for k in positions)]
            self._parts.append((marginal, slice(start, self.dimension), columns))
        self._is_plain = len(groups) == 1 and groups[0][1] == sorted(groups[0][1])

    @property
    def description(self) -> str:
        """In a few words."""
        if not self.scaled.blocks:
            return "as given"
        named = [name for name in self.space.names if name not in self.scaled.names]
        dynamic = [self.scaled.names[k] for k in self.scaled.dynamic]
        static = [block for block in self.scaled.blocks if block.dimension is not None]
        clauses = []
        if any(isinstance(marginal, NormalScalars) for marginal, _, _ in self._parts):
            clauses.append(f"normal, with the radius as {SIGMAS} standard deviations")
            if any(block.kind != "real_scalar" for block in static):
                clauses.append("static blocks other than real scalars uniform")
        elif static:
            clauses.append("uniform")
        if named and clauses:
            clauses[0] = f"otherwise {clauses[0]}"
        if named:
            clauses.insert(0, f"as given for {', '.join(named)}")
        if dynamic:  # A ball of systems has no uniform distribution.
            clauses.append(
                f"for {', '.join(dynamic)}, random systems whose peak gain is distributed as the "
                "size in a complex ball"
            )
        return "; ".join(clauses)

    def marginals(self) -> list[tuple[Marginal, Array]]:
        """The independent parts, each with its columns in a point."""
        return [(marginal, columns) for marginal, _, columns in self._parts]

    def at(self, radius: float) -> Self:
        """The same distribution at another radius."""
        self.scaled.check_radius(radius)
        twin = copy.copy(self)
        twin.radius = radius
        return twin

    @property
    def reach(self) -> float:
        """No point is larger than this, which is infinite if the distribution is unbounded."""
        return max(marginal.reach(self.radius) for marginal, _, _ in self._parts)

    def reach_at(self, sigmas: float) -> float:
        """`reach` if that is finite, or else about the size at so many standard deviations."""
        if self.reach < np.inf:
            return self.reach
        tails = self.points(np.outer([-sigmas, sigmas], np.ones(self.dimension)))
        return min(float(self.sizes(tails).max()), _LARGEST_SIZE)

    def draw(self, rng: np.random.Generator, n: int) -> Array:
        """`n` independent points."""
        return self.points(rng.standard_normal((n, self.dimension)))

    def points(self, normals: Array, widening: Array | None = None) -> Array:
        """The point for each row of variables; with `widening`, of a distribution so much wider."""
        points = np.empty((len(normals), self.space.width))
        for marginal, at, columns in self._parts:
            if widening is None:
                own = marginal.coordinates(normals[:, at], self.radius)
            else:
                own = marginal.widened(normals[:, at], self.radius, widening[:, None])
            if self._is_plain:
                return own
            points[:, columns] = own
        return points

    def normals(self, points: Array, like: Array) -> Array:
        """The variables that give `points`, as far as there are any.

        Those that shape a dynamic block are taken from `like`. A point that cannot be drawn gets
        the variables of some other point.
        """
        with np.errstate(all="ignore"):
            found = [
                marginal.normals(points[:, columns], self.radius, like[:, at])
                for marginal, at, columns in self._parts
            ]
        return np.clip(np.nan_to_num(np.hstack(found)), -_LARGEST_NORMAL, _LARGEST_NORMAL)

    def sizes(self, points: Array) -> Array:
        """The largest norm among the blocks of each point."""
        if self._is_plain:
            return self._parts[0][0].sizes(points)
        return np.max([own.sizes(points[:, columns]) for own, _, columns in self._parts], axis=0)

    def density_ratios(self, points: Array, radii: Array) -> Array:
        """How much likelier each point drawn here is at each of some smaller `radii`."""
        radii = np.append(radii, self.radius)
        logs = np.zeros((len(points), len(radii)))
        for marginal, _, columns in self._parts:
            logs += marginal.log_density(points[:, columns], radii)
        return np.exp(logs[:, :-1] - np.where(np.isfinite(logs[:, -1:]), logs[:, -1:], np.inf))


def _groups(space: Space, distribution: Any) -> Iterator[tuple[Marginal, list[int]]]:
    """Independent marginals that cover the space, each with the positions of its blocks."""
    left = dict(enumerate(space.blocks))
    if isinstance(distribution, Mapping):
        for key, law in distribution.items():
            positions = _positions(space, key)
            for k in positions:
                if left.pop(k, None) is None:
                    raise ValueError(f"distribution names {space.names[k]!r} more than once")
            yield given_marginal(repr(key), [space.blocks[k] for k in positions], law), positions
    elif isinstance(distribution, str) and distribution == "normal":
        scalars = [k for k, block in left.items() if block.kind == "real_scalar"]
        for k in scalars:
            if getattr(left.pop(k), "skew", 0):
                raise ValueError(
                    f'distribution="normal" does not suit {space.names[k]!r}, whose nominal value '
                    "is not centred between its bounds. Give a dict of distributions instead."
                )
        if scalars:
            yield NormalScalars(len(scalars)), scalars
    elif distribution is not None:
        raise (ValueError if isinstance(distribution, str) else TypeError)(
            'distribution must be None (uniform), "normal", or a dict from names to frozen '
            f"scipy.stats distributions; got {distribution!r}"
        )
    if boxes := [k for k, block in left.items() if block.is_box]:
        skews = [getattr(left[k], "skew", 0.0) for k in boxes for _ in range(left[k].width)]
        yield UniformScalars(skews), boxes
    yield from ((uniform_in_ball(block), [k]) for k, block in left.items() if not block.is_box)


def _positions(space: Space, key: Any) -> list[int]:
    names = key if isinstance(key, tuple) and key else (key,)
    for name in names:
        if not isinstance(name, str):
            raise TypeError(
                f"the keys of distribution must be names or tuples of names, got {name!r}"
            )
        if name not in space.names:
            known = ", ".join(map(repr, space.names))
            raise ValueError(f"unknown name {name!r} in distribution; the known names are {known}")
    return [space.names.index(name) for name in names]
