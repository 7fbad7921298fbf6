"""The delay equations of Nisbet (1982), integrated by SciPy with the method of steps. Nothing here uses jaxebt."""

import numpy as np
from scipy.integrate import solve_ivp


def integrate(rates, start, before, times, shortest_lag):
    """The states at `times`, and a function for any time. `rates(t, y, past)`; the state up to time 0 is `before`."""
    pieces = []

    def past(t):
        return before if t <= 0 else pieces[min(int(t / shortest_lag), len(pieces) - 1)](t)

    y = start
    for t in np.arange(0, times[-1], shortest_lag):
        solved = solve_ivp(rates, (t, t + shortest_lag), y, args=(past,), dense_output=True, rtol=1e-10, atol=1e-12)
        pieces.append(solved.sol)
        y = solved.y[:, -1]
    return np.array([past(t) if t > 0 else start for t in times]).T, past


def damselfly(times, *, food, adults, **p):
    """Eqs. 26-31, from `adults` in an empty pond."""

    def eaten(food):
        return p["max_ingestion"] * food / (p["half_saturation"] + food)

    def maturation(t, y, past):
        then = past(t - y[3])
        speed_ratio = eaten(y[0]) / eaten(then[0])
        return speed_ratio, speed_ratio * p["adult_fecundity"] * then[2] * np.exp(-p["larval_death_rate"] * y[3])

    def rates(t, y, past):
        food, larvae, adults, _ = y
        speed_ratio, maturing = maturation(t, y, past)
        return [
            p["supply"] - larvae * eaten(food),
            p["adult_fecundity"] * adults - maturing - p["larval_death_rate"] * larvae,
            maturing - p["adult_death_rate"] * adults,
            1 - speed_ratio,
        ]

    needed = p["weight_gain"] / p["efficiency"]
    duration = needed / eaten(food)
    y, past = integrate(rates, [food, 0, adults, duration], [food, 0, 0, duration], times, needed / p["max_ingestion"])
    return {
        **dict(zip(("food", "larvae", "adults", "larvae_duration"), y, strict=True)),
        "larvae_maturation": np.array([maturation(t, state, past)[1] for t, state in zip(times, y.T, strict=True)]),
        "larvae_survival": np.exp(-p["larval_death_rate"] * y[3]),
    }


def blowfly(times, **p):
    """Eqs. 10-14 for eggs, crowded larvae and adults. Larvae and adults are inoculated over the first days."""
    hatching = np.exp(-p["egg_death_rate"] * p["egg_duration"])

    def inoculation(t):
        return p["inoculum"] * t * np.exp(-t) if t > 0 else 0.0

    def laid(y):
        return p["max_fecundity"] * y[2] * np.exp(-y[2] / p["crowding"])

    def larval_deaths(y):
        return p["larval_death_rate"] + p["competition"] * y[1]

    def flows(t, y, past):
        hatched = hatching * laid(past(t - p["egg_duration"]))
        entered = t - p["larval_duration"]
        return hatched, y[3] * (hatching * laid(past(entered - p["egg_duration"])) + 2 * inoculation(entered))

    def rates(t, y, past):
        hatched, pupated = flows(t, y, past)
        return [
            laid(y) - hatched - p["egg_death_rate"] * y[0],
            hatched + 2 * inoculation(t) - pupated - larval_deaths(y) * y[1],
            p["emergence"] * pupated + inoculation(t) - p["adult_death_rate"] * y[2],
            y[3] * (larval_deaths(past(t - p["larval_duration"])) - larval_deaths(y)),
        ]

    empty = [0, 0, 0, np.exp(-p["larval_death_rate"] * p["larval_duration"])]
    y, past = integrate(rates, empty, empty, times, p["egg_duration"])
    hatched, pupated = np.array([flows(t, state, past) for t, state in zip(times, y.T, strict=True)]).T
    arriving = np.array([inoculation(t) for t in times])
    return {
        **dict(zip(("eggs", "larvae", "adults", "larvae_survival"), y, strict=True)),
        "eggs_recruitment": laid(y),
        "eggs_maturation": hatched,
        "larvae_recruitment": hatched + 2 * arriving,
        "larvae_maturation": pupated,
        "adults_recruitment": p["emergence"] * pupated + arriving,
    }
