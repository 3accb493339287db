"""The regional models on Nebraska: speed and agreement against NUTS, scaling, and held-out error.

Name the parts to run (nuts, scaling, held_out), or none for all. Times are processor times.
"""

import sys
import time

import geopandas as gpd
import numpy as np
import nutpie
import pandas as pd
import shapely
from threadpoolctl import threadpool_limits

from ofe_teach import datasets, regional, sampling
from ofe_teach._chains import Run
from ofe_teach.laplace._engine import cholesky
from tests.helpers.regional_nuts import agreement, tuned_model

WEATHER = ["rain", "tmax", "tmin"]
FULL = regional.Model("interaction", linear=WEATHER, square_root="rain")


def timed(function, *arguments, repeats=5):
    seconds = []
    for _ in range(repeats):
        cholesky._analyse.cache_clear()  # A repeat must not gain from the fit before it.
        began = time.process_time()
        result = function(*arguments)
        seconds.append(time.process_time() - began)
    return result, np.median(seconds)


def nebraska(first_year=2010):
    corn = datasets.nebraska_corn(first_year)
    if corn.simulated:
        raise SystemExit("This needs the real data: run `ofe-teach data`.")
    return regional.panel(corn.data, corn.polygons)


def nuts():
    fit, whole = timed(regional.fit, nebraska(), FULL)
    _, walks = timed(regional.fit, fit.panel, regional.Model("interaction", walks=WEATHER))
    print(f"{fit}\n{whole:.2f} s with imputation; {walks:.2f} s with weather walks")

    long = sampling.sample(tuned_model(fit), draws=4000, target_accept=0.95)
    print(sampling.convergence(long), agreement(fit, long).round(3), sep="\n")
    draws = long["posterior"]
    print(fit.summary().round(2))
    print("NUTS's SDs:", *(f"{d.mean():.2f} ± {d.std():.2f}," for d in draws["sd"].T), end=" ")
    print(f"noise and interaction {draws['total'].mean():.2f} ± {draws['total'].std():.2f}")

    # The two take turns, so that a change in the machine's speed falls on both.
    compiled = nutpie.compile_pymc_model(tuned_model(fit))
    ratios = []
    for seed in range(1, 10):
        # What `sampling.sample` runs after compiling, and reports as its sampling time.
        run = Run(draws=1000, tune=500, chains=4, seed=seed, target_accept=0.95)
        idata, seconds = timed(run.nuts, compiled, repeats=1)
        result = sampling.convergence(idata)
        # Warm-up is a third of the run, and is needed whatever the ESS.
        needed = seconds * (1 + 2 * 400 / result.ess) / 3
        _, alone = timed(regional.fit, fit.panel, FULL, repeats=9)
        ratios += [needed / alone] * result.converged
        print(f"Tuned NUTS: {seconds:.1f} s to sample. {result}")
        print(f"  to ESS 400: {needed:.2f} s, or {needed / alone:.1f} times {alone:.3f} s")
    print(f"Median of the {len(ratios)} converged runs: {np.median(ratios):.1f} times Laplace")


def simulated(rows, cols):
    rng = np.random.default_rng(1)
    north, east = np.divmod(np.arange(rows * cols), cols)
    polygons = gpd.GeoDataFrame(geometry=shapely.box(east, north, east + 1, north + 1))
    year, place = np.divmod(np.arange(8 * rows * cols), rows * cols)
    weather = pd.DataFrame(rng.normal(size=(len(year), 3)), columns=WEATHER) + 10
    usual = 15 * np.sin(east / 3) * np.cos(north / 4) + rng.normal(0, 4, len(east))
    crop = 120 + usual[place] + rng.normal(0, 15, 8)[year] + weather @ [8, -6, 3]
    crop = (crop + rng.normal(0, 15, len(year))).mask(rng.random(len(year)) < 0.3)
    table = weather.assign(region=place, year=2010 + year, crop_yield=crop)
    return regional.panel(table, polygons.rename_axis("region"))


def scaling():
    times = []
    for shape in [(7, 14), (28, 35), (70, 70)]:
        fit, seconds = timed(regional.fit, simulated(*shape), FULL, repeats=3)
        times.append(seconds)
        print(
            f"{len(fit.panel.polygons)} regions: {seconds:.2f} s, × {seconds / times[0]:.1f}. {fit}"
        )


def held_out():
    panel = regional.fit(nebraska(), FULL).panel
    for structure in ["spatial", "trend", "additive", "interaction"]:
        for form in ["linear", "walks"]:
            model = regional.Model(structure, **{form: WEATHER})
            folds = regional.cross_validate(panel, model)
            print(structure, form, regional.score(folds)["rmse"].round(1).to_dict())
    # What holding the SDs at their mode costs: the last model again, integrating over them.
    for year in panel.years:
        hidden = panel.assign(crop_yield=panel.data["crop_yield"].mask(panel.data["year"] == year))
        means = regional.fit(hidden, model).predictions()["mean"][panel.data["year"] == year]
        folds.loc[folds["year"] == year, "predicted"] = means[
            panel.data["crop_yield"].notna()
        ].values
    print(f"  integrated over the SDs: {regional.score(folds)['rmse']['model']:.1f}")


if __name__ == "__main__":
    threadpool_limits(1)
    parts = {"nuts": nuts, "scaling": scaling, "held_out": held_out}
    for part in sys.argv[1:] or parts:
        parts[part]()
