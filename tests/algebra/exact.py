"""Random fractions in SI units, each also worked out by SymPy in exact rational arithmetic."""

from dataclasses import dataclass
from itertools import combinations

import control as ct
import numpy as np
import sympy

import control_robfunc as rf

FIELD, S = sympy.field("s", sympy.QQ)
KINDS = ("formula", "plain tf", "plain ss", "uncertain ss", "closed loop")


def rational(number):
    return sympy.QQ(*float(number).as_integer_ratio())


@dataclass
class Twin:
    """A system, and its exact transfer function at the values that were drawn."""

    system: object
    exact: object

    def __add__(self, other):
        return Twin(self.system + other.system, self.exact + other.exact)

    def __mul__(self, other):
        return Twin(self.system * other.system, self.exact * other.exact)

    def __truediv__(self, other):
        return Twin(self.system / other.system, self.exact / other.exact)

    @property
    def order(self):
        return self.exact.denom.degree()

    def response(self, point):
        x, y = sympy.QQ_I(rational(point.real), rational(point.imag)), []
        for polynomial in (self.exact.numer, self.exact.denom):
            total = sympy.QQ_I(0)
            for coefficient in polynomial.to_dense():
                total = total * x + coefficient
            y.append(total)
        ratio = y[0] / y[1]
        return complex(float(ratio.x), float(ratio.y))


class Generator:
    """Operands with independent numerators, of which some share an integrator.

    So no zero meets a pole, and the order of a fraction is that of its lowest terms.
    """

    def __init__(self, seed, kinds=KINDS, *, discrete=False, decades=2):
        self.rng, self.kinds, self.values = np.random.default_rng(seed), kinds, {}
        self.dt, self.decades = 0.1 * discrete, decades
        self.s = Twin(ct.tf([1, 0], 1, self.dt), S)
        self.rate = 0.2 if discrete else 10 ** self.rng.uniform(-4, 7)
        self.unit = 10 ** self.rng.uniform(-6, 6)

    def size(self, scale):
        return scale * 10 ** (self.decades * self.rng.uniform(-0.5, 0.5))

    def number(self, scale):
        value = self.size(scale)
        return Twin(value, FIELD(rational(value)))

    def parameter(self, scale):
        name, nominal = f"p{len(self.values)}", self.size(scale)
        self.values[name] = value = nominal * self.rng.uniform(0.8, 1.2)
        return Twin(rf.Parameter(name, nominal, percent=20), FIELD(rational(value)))

    def operand(self):
        kind, s = self.rng.choice(self.kinds), self.s
        if kind.endswith("ss"):
            return self.state_space(self.parameter if kind == "uncertain ss" else self.number)
        if kind == "closed loop":
            gain = self.parameter(self.rate) / (s + self.number(self.rate))
            loop = gain * self.number(self.rate) / s
            closed = Twin(rf.feedback(loop.system), loop.exact / (1 + loop.exact))
            return closed * self.number(self.unit)
        draw = self.parameter if kind == "formula" else self.number
        w, unit, one = self.rate, self.unit, Twin(1, FIELD(1))
        pole = s + Twin(-1, FIELD(-1)) if self.dt else s
        return self.rng.choice(
            [
                lambda: draw(unit) + one / (pole * draw(1 / (w * unit))),
                lambda: draw(unit) / (s * draw(1 / w) + one),
                lambda: draw(unit / w) * s + draw(unit),
                lambda: draw(unit * w * w) / (pole * (s + draw(w))),
                lambda: draw(unit * w) * (s + draw(w)) / (s * s + draw(w) * s + self.number(w * w)),
            ]
        )()

    def state_space(self, draw):
        w = self.rate
        a, b, c, k = draw(w), self.number(w), draw(w), self.number(self.unit)
        d = self.number(self.unit) if self.rng.random() < 0.5 else Twin(0, FIELD(0))
        build = rf.ss if draw == self.parameter else ct.ss
        matrices = [[-a.system, b.system], [-b.system, -w]], [[c.system], [0]], [[0, k.system]]
        den = (S + a.exact) * (S + rational(w)) + b.exact**2
        return Twin(
            build(*matrices, d.system, self.dt), d.exact - k.exact * b.exact * c.exact / den
        )

    def fraction(self, depth=0):
        """One polynomial in two or three operands over another, with no operand in every term."""
        rng = self.rng
        operands = [self.operand() for _ in range(rng.integers(2, 4))]
        if depth:
            operands[0] = self.fraction(depth - 1) * self.number(self.unit)
        while not any(operand.order for operand in operands):
            operands[-1] = self.operand()
        subsets = [x for size in range(3) for x in combinations(range(len(operands)), size)]
        while True:
            top, bottom = (
                [subsets[k] for k in rng.choice(len(subsets), count, replace=False)]
                for count in (rng.choice([1, 1, 2]), rng.integers(1, 4))
            )
            has_poles = any(operands[k].order for term in bottom for k in term)
            if has_poles and not set.intersection(*map(set, top + bottom)):
                return self.polynomial(operands, top) / self.polynomial(operands, bottom)

    def polynomial(self, operands, terms):
        total = None
        for term in terms:
            # With a parameter in front, python-control multiplies nothing out by itself.
            product = self.parameter(self.unit ** -len(term))
            for k in term:
                product = product * operands[k]
            total = product if total is None else total + product
        return total

    def diagram(self, depth):
        """Operands in series, in parallel, in loops and in quotients, each used once."""
        if not depth:
            return self.operand() / self.number(self.unit) * self.parameter(1)
        x, y = self.diagram(depth - 1), self.diagram(self.rng.integers(depth))
        if operation := self.rng.choice([Twin.__add__, Twin.__mul__, Twin.__truediv__, None]):
            return operation(x, y)
        return Twin(rf.feedback(x.system, y.system), x.exact / (1 + x.exact * y.exact))

    def proper(self, twin):
        for _ in range(twin.exact.numer.degree() - twin.order):
            twin = twin / (self.s + self.number(self.rate))
        return twin

    def points(self):
        return self.rate * 10 ** (self.decades * np.array([-0.4, 0, 0.4])) * np.exp(1j)
