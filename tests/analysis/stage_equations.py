"""The characteristic equations of the delay models of 1982 and 1989, derived from their delay equations.

Each function of `z` gives the net rate of change of a disturbance exp(z t) of the food, and is zero at an eigenvalue.
"""

from types import SimpleNamespace

import numpy as np
from scipy.optimize import brentq


def _since(z, span):
    return -np.expm1(-z * span) / z


def _slope(function, x):
    return function(x + 1e-20j).imag / 1e-20


def damselfly(parameters):
    p = SimpleNamespace(**{name: float(value) for name, value in parameters.items()})
    duration = np.log(p.adult_fecundity / p.adult_death_rate) / p.larval_death_rate
    eaten = p.weight_gain / (p.efficiency * duration)
    food, larvae = p.half_saturation * eaten / (p.max_ingestion - eaten), p.supply / eaten
    faster = p.half_saturation / (food * (p.half_saturation + food))

    def characteristic(z):
        death, lagged = p.larval_death_rate, np.exp(-z * duration)
        sooner = (death + z) * faster * _since(z, duration)
        births = p.adult_death_rate * sooner / (z + p.adult_death_rate * (1 - lagged))
        survival = np.exp(-death * duration)
        more = (births - survival * (births * lagged + sooner)) / ((z + death) * _since(death, duration))
        return -larvae * eaten * (faster + more) - z

    return characteristic


def daphnia(parameters, logistic=False):
    """With logistic food or in a chemostat. The rates are functions of the satiation."""
    p = SimpleNamespace(**{name: float(value) for name, value in parameters.items()})
    instar, young, old = p.instar_duration, p.juvenile_max_ingestion, p.adult_max_ingestion

    def speed(s):
        share = (p.juvenile_efficiency * young * s - p.juvenile_maintenance) / (
            p.juvenile_efficiency * young - p.juvenile_maintenance
        )
        return 1 / p.max_juvenile_duration + (1 / p.min_juvenile_duration - 1 / p.max_juvenile_duration) * share

    def juvenile_death(s):
        return p.juvenile_death_rate + p.juvenile_starvation_rate * np.exp(-young * s / p.juvenile_starvation_intake)

    def adult_death(s):
        return p.adult_death_rate + p.adult_starvation_rate * np.exp(-old * s / p.adult_starvation_intake)

    def fecundity(s):
        return p.conversion * (p.adult_efficiency * old * s - p.adult_maintenance)

    def passing(duration):
        return 1 - np.exp((duration - p.max_juvenile_duration) / p.maturation_scale)

    def maturing(s):
        return np.exp(-juvenile_death(s) / speed(s)) * passing(1 / speed(s))

    least = max(p.adult_maintenance / p.adult_efficiency / old, p.juvenile_maintenance / p.juvenile_efficiency / young)
    s = brentq(lambda s: maturing(s) * np.exp(-2 * instar * adult_death(s)) * fecundity(s) - adult_death(s), least, 1)
    food, duration, mj, ma = p.half_saturation * s / (1 - s), 1 / speed(s), juvenile_death(s), adult_death(s)
    juveniles, grown = _since(mj, duration), maturing(s) / ma  # for one birth a day

    def regrowth(food):
        return p.regrowth_rate * (p.max_food - food) * (food / p.max_food if logistic else 1)

    birth_rate = regrowth(food) / (s * (young * juveniles + old * grown))
    now = (1 - s) ** 2 / p.half_saturation

    def characteristic(z):
        recent, lagged = now * _since(z, instar) / instar, np.exp(-z * duration)
        more_mj, more_ma = _slope(juvenile_death, s) * recent, _slope(adult_death, s) * recent
        longer = -_slope(speed, s) / speed(s) * recent * _since(z, duration)
        # Relative changes in the flows, apart from that which the births bring.
        leaving = -more_mj * _since(z, duration) - (mj + z) * longer
        entering = leaving + _slope(passing, duration) / passing(duration) * longer
        adults = (ma * (entering * np.exp(-2 * z * instar) - more_ma * _since(z, 2 * instar)) - more_ma) / (z + ma)
        eggs = _slope(fecundity, s) / fecundity(s) * recent * np.exp(-z * instar)
        births = (eggs + adults) / (1 - ma * lagged * np.exp(-2 * z * instar) / (z + ma))
        more_young = (births - np.exp(-mj * duration) * (births * lagged + leaving) - juveniles * more_mj) / (z + mj)
        more_grown = (maturing(s) * (births * lagged + entering) - grown * more_ma) / (z + ma)
        eaten = now * (young * juveniles + old * grown) + s * (young * more_young + old * more_grown)
        return _slope(regrowth, food) - birth_rate * eaten - z

    return characteristic
