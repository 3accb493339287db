"""Twenty trials that differ in layout, outline and noise. Each is built from a seed."""

from dataclasses import replace
from functools import partial

import numpy as np

from ofe_teach import datasets, fields, simulate
from tests.helpers import farms


def montana(year, seed):
    column = "rate__mass" if year == 2016 else None
    points = fields.read_trial(*datasets.montana_files(year), rate_column=column, quiet=True)
    return fields.to_lattice(fields.clean(points))


def on_untreated(name, layout, seed):
    """A simulated response on a real field's yields."""
    rng = np.random.default_rng(seed)
    if layout == "plots":
        return farms.quadratic_trial(farms.untreated(name), "plots", "smooth", rng)
    grid = farms.untreated(name)
    cells = farms.cells_of(grid)
    rate = 30.0 * rng.permutation(6)[(cells["row"] // 4 + cells["col"]) % 6]
    slope = 0.16 - 0.002 * (np.nan_to_num(cells["crop_yield"], nan=100) - 100)
    crop_yield = cells["crop_yield"] + slope * rate + farms.BEND * rate**2
    return fields.Trial(cells.assign(rate=rate, crop_yield=crop_yield), simulated=True)


def averaged(seed, **options):
    return fields.to_lattice(fields.clean(simulate.monitor_trial(seed=seed, **options)))


def cut(where, seed, **options):
    trial = simulate.svc_trial(60, 30, seed=seed, **options)
    return replace(trial, data=trial.data.query(where))


WHOLE = "row >= 0"
RAGGED = "(row - 30) ** 2 / 4 + (col - 15) ** 2 < 170 + 50 * sin(row / 2)"
PARCELS = "(row < 26 and col < 22) or (row > 33 and col > 8)"
TRIALS = {
    "Montana 2016": partial(montana, 2016),
    "Montana 2018": partial(montana, 2018),
    **{
        f"{name}, {layout}": partial(on_untreated, name, layout)
        for name in farms.UNIFORMITY
        for layout in ("chequerboard", "plots")
    },
    "ragged strips": partial(cut, RAGGED, nu=4, missing=0.05),
    "ragged chequerboard": partial(cut, RAGGED, layout="chequerboard"),
    "two parcels": partial(cut, PARCELS, layout="chequerboard", nu=3),
    "averaged points, an L": averaged,
    "averaged points, a rectangle": partial(averaged, l_shaped=False),
    "averaged points, nearly no noise": partial(averaged, noise_sd=0.02, faults=0),
    "strips, nearly no noise": partial(cut, WHOLE, sigma_e=0.02),
    "chequerboard, nearly no noise": partial(cut, WHOLE, layout="chequerboard", sigma_e=0.02),
}
