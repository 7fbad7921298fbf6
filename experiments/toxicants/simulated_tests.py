"""Writes the simulated tests of the example `survival_test` and of the tutorial."""

from pathlib import Path

import numpy as np

import jaxebt

ROOT = Path(__file__).resolve().parents[2]
random = np.random.default_rng(1)


def survivors(survival: np.ndarray, animals: int) -> np.ndarray:
    return (random.random((animals, 1)) < np.asarray(survival)).astype(int)


def survival_test() -> str:
    levels, names = [0, 2, 4, 6, 8, 16], "Control\tT1\tT2\tT3\tT4\tT5"
    test = jaxebt.Scenario(jaxebt.models.GutsSD(hb=0.01), end=6)
    alive = [survivors(jaxebt.simulate_individual(test.with_parameters(C=c))["survival"], 20).sum(0) for c in levels]
    rows = ["\t".join(map(str, row)) for row in zip(range(7), *alive, strict=True)]
    dosed = [f"Concentration time [d]\t{names}", "\t".join(map(str, [0, *levels]))]
    return "\n".join(
        ["A simulated test", f"Survival time [d]\t{names}", *rows, "Concentration unit:\tug/L", *dosed, ""]
    )


def reproduction_test() -> str:
    model = jaxebt.models.DEBtox2019(modes="A", Tbp=3.0, hb=0.01, kd=0.5, zb=1.0, bb=0.05, zs=4.0, bs=0.04)
    test, rows = jaxebt.Scenario(model, end=21, every=3), ["conc (ug/L),female,day,alive,young,length (mm)"]
    for number, level in enumerate([0, 2, 4, 6, 9]):
        run = jaxebt.simulate_individual(test.with_parameters(C=level))
        for female, alive in enumerate(survivors(run["survival"], 10), 10 * number + 1):
            young = random.poisson(np.diff(run["offspring"], prepend=0)) * alive
            lengths = (np.sqrt(run["length_max"]) + random.normal(0, 0.03, len(alive))) ** 2
            for day, lives, born, length in zip(run.times, alive, young, lengths, strict=True):
                rows.append(f"{level},{female},{day:g},{lives},{born},{f'{length:.2f}' * lives}")
    return "\n".join([*rows, ""])


if __name__ == "__main__":
    (ROOT / "configs" / "survival_test.txt").write_text(survival_test())
    (ROOT / "docs" / "data" / "females.csv").write_text(reproduction_test())
