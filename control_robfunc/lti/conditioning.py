"""States in which rounding errors do a system no more harm than they must.

Eigenvalue routines are backward stable: they are exact for a matrix that is off by a rounding
error. In a companion form with crowded poles, or a synthesised controller with a very fast one,
that error alone moves poles and level crossings by more than their spacing. A similarity cures
it, provided that it is carried out with more digits than it is meant to save.

Throughout, R(x) = (xI - A)⁻¹ at some *probes* x, and ``left = C R`` and ``right = R B``. To first
order, errors dA, dB and dC change the response by ``left dA right + left dB + dC right``.
"""

import numpy as np
import scipy.linalg

from .._clock import poll
from .._types import Array
from ..kernels.constants import EPS
from .balancing import rescaled
from .eigenvalues import poles_inside
from .exact import exact_product
from .modal import block_diagonal_basis
from .regions import stability_boundaries
from .stacks import TINY, apply, solve
from .statespace import Matrices

#: States are changed if they magnify rounding errors by more than this. A modal form magnifies
#: them by about n / _OFFSET, and ten digits are left at this limit.
_MOST_LOSS = 1e6
#: A roll-off is exact in a companion form, and ends in rounding errors in a modal one. A system
#: whose gain falls faster than 1/s therefore keeps its states up to this loss.
_MOST_LOSS_IF_STEEP = 1e9
#: New states are taken if they lose less by this factor.
_WORTHWHILE = 30
#: Each round gains up to 16 digits in the places of the poles.
_ROUNDS = 3
#: The exact products take about 0.3 s a round at this order, and grow with its cube.
MAX_STATES = 100
#: The most probes for one system, and their distance from the boundary relative to their size.
_PROBES, _OFFSET = 8, 0.01
#: Poles stay coupled where parting them takes a larger shear than this, in well-scaled states.
_MOST_SHEAR = 100.0
#: States are scaled anew if that shrinks ‖left‖ ‖right‖ by more than this.
_UNEVEN = 1e3
#: A pole that rounding could have moved off the boundary is put back if it is this near to it,
#: relative to its distance from s = 0 or z = 1.
NEGLIGIBLE = 1e-7
#: The most, relatively, by which a DC gain may be put down to rounding errors.
MAX_DC_ALLOWANCE = 1e-6


class Sensitivity:
    """How the responses of a stack of finite systems react to errors in their matrices.

    The `poles` need only be rough. They are those of A, or of A - I if discrete.
    """

    def __init__(self, stack: Matrices, discrete: bool, poles: Array) -> None:
        a, b, c, d = stack
        count, n = a.shape[:2]
        shifted = a - discrete * np.eye(n)
        points = _probes(poles, discrete)
        sizes = np.abs(shifted)
        of_poles, changes, gains = np.zeros((3, *points.shape))
        self.excited, self.seen = np.zeros((2, count, n))
        for k, point in enumerate(points.T):
            resolvent = solve(point[:, None, None] * np.eye(n) - shifted, np.eye(n))
            right, left = resolvent @ b, c @ resolvent
            driven, read = np.abs(right).sum(axis=2), np.abs(left).sum(axis=1)
            # The trace of |R| |A| bounds the relative change in det(xI - A), over EPS.
            of_poles[:, k] = (np.abs(resolvent).mT * sizes).sum(axis=(1, 2))
            through_a = apply(sizes.mT, read) * driven
            through_b_and_c = np.abs(b).sum(axis=2) * read + np.abs(c).sum(axis=1) * driven
            changes[:, k] = (through_a + through_b_and_c).sum(axis=1)
            gains[:, k] = np.abs(c @ right + d).sum(axis=(1, 2))
            # With this weight the squares are about the diagonals of the two Gramians.
            weight = np.sqrt(np.abs(point[:, None] - poles).min(axis=1, keepdims=True))
            self.excited = np.fmax(self.excited, weight * driven)
            self.seen = np.fmax(self.seen, weight * read)
        of_poles, changes, gains = np.nan_to_num([of_poles, changes, gains])
        # An integrator is computed as some tiny number, at which any realisation loses all.
        is_noise = (of_poles > 1e-3 / EPS) & (np.abs(points) < 1e-4 * np.abs(points[:, -1:]))
        # Small gains count for less: no states keep the digits of a response near its zero.
        typical = np.maximum(gains, np.median(gains, axis=1, keepdims=True))
        of_gains = np.where(typical > 0, changes / (typical + TINY), 0)
        # A response that is mere rounding at every probe is zero. Other states would show those
        # errors as if they were meant.
        of_gains[(gains <= 8 * EPS * changes).all(axis=1)] = 0
        #: About how far rounding the entries can move the response.
        self.noise = EPS * changes.max(axis=1)
        #: The factor by which relative errors in the entries grow: in the poles, and in all.
        self.pole_loss = np.where(is_noise, 0, of_poles).max(axis=1)
        self.loss = np.maximum(self.pole_loss, np.where(is_noise, 0, of_gains).max(axis=1))

    def scales(self) -> Array:
        """Units, all powers of two, in which each state is as easy to excite as to see."""
        exponents = np.log2(self.excited / self.seen) / 2
        # A state that no signal reaches, or that reaches none, takes the mean of the others.
        known = np.isfinite(exponents)
        mean = np.where(known, exponents, 0).sum(axis=1) / np.maximum(known.sum(axis=1), 1)
        return np.exp2(np.rint(np.where(known, exponents, mean[:, None]).clip(-200, 200)))

    def is_uneven(self) -> Array:
        """Whether the `scales` are far better than the present ones.

        By Cauchy and Schwarz ‖excited‖ ‖seen‖ ≥ Σ excited seen, with equality in those units.
        """
        norms = np.linalg.norm(self.excited, axis=1) * np.linalg.norm(self.seen, axis=1)
        least = (self.excited * self.seen).sum(axis=1)
        return np.asarray((norms > _UNEVEN * least) & (least > 0))


