"""Write docs/data/tank.xlsx, the simulated counts that the tutorial on fitting reads."""

import datetime
from pathlib import Path

import numpy as np
import openpyxl

import jaxebt

LITRES = 5
STOCKED = datetime.date(2024, 4, 1)
LOST = 38

days = [day for day in range(120) if day % 7 in (0, 3)]
scenario = jaxebt.example("pulex_cycles").with_times(days)
counts = np.random.default_rng(0).poisson(LITRES * np.asarray(jaxebt.simulate(scenario)["total"]))

workbook = openpyxl.Workbook()
sheet = workbook.active
sheet.append([f"Daphnia pulex in samples of {LITRES} litres. SIMULATED, not measured."])
sheet.append([])
sheet.append(["Date", "Daphnia counted", "Notes"])
for day, count in zip(days, counts, strict=True):
    note = {0: "stocked", LOST: "sample lost"}.get(day)
    sheet.append([STOCKED + datetime.timedelta(day), None if day == LOST else int(count), note])
for column in "ABC":
    sheet.column_dimensions[column].width = 18
workbook.save(Path(__file__).resolve().parents[2] / "docs" / "data" / "tank.xlsx")
