"""The GUTS ring test against the reference values, and the time that effects of a long profile take.

Usage: JAXEBT_DATA=FOLDER python experiments/toxicants/ring_test.py
"""

import json
import os
import time
from pathlib import Path

import numpy as np

import jaxebt

FOLDER = Path(os.environ["JAXEBT_DATA"]) / "guts_ring_test"
CASES = json.loads((Path(__file__).parents[2] / "tests" / "reference" / "toxicants.json").read_text())["guts"]
HOURS = np.arange(485 * 24 + 1) / 24
SPRAYS = sum(np.where(day <= HOURS, np.exp(-0.7 * np.abs(HOURS - day)), 0) for day in (100, 114, 121, 300))

for case in CASES:
    test = jaxebt.Scenario(jaxebt.models.BUILT_IN[f"guts_{case['model'].lower()}"](), end=0)
    controls = ["Control"] * case["hb_from_controls"]
    fit = jaxebt.profile(jaxebt.fit(jaxebt.fit_problem(test, FOLDER / case["file"], controls=controls)))
    estimates = max(abs(fit.estimates[name] / value - 1) for name, value in case["best"].items())
    ends = max(np.abs(np.divide(fit.intervals[name], each) - 1).max() for name, each in case["interval95"].items())
    print(f"{case['file']}, {case['model']}: estimates within {estimates:.2%}, intervals within {ends:.2%}")
    if "predicting_pulsed" in case:
        print(jaxebt.predict(fit, test, FOLDER / "ringtest_B_pulsed.txt"))
    field = test.with_schedules(C=jaxebt.Exposure(HOURS, SPRAYS))
    for window in (None, None, 21, 21):  # the second of each is compiled
        start = time.process_time()
        found = jaxebt.effects(field, "survival", 50, fit=fit, window=window)
        print(f"  {found.rows[0]} in {time.process_time() - start:.2f} s of CPU")
