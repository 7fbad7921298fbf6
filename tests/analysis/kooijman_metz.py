"""Equations 11-17 of de Roos, Metz, Evers & Leipoldt (1990) for Daphnia magna, by quadrature."""

import numpy as np
from scipy.optimize import brentq, newton

NODES, WEIGHTS = np.polynomial.legendre.leggauss(200)


class Paper:
    def __init__(self, scenario):
        self.p = p = type("Parameters", (), {name: float(value) for name, value in scenario.parameters.items()})
        lowest = (p.maturation_length - p.birth_length * np.exp(-p.growth_constant * p.max_age)) / (
            p.max_length * (1 - np.exp(-p.growth_constant * p.max_age))
        )
        self.f = f = brentq(lambda f: self._reproduction(f, 0) - 1, lowest, 1, xtol=1e-15)
        self.food = x = p.half_saturation * f / (1 - f)
        logistic = scenario.model.food == "logistic"
        regrowth = p.regrowth_rate * (p.max_food - x) * (x / p.max_food if logistic else 1)
        self.regrowth_slope = p.regrowth_rate * (1 - 2 * x / p.max_food if logistic else -1)
        self.birth_rate = regrowth / self._feeding(0)
        self.elasticity = (1 - f) / x  # f' / f
        self.escape_rate = self.regrowth_slope - regrowth * self.elasticity

    def maturation(self, f):
        p = self.p
        return (
            np.log((p.max_length * f - p.birth_length) / (p.max_length * f - p.maturation_length)) / p.growth_constant
        )

    def _integral(self, f, start, integrand):
        p, half = self.p, (self.p.max_age - start) / 2
        age = start + half * (1 + NODES)
        length = p.max_length * f - (p.max_length * f - p.birth_length) * np.exp(-p.growth_constant * age)
        return half * WEIGHTS @ (np.exp(-p.death_rate * age) * integrand(age, length))

    def _reproduction(self, f, s):
        return self.p.max_fecundity * f * self._integral(f, self.maturation(f), lambda a, x: x**2 * np.exp(-s * a))

    def _feeding(self, s):
        return self.p.max_ingestion * self.f * self._integral(self.f, 0, lambda a, x: x**2 * np.exp(-s * a))

    def determinant(self, s, plasticity="both"):
        p, f, b, age = self.p, self.f, self.birth_rate, self.maturation(self.f)
        gamma, final = p.growth_constant, p.max_length * f

        def memory(a):
            return (1 - np.exp(-(s + gamma) * a)) / (s + gamma)

        def grown(start):
            return 2 * gamma * final * self._integral(f, start, lambda a, x: x * memory(a))

        earlier = final * p.maturation_length**2 / (final - p.maturation_length) * np.exp(-p.death_rate * age)
        on_young = p.max_fecundity * f * (earlier * memory(age) + grown(age)) * (plasticity in ("both", "reproduction"))
        on_feeding = p.max_ingestion * f * grown(0) * (plasticity in ("both", "feeding"))
        s12, s22 = b * (1 + on_young) * self.elasticity, self.escape_rate - s - b * on_feeding * self.elasticity
        return (self._reproduction(f, s) - 1) * s22 + self._feeding(s) * s12

    def root_near(self, guess, plasticity="both"):
        return newton(self.determinant, complex(guess), x1=guess + 1e-4, args=(plasticity,), tol=1e-12)

    def unstable_roots(self, plasticity="both"):
        """By the turns along a half circle and the imaginary axis, sampled densely."""
        path = np.concatenate([5 * np.exp(0.5j * np.pi * np.linspace(0, 1, 200)), 1j * np.linspace(5, 0, 1500)])
        turns = np.unwrap(np.angle([self.determinant(s, plasticity) for s in path]))
        return round((turns[-1] - turns[0]) / np.pi)