def conditioned(system: Matrices, discrete: bool, *, keep_roll_off: bool = True) -> Matrices:
    """One finite system in better states. It is the same object if its own will do."""
    a, b, c, d = system
    if not 1 < len(a) <= MAX_STATES or not d.size or any(map(np.iscomplexobj, system)):
        return system
    with np.errstate(all="ignore"):
        given = _sensitivity(system, discrete)
        is_steep = keep_roll_off and not (discrete or d.any() or (c @ b).any())
        if not given.loss[0] > (_MOST_LOSS_IF_STEEP if is_steep else _MOST_LOSS):
            return system
        best, basis, least = system, np.eye(len(system.A)), given.loss[0] / _WORTHWHILE
        current, sensitivity, total = system, given, basis
        for _ in range(_ROUNDS):
            try:
                current, step = _decoupled(current, discrete, sensitivity.scales()[0])
            except (np.linalg.LinAlgError, OverflowError, ValueError):  # Something overflows.
                break
            sensitivity, total = _sensitivity(current, discrete), total @ step
            if sensitivity.loss[0] < least:
                scales = sensitivity.scales()[0]
                best, basis, least = rescaled(current, scales), total * scales, sensitivity.loss[0]
            if least < _MOST_LOSS / 100:
                break
        if best is system:
            return system
        if system.D.size == 1:
            gain = best.response(np.array([float(discrete)])).item()
            best = with_plain_dc_gain(best, gain, dc_rounding(system.take(None), discrete)[0])
        return _still_marginal(best, system.A, basis, discrete)


def conditioned_stack(stack: Matrices, discrete: bool, sensitivity: Sensitivity) -> Matrices:
    """A stack in states that suit level sets. It is the same object if its own will do."""
    usable = np.isfinite(stack.packed()).all(axis=(1, 2))
    uneven, lossy = sensitivity.is_uneven() & usable, (sensitivity.loss > _MOST_LOSS) & usable
    if (uneven | lossy).any():
        stack = rescaled(stack, np.where(uneven[:, None], sensitivity.scales(), 1))
        stack = stack._replace(D=stack.D.copy())
        for row in np.flatnonzero(lossy):
            poll()
            better = conditioned(stack.take(row), discrete, keep_roll_off=False)
            for part, own in zip(stack, better, strict=True):
                part[row] = own
    return stack


def dc_rounding(stack: Matrices, discrete: bool) -> Array:
    """How far a few roundings of each entry of A can move each DC gain."""
    a, b, c, _ = stack
    identity = np.eye(a.shape[1])
    resolvent = solve(discrete * identity - a, identity)
    changes = np.abs(c @ resolvent) @ (np.abs(a) + discrete * identity) @ np.abs(resolvent @ b)
    return 4 * EPS * np.linalg.norm(changes, axis=(1, 2))


