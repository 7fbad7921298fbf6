"""Table 1 of Nisbet et al. (1989), rule by rule, in small Euler steps. The switch of K is left to flip as it will."""

import numpy as np

X, P, INSTAR = 11.9, 2.4, 2


def egg_share(length, satiation):
    upper = np.where(length < 0.9, 1.0, 0.18 * 1.15 / (0.15 + satiation))
    return 1 - np.where(upper < 1, upper + (1 - upper) * np.exp((0.9 - length) / 0.33), 1.0)


class Animals:
    """Arrays of newborns."""

    def __init__(self, count, efficiency=0.6):
        self.length, self.efficiency = np.full(count, 0.6), efficiency
        self.weight = (self.length / X) ** P
        self.material, self.brood = np.zeros(count), np.zeros(count)
        self._resize()

    def _resize(self):
        self.most = 9.54e-3 * self.length**1.76 * (1 - np.exp(-((self.length / 0.95) ** 2.14)))
        self.normal = (self.length / X) ** P

    def feed(self, food, step):
        """Returns what each ate per day."""
        satiation = food / (food + 0.164)
        assimilated, maintenance = self.efficiency * self.most * satiation, 0.28 * self.weight**1.14
        needy = (assimilated < maintenance) | (self.weight < self.normal)
        to_eggs = np.where(needy, 0, egg_share(self.length, satiation) * assimilated)
        self.weight = self.weight + step * (assimilated - to_eggs - maintenance)
        self.material = self.material + step * to_eggs
        return self.most * satiation

    def moult(self, due=True):
        """Returns the young that each released."""
        released = np.where(due, self.brood, 0)
        most = INSTAR * egg_share(self.length, 1.0) * self.efficiency * self.most
        egg = 0.4e-3 + 1.4e-3 * self.material / np.maximum(most, 1e-300)
        lays = due & (self.material > egg)
        self.brood = np.where(lays, self.material / egg, self.brood - released)
        self.material = np.where(lays, 0, self.material)
        self.length = np.where(due, np.maximum(self.length, X * self.weight ** (1 / P)), self.length)
        self._resize()
        return released


def cultures(fresh, density, dilution, transfer, *, days, efficiency=0.6, steps=1000):
    """One animal for each entry of the arrays; `transfer` is in days. Rows are days 1, 2, ..."""
    animals, food, offspring, rows = Animals(len(fresh), efficiency), np.array(fresh), 0, []
    for day in range(1, days + 1):
        for _ in range(steps):
            food = food + (dilution * (fresh - food) - density * animals.feed(food, 1 / steps)) / steps
        offspring = offspring + animals.moult(day % INSTAR == 0)
        food = np.where(day % transfer == 0, fresh, food)
        rows.append((animals.length, animals.weight, animals.brood, offspring))
    return dict(zip(("length", "weight", "brood", "offspring"), np.moveaxis(rows, 1, 0), strict=True))


def chemostat_population(*, days, steps=250):
    """The population of configs/moulting_population.toml: one entry for each quarter day of birth."""
    births = np.arange(-7, 4 * days + 1)
    animals, food, rows = Animals(len(births)), 1.0, []
    number, step = np.where(births <= 0, 6.25, 0), 0.25 / steps
    for quarter in range(1, 4 * days + 1):
        unborn, newborn_weight = births >= quarter, animals.weight[-1]
        for _ in range(steps):
            food += step * (1 - food - number @ animals.feed(food, step))
            number = np.where(animals.weight < 0.3 * animals.normal, 0, number * (1 - 3e-3 * step))
        animals.weight[unborn] = newborn_weight
        number[births == quarter] = number @ animals.moult(~unborn & ((quarter - births) % (4 * INSTAR) == 0))
        rows.append((number.sum(), number @ animals.weight, food))
    return dict(zip(("total", "biomass", "food"), np.transpose(rows[3::4]), strict=True))
