"""Small fields and farms for the tests of design."""

import numpy as np

from ofe_teach import covariance
from ofe_teach.design import seasons
from ofe_teach.design.seasons import Farmer, Setting

LEVELS = [20.0, 50, 100, 150]
SMALL = Setting(rows=3, cols=4, years=2)
INFORMED = Farmer(150, intercept=(105, 10), slope=(0.7, 0.1), plateau=(194, 10))


def exponential_fields(points):
    return [s * covariance.exponential(points, r) for s, r in [(0.1, 4), (0.5, 3), (1, 5)]]


def grid(rows, cols):
    return np.argwhere(np.ones((rows, cols)))


def swapped(layout, i, j):
    result = np.array(layout)
    result[[i, j]] = result[[j, i]]
    return result


def live(design, farm, farmer=None, method="fast"):
    belief = seasons.first_belief(farm.setting, farmer, method=method, seed=farm.seed)
    for year in range(1, farm.setting.years + 1):
        rates = design.lay_out(belief.advice, farm, year)
        belief = seasons.update(belief, rates, farm.harvest(rates, year))
    return belief
