"""Forecasting regional yield."""

from typing import Any

import geopandas as gpd
import numpy as np
import pandas as pd
import shapely

from ofe_teach import datasets, regional
from ofe_teach.course._exercises import call, choice, expect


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
