"""Loop margins from the roots of polynomials in 100-digit arithmetic, and loops to try them on."""

import control as ct
import mpmath as mp
import numpy as np

NAMES = ("gain_db", "phase_deg", "delay", "disk")
#: What is zero at 100 digits, also as a multiple root.
TINY = mp.mpf(10) ** -12


def product(*polynomials):
    total = np.array([mp.mpf(1)], dtype=object)
    for polynomial in polynomials:
        total = np.convolve(total, np.array(polynomial, dtype=object))
    return total


def real_roots(coefficients):
    """The real roots of a real polynomial, 0 always among them."""
    coefficients = list(np.trim_zeros(np.array(coefficients, dtype=object)))
    if len(coefficients) < 2:
        return [mp.mpf(0)]
    guesses = np.roots([float(x / coefficients[0]) for x in coefficients])
    roots = [mp.mpc(x) * (1 + 1e-9j * (k + 1)) + TINY**4 * k for k, x in enumerate(guesses)]
    for _ in range(300):  # Weierstrass's iteration
        before = list(roots)
        for k, root in enumerate(roots):
            others = mp.fprod(root - other for other in roots[:k] + roots[k + 1 :])
            roots[k] -= mp.polyval(coefficients, root) / coefficients[0] / others
        steps = zip(roots, before, strict=True)
        if all(abs(x - y) <= 1e-18 * abs(x) + 1e-3 * abs(x.imag) for x, y in steps):
            break
    else:
        raise ArithmeticError("the roots did not converge")
    return [mp.mpf(0)] + [mp.re(root) for root in roots if abs(mp.im(root)) <= TINY * abs(root)]


def on_the_axis(num, den, dt):
    """num and den as polynomials in ω, where s = jω or z = (1 + jω) / (1 - jω)."""
    n = len(den) - 1
    num, den = (
        [mp.mpc(x) for x in [0] * (n + 1 - len(p)) + list(map(complex, p))] for p in (num, den)
    )
    if dt:
        basis = [product(*[[1, 1]] * (n - k), *[[-1, 1]] * k) for k in range(n + 1)]
        num, den = (sum(b * x for x, b in zip(p, basis, strict=True)) for p in (num, den))
    powers = np.array([[1, 1j, -1, -1j][(n - k) % 4] for k in range(n + 1)])
    return [np.array(p, dtype=object) * powers for p in (num, den)]


def inner(p, q, part=mp.re):
    return np.array([part(x) for x in product(p, [mp.conj(x) for x in q])], dtype=object)


def at(p, w):
    return p[0] if abs(w) == mp.inf else mp.polyval(list(p), w)


def exact_extremes(num, den, dt=0, start=0, end=np.inf):
    """The least and the largest gain of num / den over a band: at its ends, or where it turns."""
    with mp.workdps(100):
        above, below = (inner(p, p) for p in on_the_axis(num, den, dt))
        slope = product(np.polyder(above), below) - product(above, np.polyder(below))
        slope[0] = 0
        if dt:
            start, end = (mp.tan(w * dt / 2) if w * dt < np.pi else mp.inf for w in (start, end))
        places = [start, end, -start, -end] + [w for w in real_roots(slope) if start < abs(w) < end]
        gains = [float(mp.sqrt(abs(at(above, w) / at(below, w)))) for w in places]
        return min(gains), max(gains)


def exact_first_fall(num, den, dt=0, level=1):
    """The lowest frequency at which |num / den| falls through a level; 0 if it is never above."""
    with mp.workdps(100):
        above, below = (inner(p, p) for p in on_the_axis(num, den, dt))
        excess = above - below * mp.mpf(level) ** 2
        falls = [
            abs(w)
            for w in real_roots(excess)
            if at(excess, w * (1 - 1e-9)) > 0 > at(excess, w * (1 + 1e-9))
        ]
        if not falls:
            return np.inf if at(np.trim_zeros(excess, "f"), mp.inf) > 0 else 0.0
        return float(2 * mp.atan(min(falls)) / dt if dt else min(falls))


def exact_margins(num, den, dt=0):
    """The margins of the open loop num / den, whose closed loop is stable, by their definitions."""
    with mp.workdps(100):
        top, bottom = on_the_axis(num, den, dt)

        def gains(polynomial):
            for w in [*real_roots(polynomial), mp.inf]:
                x, y = at(top, w), at(bottom, w)
                if TINY**2 * abs(x) < abs(y) and TINY**2 * abs(y) < abs(x):
                    yield w, x / y

        gain = [
            abs(20 * mp.log10(abs(value)))
            for _, value in gains(inner(top, bottom, mp.im))
            if mp.re(value) < 0 and abs(mp.im(value)) < TINY * abs(value)
        ]
        phase, delay = [], []
        for w, value in gains(inner(top, top) - inner(bottom, bottom)):
            if abs(abs(value) - 1) < TINY:
                phase.append(abs(mp.degrees(mp.arg(-value))))
                if w:
                    speed = 2 * mp.atan(abs(w)) / dt if dt else abs(w)
                    delay.append((mp.sign(w) * mp.arg(-value)) % (2 * mp.pi) / speed)
        if abs(top[0]) >= abs(bottom[0]):
            delay.append(dt)
        above, below = inner(bottom - top, bottom - top), inner(bottom + top, bottom + top)
        slope = product(np.polyder(above), below) - product(above, np.polyder(below))
        slope[0] = 0
        peak = max(mp.sqrt(at(above, w) / at(below, w)) for w in [*real_roots(slope), mp.inf])
        least = [float(min(own, default=mp.inf)) for own in (gain, phase, delay)]
        return dict(zip(NAMES, [*least, float(2 / peak) if peak else np.inf], strict=True))


