"""The demography of three cycles (de Roos, Metz, Evers & Leipoldt 1990, Figs. 4, 7 and 8)."""

import numpy as np
from attractors import (
    age_of_youngest_adult,
    compare,
    describe,
    draw,
    draw_densities,
    late,
    mean_area,
    span,
    with_distributions,
)
from figures import GREY, load, panels, save

import jaxebt

CASES = {
    4: load("stability_map"),
    7: load("generation_cycles").with_parameters(death_rate=0.055),
    8: load("prey_escape"),
}

for number, scenario in CASES.items():
    model, title = scenario.parameters, f"1990 Fig. {number}"
    run = with_distributions(late(scenario))
    food, total, adults = (np.asarray(run[name]) for name in ("food", "total", "adults"))
    steady = jaxebt.pseudo_steady_state(late(scenario)).steady
    # Below this much food, growth stops short of the length at maturation.
    enough = model["half_saturation"] / (model["max_length"] / model["maturation_length"] - 1)
    fecundity, age = run["birth_rate"] / adults, age_of_youngest_adult(run)
    areas = {"all": mean_area(run), "adults": mean_area(run, longer_than=float(model["maturation_length"]))}

    cycle = describe(title, run)
    compare(cycle, title)
    print(f"  food is too low for maturation {np.mean(food[run.times >= cycle.start] < enough):.0%} of the time")
    print(f"  the pseudo-steady food, where there is one, is up to {np.nanmax(np.abs(steady / food - 1)):.1%} away")
    print(f"  adults' share {span(adults / total)}; fecundity {span(fecundity)}; youngest adult's age {span(age)}")
    print(f"  births lead Daphnia by {(cycle.lag['total'] - cycle.lag['birth_rate']) % 1:.2f} periods")
    print(f"  mean area {span(areas['all'])}; correlation with Daphnia {np.corrcoef(areas['all'], total)[0, 1]:.2f}")
    print(
        f"  adults' area {span(areas['adults'])}; correlation with food {np.corrcoef(areas['adults'], food)[0, 1]:.2f}"
    )

    figure, (a, b, c, d) = panels(2, 2)
    draw_densities(a, run, f"{title}a", **{"pseudo-steady": steady})
    a.axhline(enough, xmax=0.04, color=GREY, linewidth=4)
    stages = {"juveniles": run["juveniles"], "adults": adults}
    draw(b, run.times, "b", ("births (1/mL/d)", {"births": run["birth_rate"]}), ("density (1/mL)", stages))
    draw(c, run.times, "c", ("fecundity (1/d)", {"fecundity": fecundity}), ("age (d)", {"youngest adult": age}))
    draw(d, run.times, "d", ("mean squared length (mm²)", areas), None)
    save(figure, f"1990_fig{number}")
