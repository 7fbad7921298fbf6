"""The standard DEB model as the textbook writes it, with the embryo, in E, L and E_H, solved by SciPy and NumPy."""

from types import SimpleNamespace

import numpy as np
from scipy.integrate import solve_ivp
from scipy.interpolate import CubicSpline
from scipy.optimize import brentq

import jaxebt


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

    def population(self, end, number, correction, step):
        """Daily `total`, `animals`, `adults`, `food` and summed largest length in a chemostat, from `number` eggs.

        Euler steps, with a point cohort of eggs every tenth step. `correction(t)` is the factor for temperature.
        """
        grid = np.linspace(0.25, 1, 16)
        log_cost = CubicSpline(grid, [np.log(self.egg(e)[0]) for e in grid])
        K, food, steps = self.p_Am / (self.kap_X * self.F_m), self.max_food, round(end / step)
        # By cohort: E, L, E_H, q, h, number, stage, largest L, L_b and s_M.
        everyone, used, rows = np.zeros((10, steps // 10 + 2)), 1, []
        everyone[[0, 5, 9], 0] = np.exp(log_cost(food / (K + food))), number, 1
        for index in range(steps + 1):
            y = everyone[:, :used]
            E, L, E_H, _, h, n, stage, largest, L_b, s_M = y
            born, adult, c, f = stage > 0, stage == 3, correction((index + 0.5) * step), food / (K + food)
            if index % round(1 / step) == 0:
                rows.append((n.sum(), n @ born, n @ adult, food, n @ (born * largest) / self.del_M))
            safe = np.where(born & (n > 0), y[:5], 1.0)
            change, p_R = self.hatched(safe, f, s_M, adult, c)
            costs = self.kap * E + self.E_G * L**3
            p_C = E * (self.E_G * self.v * L**2 + self.p_M * L**3) / costs
            dL = (self.kap * E * self.v - self.p_M * L**4) / (3 * costs)
            in_egg = c * np.array([-p_C, dL, (1 - self.kap) * p_C - self.k_J * E_H, 0 * E, 0 * E])
            e, shrunk = safe[0] / safe[1] ** 3 * self.v / self.p_Am, 1 - L / np.maximum(largest, 1e-30)
            starving = self.s_shrink * self.p_M / self.E_G * shrunk + self.h_J * np.maximum(1 - e, 0) * ~adult
            eaten = c * f * self.p_Am / self.kap_X * (n @ (born * s_M * L**2))
            if index % 10 == 5:
                laid = n * adult * self.kap_R * np.maximum(p_R, 0) / np.exp(log_cost(e.clip(0.25, 1)))
                if laid.sum() > 0:
                    cost = np.exp(log_cost(laid @ e / laid.sum()))
                    everyone[[0, 5, 9], used], used = (cost, 10 * step * laid.sum(), 1), used + 1
            food += step * (self.regrowth_rate * (self.max_food - food) - eaten)
            n *= np.exp(-step * (self.h_b + born * (h + c * starving))) * (
                ~born | ((1 - shrunk) ** 3 > self.min_volume)
            )
            y[:5] += step * np.where(born, change, in_egg) * (n > 0)
            largest[:] = np.maximum(largest, L)
            s_M[stage == 1] = L[stage == 1] / L_b[stage == 1]
            stage[:] = np.maximum(stage, sum(level <= E_H for level in (self.E_Hb, self.E_Hj, self.E_Hp)))
            L_b[~born] = L[~born]
        return dict(zip(("total", "animals", "adults", "food", "summed_length"), np.array(rows).T, strict=True))


def _event(function):
    def event(_, y):
        return function(y)

    event.terminal, event.direction = True, 1
    return event


def _solve(rates, start, end, y, scale, events):
    return solve_ivp(rates, (start, end), y, "DOP853", events=events, rtol=1e-11, atol=1e-13 * scale, dense_output=True)


def boom_and_bust():
    """The scenario of deb_population.csv: an accelerating Daphnia overshoots its food, starves, and is cooled."""
    hazards = {"h_b": 0.02, "h_J": 0.05, "s_shrink": 2.0}
    model = jaxebt.models.StandardDEB(type="abj", E_Hj=0.1, E_Hp=2.0, max_food=300.0, regrowth_rate=0.3, **hazards)
    cooling = {"T": jaxebt.Schedule([25], [288.15])}
    return jaxebt.Scenario(model, end=40, cohorts=jaxebt.Cohort(1), schedules=cooling, solver=jaxebt.Solver(cycle=0.25))
