"""What the scripts on the Kooijman-Metz model share: a long run, and what to measure and draw of its cycle."""

import json
from typing import Any

import numpy as np
from figures import BLUE, GREEN, GREY, RED, ROOT

import jaxebt

SETTLED, END = 2500, 3000


def late(scenario: jaxebt.Scenario) -> jaxebt.Scenario:
    """Reports only the days after the transient."""
    return scenario.with_times(np.linspace(SETTLED, END, 4 * (END - SETTLED) + 1))


def with_distributions(scenario: jaxebt.Scenario) -> jaxebt.Result:
    """Fine bins of age and length, one of which starts at the length at maturation."""
    model = scenario.parameters
    lengths = float(model["maturation_length"]) + 0.02 * np.arange(-100, 176)
    return jaxebt.simulate(scenario, distributions={"age": np.arange(0, 70.5, 0.25), "length": lengths})


def age_of_youngest_adult(run: jaxebt.Result) -> np.ndarray:
    """No animal is longer than an older one, so all the juveniles, and only they, are younger than this."""
    younger = np.pad(np.cumsum(run.distributions["age"], axis=1), ((0, 0), (1, 0)))
    ages = np.asarray(run.edges["age"])
    return np.array(
        [np.interp(count, row, ages) for count, row in zip(np.array(run["juveniles"]), younger, strict=True)]
    )


def mean_area(run: jaxebt.Result, *, longer_than: float = 0.0) -> np.ndarray:
    """The mean of length squared."""
    edges = np.asarray(run.edges["length"])
    lengths = (edges[1:] + edges[:-1]) / 2
    numbers = np.asarray(run.distributions["length"]) * (lengths > longer_than)
    return numbers @ lengths**2 / numbers.sum(axis=1)


def span(values: Any) -> str:
    return f"{np.min(values):.3g} to {np.max(values):.3g}"


def describe(title: str, run: jaxebt.Result) -> Any:
    """Prints the cycle of a `late` run, and returns it."""
    cycle = jaxebt.cycles(run, after=run.times[0])
    print(f"{title}: {cycle.message}")
    for name in ("food", "total"):
        print(f"  {name} {span(run[name])}, a ratio of {cycle.maximum[name] / cycle.minimum[name]:.2f}")
    last = run.times > run.times[-1] - cycle.period
    minima, maxima = (
        (run.times[pick(run["total"][last])] - run.times[pick(run["food"][last])]) / cycle.period % 1
        for pick in (np.argmin, np.argmax)
    )
    print(f"  Daphnia lag by {cycle.lag['total']:.2f} periods: {minima:.2f} at the minima, {maxima:.2f} at the maxima")
    return cycle


def compare(cycle: Any, figure: str) -> float:
    """Prints how a cycle differs from the one that was computed apart from jaxebt, and returns the largest share."""
    cases = json.loads((ROOT / "tests" / "reference" / "cycles.json").read_text())
    (case,) = (case for case in cases if figure in case["figure"])
    measured = [cycle.period, *(end[name] for name in ("food", "total") for end in (cycle.minimum, cycle.maximum))]
    errors = np.abs(np.divide(measured, [case["period"], *case["food_range"], *case["total_range"]]) - 1)
    print(f"  reference: period {case['period']}, food {span(case['food_range'])}, total {span(case['total_range'])}")
    print(f"  the period differs by {errors[0]:.2%}, and the ranges by at most {errors[1:].max():.2%}")
    return float(errors.max())


def draw(axes: Any, times: np.ndarray, title: str, left: tuple[str, dict], right: tuple[str, dict] | None) -> None:
    """The last 120 days. Each side is an axis's label and its series by name."""
    shown, lines = times >= times[-1] - 120, []
    styles = [(BLUE, "-"), (GREY, ":"), (RED, "--")]
    sides = [(axes, *left, styles)]
    if right:
        sides.append((axes.twinx(), *right, [(RED, "--"), (GREEN, "-.")]))
    for side, label, series, styles in sides:
        for (name, values), (colour, style) in zip(series.items(), styles, strict=False):
            days = times[shown] - times[shown][0]
            lines += side.plot(days, np.asarray(values)[shown], style, color=colour, label=name)
        side.set_ylabel(label)
        side.ticklabel_format(axis="y", scilimits=(-3, 4), useOffset=False)
        low, high = side.get_ylim()
        side.set_ylim(low, high + 0.2 * (high - low))  # room for the legend
    axes.set(title=title, xlabel="time (d)", xlim=(0, 120))
    axes.legend(handles=lines, loc="upper center", ncols=3, frameon=False, fontsize="small", borderaxespad=0.1)


def draw_densities(axes: Any, run: jaxebt.Result, title: str, **more_food: np.ndarray) -> None:
    units = run.scenario.model.units
    food = (f"algae ({units['food']})", {"algae": run["food"], **more_food})
    draw(axes, run.times, title, food, (f"Daphnia ({units['total']})", {"Daphnia": run["total"]}))


def near_equilibrium(found: Any) -> jaxebt.Scenario:
    return found.as_start(food=1.01 * found["food"])
