"""Estimate how daphnia_deb starves, from single animals without food.

The test is Preuss et al. (2009), as `tS` in Kooijman & Gergs, Add-my-Pet Daphnia magna, 2023-03-29 (CC BY 4.0).
Its survival falls in tenths, so it is taken to have had ten animals. The entry takes them to be 1.3 mm long.
"""

import numpy as np

import jaxebt

DEATHS = {6: 7, 10: 2, 13: 1}  # by the day on which they were found
LENGTH, STEP = 1.3, 0.01
ANIMAL = jaxebt.models.DaphniaDEB()


def survival(shrink_share: np.ndarray, s_shrink: np.ndarray, h_J: float = 0.0) -> np.ndarray:
    """By day, for many parameter sets at once."""
    e, condition, hazard, days = 1.0, np.ones_like(shrink_share * s_shrink), 0.0, []
    for step in range(round(max(DEATHS) / STEP) + 1):
        if step % round(1 / STEP) == 0:
            days.append(np.exp(-hazard) * (condition**3 > ANIMAL.min_volume))
        turnover = ANIMAL.v / (ANIMAL.del_M * LENGTH * np.maximum(condition, 0.5))
        r = (ANIMAL.kap * e * ANIMAL.E_m * turnover - ANIMAL.p_M) / (ANIMAL.kap * e * ANIMAL.E_m + ANIMAL.E_G)
        hazard += STEP * (s_shrink * ANIMAL.k_M * (1 - condition) + h_J * (1 - e))
        e, condition = e * np.exp(-turnover * STEP), condition * np.exp(shrink_share * np.minimum(r, 0) * STEP / 3)
    return np.array(days)


for rule in ((1.0, 4.38, 0.0), (1.0, 0.0, 0.0075), (ANIMAL.shrink_share, ANIMAL.s_shrink, ANIMAL.h_J)):
    print("shrink_share, s_shrink and h_J of", rule, "leave alive, by day:", survival(*map(np.array, rule)).round(2))

# The prior is even in the logarithm of shrink_share, and log-normal around Add-my-Pet's s_shrink.
logs = np.array(np.meshgrid(np.linspace(np.log(0.02), 0, 150), np.linspace(-1.5, 4.5, 100))).reshape(2, -1)
alive = survival(*np.exp(logs))
weights = np.prod([(alive[day - 1] - alive[day]) ** count for day, count in DEATHS.items()], axis=0)
weights *= np.exp(-(((logs[1] - np.log(4.38)) / 0.7) ** 2) / 2)
centres, covariance = np.exp(np.average(logs, axis=1, weights=weights)), np.cov(logs, aweights=weights, ddof=0)
sds = np.sqrt(np.diag(covariance))
print(f"shrink_share and s_shrink: {centres.round(3)}; sds of their logarithms {sds.round(2)}")
print(f"Their correlation: {covariance[0, 1] / sds.prod():.2f}")
