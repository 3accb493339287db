"""Forecasting regional yield."""

from collections.abc import Mapping
from typing import Any

import geopandas as gpd
import numpy as np
import pandas as pd
import shapely

from ofe_teach import datasets, laplace, regional
from ofe_teach.course._exercises import Hint, call, choice, expect


def exercise_1(answer: Any) -> str:
    tmax, tmin = np.array([9.0, 14.0, 22.0, 29.0, 27.0]), np.array([-1.0, 2.0, 8.0, 15.0, 16.0])
    for base in (10.0, 5.0):
        warmth = (tmax + tmin) / 2 - base
        mistakes = {
            "A cold day does not undo growth. Count it as zero, before adding up.": warmth.sum(),
            "Those are the days one by one. Add them up.": warmth.clip(0),
            "That is the average day. Add the days up.": warmth.clip(0).mean(),
            "Use the `base` that is given.": (warmth + base - 10).clip(0).sum(),
        }
        otherwise = "Average each day's two temperatures, subtract `base`, and add up the gains."
        expect(call(answer, tmax, tmin, base), warmth.clip(0).sum(), mistakes, otherwise)
    return "The cut-off acts day by day, which is why seasonal means cannot give this number."


def exercise_2(answer: Any) -> str:
    sizes = [2, 4, 3, 3, 2]
    errors = np.array([3.0, -5, 2, 6, -1, 4, -7, 2, 3, 40, -35, 52, -4, 1])
    fold = np.repeat(list("abcde"), sizes)
    table = pd.DataFrame({"fold": fold, "crop_yield": 100 - errors, "predicted": 100.0})
    each = pd.Series(errors**2).groupby(fold).mean()
    mistakes = {
        "That pools the rows, so a large fold counts for more. Average within each fold first.": (
            np.sqrt(np.mean(errors**2))
        ),
        "Take the square root last, after averaging over the folds.": np.sqrt(each).mean(),
        "That is the mean squared error. Take its square root.": each.mean(),
        "Keep the bad fold: bad years happen.": np.sqrt(each.drop("d").mean()),
    }
    otherwise = "Square the errors, average within each fold, then over folds, and take the root."
    expect(call(answer, table), np.sqrt(each.mean()), mistakes, otherwise)
    return "`regional.score` does the same, for the model and for each baseline."


exercise_3 = choice(
    right="d",
    a="That score was given each hidden season's weather, and later years too. In March "
    "the buyer has neither.",
    b="An end-of-season estimate has the season's weather. It will exist in October.",
    c="Leaving out the worst year describes a world without droughts, and those are when "
    "the buyer's contract is at risk.",
    d="It is the only score earned with what is known in March. Six test years make it a "
    "rough figure, so give the buyer the 2012 miss as well.",
)


def exercise_4(answer: Any) -> str:
    counties, years = _nine_counties(), [2005, 2006]
    panel = regional.panel(counties.data, counties.polygons)
    forecasts = [regional.forecast(panel, year) for year in years]
    rmse, ratio = regional.score(pd.concat(forecasts)).loc["model"]
    each = [regional.score(table)["ratio"]["model"] for table in forecasts]
    folds = regional.score(regional.cross_validate(panel).query("year in @years"))
    mistakes = {
        "That is the RMSE. Return its ratio to the overall mean's.": rmse,
        "Join the years with `pd.concat`, and score them once.": np.mean(each),
        "Cross-validation sees later years. Use `regional.forecast`.": folds["ratio"]["model"],
    }
    otherwise = "Make a panel, forecast each year with the default model, join, and score."
    expect(call(answer, counties, years), ratio, mistakes, otherwise)
    return "Now try it on `datasets.kansas_wheat()`. A ratio above 1 means that the mean wins."


def exercise_a(answer: Any) -> str:
    panel, rows = _last_years()
    county, time = rows["county"], rows["time"]
    right = laplace.besag(county, panel.neighbours, weights=time)
    mistakes = {
        "`own_trend` moves each county's level, and not its slope. Give it `weights=`.": (
            laplace.besag(county, panel.neighbours)
        ),
        "These slopes are unrelated to the neighbours'. Use `laplace.besag`.": (
            laplace.independent(county, weights=time)
        ),
        "The slopes turn about the year 0, which ties them to the levels. Weight by `time`.": (
            laplace.besag(county, panel.neighbours, weights=rows["year"])
        ),
    }
    otherwise = "`own_trend` should be a Besag effect of `county`, weighted by `time`."
    _expect_effect(answer, panel, rows, "own_trend", right, mistakes, otherwise)
    return "Each county now has a slope of its own. Map them, and then backtest the model."