def with_plain_dc_gain(system: Matrices, gain: float, doubt: float) -> Matrices:
    """A SISO system, with a DC `gain` of 0 or ±1 if it was that to within rounding as given.

    Integral action makes such gains, and limits are set on them. Better states would show the
    rounding errors of the given ones as if they were meant.
    """
    a, b, c, d = system
    if abs(abs(gain) - 1) <= min(doubt, MAX_DC_ALLOWANCE):
        return Matrices(a, b, c / abs(gain), d / abs(gain))
    if abs(gain) <= min(doubt, MAX_DC_ALLOWANCE * abs(d.item())):
        return Matrices(a, b, c, d - gain)
    return system


def are_integrators(offsets: Array) -> Array:
    """Which poles may be one integrator or two: far nearer to s = 0, or z = 1, than the others.

    Rounding splits a double one into a pair, which may lie a little inside the boundary.
    """
    sizes = np.abs(offsets)
    return np.asarray(sizes < 0.1 * np.sort(np.append(sizes, np.inf))[2])


def _sensitivity(system: Matrices, discrete: bool) -> Sensitivity:
    poles = np.linalg.eigvals(system.A - discrete * np.eye(len(system.A)))
    return Sensitivity(system.take(None), discrete, poles[None])


def _probes(poles: Array, discrete: bool) -> Array:
    """Values of s, or of z - 1, just outside the boundary at the frequencies of some poles.

    The slowest comes first and the fastest last.
    """
    sizes = np.abs(np.log1p(poles + 0j) if discrete else poles)
    sizes = np.sort(np.fmin(sizes, 3) if discrete else sizes, axis=1)
    fastest = np.where(sizes[:, -1:] > 0, sizes[:, -1:], 1)
    count = min(sizes.shape[1] // 2 + 1, _PROBES)  # Conjugate poles share one.
    chosen = np.linspace(0, sizes.shape[1] - 1, count).round().astype(int)
    points = np.where(sizes > 0, sizes, fastest)[:, chosen] * (_OFFSET + 1j)
    return np.expm1(points) if discrete else points


def _decoupled(system: Matrices, discrete: bool, scales: Array) -> tuple[Matrices, Array]:
    """The system in the states of a block-diagonal Schur form, and the T for which x = T x_new.

    T need not be accurate. Whatever it leaves off the diagonal is worked out and kept.
    """
    a, b, c, d = rescaled(system, scales)
    basis = block_diagonal_basis(a - discrete * np.eye(len(a)), _MOST_SHEAR)
    # One step of iterative refinement for T [A_new, B_new] = [A T, B], with an exact residual.
    n, given = len(a), np.hstack([a, b])
    carried = scipy.linalg.block_diag(basis, np.eye(b.shape[1]))
    new = np.linalg.solve(basis, given @ carried)
    residual = exact_product(np.hstack([given, basis]), np.vstack([carried, -new]))
    new += np.linalg.solve(basis, residual)
    return Matrices(new[:, :n], new[:, n:], exact_product(c, basis), d), scales[:, None] * basis


def _still_marginal(system: Matrices, given: Array, basis: Array, discrete: bool) -> Matrices:
    """The system, made unstable if a pole of the `given` A is on the boundary to within rounding.

    Such a pole fails `Stable`, and must do so in the new states too, which place it sharply to
    one side. It is mirrored in the boundary.
    """
    if not poles_inside(system.A[None], stability_boundaries(discrete))[0]:
        return system
    offsets, left, right = scipy.linalg.eig(system.A - discrete * np.eye(len(given)), left=True)
    left = left.conj() / (left.conj() * right).sum(axis=0)
    poles = offsets + discrete
    depths = 1 - np.abs(poles) if discrete else -poles.real
    # To first order a pole moves by y* dA x, for its eigenvectors with y* x = 1.
    y, x = np.linalg.solve(basis.T, left), basis @ right
    doubts = 2 * EPS * (np.abs(y) * (np.abs(given) @ np.abs(x))).sum(axis=0)
    integrates = are_integrators(offsets)
    marginal = (depths <= doubts) & (integrates | (depths < NEGLIGIBLE * np.abs(offsets)))
    outward = poles / np.abs(poles) if discrete else 1
    moves = np.where(marginal, 2 * depths * outward, 0)
    return (
        system._replace(A=system.A + ((right * moves) @ left.T).real) if marginal.any() else system
    )
