"""Ranks the modes of action of fluoranthene in Daphnia magna, and draws the best fit. Data: Jager et al. (2010).

Usage: JAXEBT_DATA=FOLDER python experiments/toxicants/fluoranthene.py [MODES]...
"""

import os
import sys
import warnings
from pathlib import Path

import jaxebt

DATA = [Path(os.environ["JAXEBT_DATA"]) / "daphnia_fluoranthene" / name for name in ("females.csv", "length.csv")]

warnings.simplefilter("ignore", jaxebt.FitWarning)
fits = {}
for modes in sys.argv[1:] or ["R", "H", "GR", "G", "A", "M"]:
    test = jaxebt.Scenario(jaxebt.models.DEBtox2019(modes=modes, Tbp=3.0), end=21)
    fits[modes] = jaxebt.fit(jaxebt.fit_problem(test, DATA), check_intervals=modes == "R")
    print(f"{modes}: AIC {fits[modes].aic:.1f}", flush=True)
if len(fits) > 1:
    print(jaxebt.compare_fits(fits))
best = min(fits.values(), key=lambda fit: fit.aic)
print(best, *best.warnings, sep="\n")
jaxebt.plot.fit(best).savefig(Path(__file__).parents[2] / "docs" / "figures" / "fluoranthene.png", dpi=70)
