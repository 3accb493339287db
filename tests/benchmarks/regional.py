"""The regional models on Nebraska: speed and agreement against NUTS, scaling, and held-out error.

Name the parts to run (nuts, scaling, held_out), or none for all.
"""

import sys
import time

import geopandas as gpd
import numpy as np
import pandas as pd
import pymc as pm
import shapely
from threadpoolctl import threadpool_limits

from ofe_teach import covariance, datasets, regional, sampling

WEATHER = ["rain", "tmax", "tmin"]
FULL = regional.Model("interaction", linear=WEATHER, square_root="rain")


def patterns(neighbours):
    """The eigenvectors of a scaled intrinsic effect, less the constant one, and their variances."""
    values, vectors = np.linalg.eigh(covariance.icar_precision(neighbours).toarray())
    vectors, variances = vectors[:, 1:], 1 / values[1:]
    return vectors, variances / np.exp(np.log(vectors**2 @ variances).mean())


def pymc_model(fit, tuned=True):
    """The interaction model with linear weather, on a map of one piece, with the same priors.

    Untuned, every effect is sampled, non-centred. Tuned, each structured effect is merged with its
    independent partner in their shared eigenvectors, the years are centred, the interaction is
    integrated out, and its ridge with the noise is straightened by polar coordinates.
    """
    data, years = fit.panel.data.dropna(subset="crop_yield"), len(fit.panel.years)
    year, place = np.divmod(data.index.to_numpy(), len(fit.panel.polygons))
    y, weather = data["crop_yield"].to_numpy(), data[list(fit.model.linear)].to_numpy()
    maps, map_variance = patterns(fit.panel.neighbours)
    waves, wave_variance = patterns(np.eye(years, k=1) + np.eye(years, k=-1))

    def white(name, size):
        return pm.Normal(name, shape=size)

    with pm.Model() as model:
        sd = pm.Exponential("sd", scale=y.std(), shape=4 if tuned else 6)
        slopes = pm.Flat("scaled_slopes", shape=weather.shape[1]) / weather.std(axis=0)
        mean = pm.Flat("level", initval=y.mean()) + (weather - weather.mean(axis=0)) @ slopes
        if tuned:
            noise, angle = pm.HalfFlat("total"), pm.Uniform("angle", 0, np.pi / 2)
            both = noise * (pm.math.cos(angle) + pm.math.sin(angle))
            pm.Potential("two_exponentials", pm.math.log(noise) - both / y.std())
            by_map = pm.math.sqrt(sd[0] ** 2 * map_variance + sd[1] ** 2)
            by_wave = pm.math.sqrt(sd[2] ** 2 * wave_variance + sd[3] ** 2)
            region = maps @ (by_map * white("maps", len(map_variance)))
            season = waves @ pm.Normal("waves", 0, by_wave, shape=years - 1)
        else:
            region = sd[0] * (maps * map_variance**0.5) @ white("maps", len(map_variance))
            region += sd[1] * white("regions", len(maps))
            season = sd[2] * (waves * wave_variance**0.5) @ white("waves", years - 1)
            season += sd[3] * white("years", years)
            mean, noise = mean + sd[4] * white("interaction", len(y)), sd[5]
        for name, value in {"slopes": slopes, "region": region, "season": season}.items():
            pm.Deterministic(name, value)
        pm.Normal("y", mean + region[place] + season[year], noise, observed=y)
    return model


def agreement(fit, idata):
    """For each kind of value, the worst gap in means (in NUTS's SDs) and the range of SD ratios."""
    nuts = {
        name: draws.to_numpy().reshape(-1, *draws.shape[2:])
        for name, draws in idata["posterior"].data_vars.items()
    }
    ours = fit.posterior.draws(20_000)
    data, regions = fit.panel.data, len(fit.panel.polygons)
    y, weather = data["crop_yield"].to_numpy(), data[list(fit.model.linear)]
    centred = (weather - weather[~np.isnan(y)].mean()).to_numpy()
    year, place = np.divmod(np.arange(len(data)), regions)
    expected = nuts["level"][:, None] + nuts["slopes"] @ centred.T
    expected += nuts["region"][:, place] + nuts["season"][:, year]
    # The interaction, which NUTS integrated out, given each draw.
    share, spread = np.sin(nuts["angle"])[:, None] ** 2, nuts["total"][:, None]
    seen = ~np.isnan(y)
    cell = np.sqrt(share * (1 - share * seen)) * spread
    cell *= np.random.default_rng(1).normal(size=cell.shape)
    cell += share * np.nan_to_num(y - expected)

    def less_mean(draws):
        return draws - draws.mean(axis=1, keepdims=True)

    pairs = {
        "slopes": (ours["linear"], nuts["slopes"]),
        "regions": (less_mean(ours["region"]), nuts["region"]),
        "years": (less_mean(ours["year_walk"] + ours["year_shock"]), nuts["season"]),
        "expected yields": (ours["predictor"] - ours["interaction"], expected),
        "interaction": (ours["interaction"], cell),
    }
    rows = {}
    for name, (a, b) in pairs.items():
        ratio = a.std(axis=0) / b.std(axis=0)
        gap = np.abs(a.mean(axis=0) - b.mean(axis=0)) / b.std(axis=0)
        rows[name] = {"gap": gap.max(), "least ratio": ratio.min(), "most ratio": ratio.max()}
    return pd.DataFrame(rows).T


def timed(function, *arguments, repeats=5):
    seconds = []
    for _ in range(repeats):
        began = time.perf_counter()
        result = function(*arguments)
        seconds.append(time.perf_counter() - began)
    return result, np.median(seconds)


def nebraska(first_year=2010):
    corn = datasets.nebraska_corn(first_year)
    if corn.simulated:
        raise SystemExit("This needs the real data: run `ofe-teach data`.")
    return regional.panel(corn.data, corn.polygons)


def nuts():
    fit, whole = timed(regional.fit, nebraska(), FULL)
    _, alone = timed(regional.fit, fit.panel, FULL)
    _, walks = timed(regional.fit, fit.panel, regional.Model("interaction", walks=WEATHER))
    print(f"{fit}\n{alone:.2f} s; {whole:.2f} s with imputation; {walks:.2f} s with weather walks")

    # This long run also warms the compile cache for the timed one.
    long = sampling.sample(pymc_model(fit), draws=4000, target_accept=0.95)
    print(sampling.convergence(long), agreement(fit, long).round(3), sep="\n")
    draws = long["posterior"]
    print(fit.summary().round(2))
    print("NUTS's SDs:", *(f"{d.mean():.2f} ± {d.std():.2f}," for d in draws["sd"].T), end=" ")
    print(f"noise and interaction {draws['total'].mean():.2f} ± {draws['total'].std():.2f}")

    for label, tuned in [("Tuned", True), ("Untuned", False)]:
        began = time.perf_counter()
        idata = sampling.sample(pymc_model(fit, tuned), target_accept=0.95, warn=False)
        seconds, result = idata.attrs["sampling_seconds"], sampling.convergence(idata)
        compiling = time.perf_counter() - began - seconds
        # Warm-up is a third of the run, and is needed whatever the ESS.
        needed = seconds * (1 + 2 * 400 / result.ess) / 3
        print(f"{label} NUTS: {compiling:.1f} s to compile, {seconds:.1f} s to sample. {result}")
        print(f"  to ESS 400: {needed:.1f} s, or {needed / alone:.0f} times Laplace;", end=" ")
        print(f"with compiling, {(needed + compiling) / alone:.0f} times")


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
