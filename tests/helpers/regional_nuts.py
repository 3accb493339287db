"""The regional interaction model, rewritten so that NUTS converges, and a comparison with it."""

import numpy as np
import pandas as pd
import pymc as pm

from ofe_teach import covariance


def patterns(neighbours):
    """The eigenvectors of a scaled intrinsic effect, less the constant one, and their variances."""
    values, vectors = np.linalg.eigh(covariance.icar_precision(neighbours).toarray())
    vectors, variances = vectors[:, 1:], 1 / values[1:]
    return vectors, variances / np.exp(np.log(vectors**2 @ variances).mean())


def tuned_model(fit):
    """The interaction model with linear weather, on a map of one piece, with the same priors.

    Each structured effect is merged with its independent partner in their shared eigenvectors, the
    years are centred, the interaction is integrated out, and its ridge with the noise is
    straightened by polar coordinates.
    """
    data, years = fit.panel.data.dropna(subset="crop_yield"), len(fit.panel.years)
    year, place = np.divmod(data.index.to_numpy(), len(fit.panel.polygons))
    y, weather = data["crop_yield"].to_numpy(), data[list(fit.model.linear)].to_numpy()
    maps, map_variance = patterns(fit.panel.neighbours)
    waves, wave_variance = patterns(np.eye(years, k=1) + np.eye(years, k=-1))

    with pm.Model() as model:
        sd = pm.Exponential("sd", scale=y.std(), shape=4)
        slopes = pm.Flat("scaled_slopes", shape=weather.shape[1]) / weather.std(axis=0)
        mean = pm.Flat("level", initval=y.mean()) + (weather - weather.mean(axis=0)) @ slopes
        noise, angle = pm.HalfFlat("total"), pm.Uniform("angle", 0, np.pi / 2)
        both = noise * (pm.math.cos(angle) + pm.math.sin(angle))
        pm.Potential("two_exponentials", pm.math.log(noise) - both / y.std())
        by_map = pm.math.sqrt(sd[0] ** 2 * map_variance + sd[1] ** 2)
        by_wave = pm.math.sqrt(sd[2] ** 2 * wave_variance + sd[3] ** 2)
        region = maps @ (by_map * pm.Normal("maps", shape=len(map_variance)))
        season = waves @ pm.Normal("waves", 0, by_wave, shape=years - 1)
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