def exercise_b(answer: Any) -> str:
    panel, rows = _last_years()
    eastings = panel.polygons.centroid.x.to_numpy()
    east = ((eastings - eastings.mean()) / eastings.std())[rows["county"]]
    right = laplace.independent(rows["year"], weights=east)
    mistakes = {
        "`tilt` is the same in every county, so it repeats the shock. Give it `weights=`.": (
            laplace.independent(rows["year"])
        ),
        "`tilt` has a value for each county. It needs one for each year.": (
            laplace.independent(rows["county"], weights=east)
        ),
        "That is one slope for all years. Use `laplace.independent`.": laplace.fixed(east),
        "A walk ties each year's tilt to the last. Use `laplace.independent`.": (
            laplace.rw1(rows["year"], weights=east)
        ),
    }
    otherwise = "`tilt` should be an independent effect of `year`, weighted by each row's `east`."
    _expect_effect(answer, panel, rows, "tilt", right, mistakes, otherwise)
    return "Each year now has its own slope across the state. Plot them in order."


def _last_years() -> tuple[regional.Panel, pd.DataFrame]:
    """The end of the lesson's table, which is enough to tell its models apart."""
    corn = datasets.nebraska_corn(first_year=2008)
    panel = regional.panel(corn.data, corn.polygons)
    county = panel.polygons.index.get_indexer(panel.data["region"])
    return panel, panel.data.assign(county=county, time=(panel.data["year"] - 2004) / 10)


def _expect_effect(
    answer: Any,
    panel: regional.Panel,
    rows: pd.DataFrame,
    name: str,
    right: laplace.Effect,
    mistakes: Mapping[str, laplace.Effect],
    otherwise: str,
) -> None:
    """Pass if the reader's effects predict as the model with a drift and ``right`` does."""
    theirs = call(answer, rows)
    if not isinstance(theirs, Mapping) or name not in theirs:
        raise Hint(f'Return a dictionary of effects: those of `with_drift`, and "{name}".')
    base = {
        "county": laplace.bym(rows["county"], panel.neighbours),
        "shock": laplace.independent(rows["year"]),
        "drift": laplace.fixed(rows["time"]),
    }
    if lost := [key for key in base if key not in theirs]:
        raise Hint(f'The effect "{lost[0]}" is missing. Keep all those of `with_drift`.')

    def predicted(effects: Mapping[str, laplace.Effect]) -> np.ndarray:
        # With the SDs held, neither their priors nor a search can blur the comparison.
        parts = ["noise", "county.besag", "county.independent", *effects]
        fit = laplace.fit(rows["crop_yield"], effects, hold=dict.fromkeys(parts, 10.0))
        return fit.predictor(quantiles=()).to_numpy()

    try:
        found = predicted(theirs)
    except ValueError as error:
        raise Hint(f"`laplace.fit` cannot use these effects. {error}") from None
    if np.allclose(found, predicted(base | {name: right}), atol=0.1):
        return
    for hint, mistake in mistakes.items():
        if np.allclose(found, predicted(base | {name: mistake}), atol=0.1):
            raise Hint(hint)
    raise Hint(f"{otherwise} Leave the other effects as they are.")


def _nine_counties() -> datasets.CountyYields:
    rng = np.random.default_rng(1)
    north, east = np.divmod(np.arange(9), 3)
    squares = shapely.box(east, north, east + 1, north + 1)
    polygons = gpd.GeoDataFrame({"region": list("abcdefghi")}, geometry=squares)
    year, place = np.divmod(np.arange(7 * 9), 9)
    crop = 40 + 4 * east[place] + rng.normal(0, 4, 7)[year] + rng.normal(0, 2, len(year))
    data = pd.DataFrame(
        {"region": polygons["region"].to_numpy()[place], "year": 2001 + year, "crop_yield": crop}
    )
    return datasets.CountyYields(data, polygons, "Nine counties", "bu/ac", simulated=True)
