"""The standard DEB model as the textbook writes it, with the embryo, in E, L and E_H. SciPy alone."""

from types import SimpleNamespace

import numpy as np
from scipy.integrate import solve_ivp
from scipy.optimize import brentq


class Animal(SimpleNamespace):
    """Takes Add-my-Pet's parameters by name; `E_Hj` equals `E_Hb` for type std."""

    @property
    def p_Am(self):
        return self.z * self.p_M / self.kap

    def embryo(self, E_0):
        """The age, reserve and length at birth."""

        def rates(_, y):
            E, L, E_H = y
            costs = self.kap * E + self.E_G * L**3
            p_C = E * (self.E_G * self.v * L**2 + self.p_M * L**3) / costs
            return -p_C, (self.kap * E * self.v - self.p_M * L**4) / (3 * costs), (1 - self.kap) * p_C - self.k_J * E_H

        scale = np.array([E_0, (E_0 / self.E_G) ** (1 / 3), self.E_Hb])
        stalled = _event(lambda y: 0.5 * self.p_M * y[1] ** 4 - self.kap * y[0] * self.v)
        end = _solve(rates, 0, 1e9, [E_0, 0, 0], scale, [_event(lambda y: y[2] - self.E_Hb), stalled])
        return (end.t[-1], *end.y[:2, -1]) if end.t_events[0].size else (np.nan, 0.0, 1.0)

    def egg(self, e):
        """`E_0`, `a_b` and `L_b`."""

        def excess(logarithm):
            _, E, L = self.embryo(np.exp(logarithm))
            return E / L**3 / (self.p_Am / self.v) - e

        least = np.log(self.E_Hb / (1 - self.kap))
        E_0 = np.exp(brentq(excess, least, least + 14, xtol=1e-11))
        age, _, length = self.embryo(E_0)
        return E_0, age, length

    def hatched(self, y, f, s_M, adult, c=1.0):
        """The rates of E, L, E_H, q and h, and the flow to maturity or eggs. `c` is the factor for temperature."""
        E, L, E_H, q, h = y[:5]
        density, v = E / L**3, c * self.v * s_M
        r = (self.kap * density * v / L - c * self.p_M - c * self.p_T * s_M / L) / (self.kap * density + self.E_G)
        p_C, e = E * (v / L - r), density * self.v / self.p_Am
        p_R = (1 - self.kap) * p_C - c * self.k_J * np.where(adult, self.E_Hp, E_H)
        dq = (q * self.s_G * (L / (s_M * self.z)) ** 3 + self.h_a * c**2) * e * (v / L - r) - r * q
        return [c * f * s_M * self.p_Am * L**2 - p_C, r * L / 3, np.where(adult, 0, p_R), dq, q - r * h], p_R

    def statistics(self, f):
        """For an animal that reaches puberty."""
        E_0, a_b, L_b = self.egg(f)
        found, age = {"E_0": E_0, "a_b": a_b, "L_b": L_b, "a_j": a_b, "L_j": L_b}, a_b
        y = np.array([f * self.p_Am / self.v * L_b**3, L_b, self.E_Hb, 0, 0, 0, a_b])
        scale = np.array([*y[:3], self.h_a, self.h_a * a_b, 1, a_b])
        for stage, place, level in (("j", 2, self.E_Hj), ("p", 2, self.E_Hp), ("end", 5, 45.0)):

            def rates(_, y, stage=stage, L_j=found["L_j"]):
                s_M = (y[1] if stage == "j" else L_j) / L_b
                return *self.hatched(y, f, s_M, stage == "end")[0], y[4], np.exp(-y[5])

            if level > y[place] * (1 + 1e-12):
                path = _solve(rates, age, 1e12, y, scale, [_event(lambda y, i=place, at=level: y[i] - at)])
                age, y = path.t[-1], path.y[:, -1]
                found |= {f"a_{stage}": age, f"L_{stage}": y[1]} if stage != "end" else {}
        nodes, weights = np.polynomial.legendre.leggauss(12)
        edges = found["a_p"] + np.append(0, np.geomspace(1e-3 * found["a_p"], age - found["a_p"], 200))
        half = np.diff(edges)[:, None] / 2
        ages, weights = (edges[:-1, None] + half * (1 + nodes)).ravel(), (half * weights).ravel()
        states = path.sol(ages)
        eggs = self.kap_R * self.hatched(states, f, found["L_j"] / L_b, True)[1] / E_0
        births = weights * eggs * np.exp(-states[5])
        r = brentq(lambda r: np.log(births @ np.exp(-r * ages)), -100 / age, 60 / found["a_p"], xtol=1e-16)
        return found | {"R_0": births.sum(), "r": r, "a_m": y[6]}


def _event(function):
    def event(_, y):
        return function(y)

    event.terminal, event.direction = True, 1
    return event


def _solve(rates, start, end, y, scale, events):
    return solve_ivp(rates, (start, end), y, "DOP853", events=events, rtol=1e-11, atol=1e-13 * scale, dense_output=True)