def complementary(num, den):
    """A, B, C and D of L / (1 + L) in companion form, for real or complex coefficients."""
    num = np.r_[np.zeros(len(den) - len(num)), num]
    closed = np.add(num, den)
    num, closed, n = num / closed[0], closed / closed[0], len(den) - 1
    a = np.vstack([-closed[1:], np.eye(n - 1, n)])
    return a, np.eye(n, 1, dtype=a.dtype), (num - num[0] * closed)[None, 1:], num[None, :1]


def random_loop(rng, dt=0, is_complex=False, most=7):
    """(num, den) of a loop with a stable closed loop, often lightly damped or unstable itself."""
    n = rng.integers(1, most + 1)

    def roots(count, stable):
        found = []
        while len(found) < count:
            size, damping = 10 ** rng.uniform(-1.5, 0.4), 10 ** rng.uniform(-3, 0)
            root = size * np.exp(1j * np.arccos(-damping))
            own = [root, root.conj()] if count - len(found) > 1 and rng.random() < 0.7 else [-size]
            found += [r if stable or rng.random() < 0.8 else -r for r in own]
        found = np.array(found) + 0.3j * is_complex * rng.standard_normal(count)
        return np.exp(found) if dt else found

    closed = np.poly(roots(n, True))
    num = np.atleast_1d(np.poly(roots(rng.integers(0, n + 1), False)))
    point = np.exp(0.3j) if dt else 0.3j
    size = abs(np.polyval(closed, point) / np.polyval(num, point))
    num = num * size * rng.choice([-1, 1, 1]) * 10 ** rng.uniform(-1, 0.3)
    return num, np.polysub(closed, num)


s = ct.tf("s")
z = ct.tf([1, 0], 1, 0.1)
AWKWARD = {
    "third order": 2 / (s * (s + 1) * (s + 2)),
    "integrator alone": 3 / s,
    "no phase crossover": 1 / (s * (s + 1)),
    "no gain crossover": 0.5 / (s + 1) ** 3,
    "unit gain at zero": 1 / (s + 1),
    "gain touches one": s / (s**2 + s + 1),
    "negative gain at zero": -0.5 / (s + 1),
    "double integrator": (4 * s + 1) / s**2 / (s / 20 + 1),
    "conditionally stable": 5 * (s + 1) ** 2 / s**3 / (s / 30 + 1) ** 2,
    "unstable plant": 3 / (s - 1),
    "unstable with a zero": 2 * (1 - s / 8) / (s - 1) / (s / 50 + 1),
    "undamped plant": (2 * s + 1) / (s**2 + 4) / (s / 32 + 1),
    "undamped zero": (s**2 + 4) / (s * (s + 1) * (s + 3)),
    "feedthrough above one": (2 * s + 1) / (s + 3),
    "negative feedthrough": 0.5 * (1 - s) / (s + 0.25),
    "feedthrough below -1": -3 * (s + 1) / (s + 2),
    "three crossovers": 0.3 / s * (1 + 0.2 * s**2 / (s**2 + 0.004 * s + 4)),
    "sharp resonance": 0.1 / (s * (s + 1)) * (1 + 1e-4 * s**2 / (s**2 + 6e-6 * s + 9)),
    "stiff": 1e-3 * (s / 1e-5 + 1) * 1e-5 / s**2 / (s + 1) / (s / 1e5 + 1),
    "gigahertz": 2e27 / (s * (s + 1e9) * (s + 2e9)),
    "tiny gain": 1e-9 / (s + 1) ** 3,
    "long roll-off": 0.25 / (s + 1) ** 10,
    "triple pole": 1 / (s**3 + 3 * s**2 + 3 * s),
    "phase crossover at Nyquist": 0.5 / (z - 1),
    "deadbeat": 1 / (z - 1),
    "zero at Nyquist": 0.125 * (z + 1) / (z - 1),
    "double zero at Nyquist": 0.125 * (z + 1) ** 2 / (z - 1) / (z - 0.25),
    "above one at Nyquist": 3 * (z - 0.25) / (z - 0.5),
    "unit gain at Nyquist": 0.5 * (z - 1) / z,
    "long delay": 0.0625 / (z - 1) / z**11,
    "unstable and discrete": 1.5 / (z - 2),
}
