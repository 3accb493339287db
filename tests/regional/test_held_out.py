import numpy as np
import pandas as pd
import pytest

from ofe_teach import datasets, regional

# Imputation on two scales, a linear term, bins and default priors: every road that could leak.
MODEL = regional.Model("interaction", linear="heat", walks="rain", square_root="rain")
VALUES = ["crop_yield", "rain", "heat"]


def spoilt(panel, rows, columns):
    """Other values in these rows, far out of range, and with their gaps in other places."""
    rng = np.random.default_rng(3)
    wild = np.where(rng.random(len(rows)) < 0.2, np.nan, rng.uniform(2000, 9000, len(rows)))
    return panel.assign(**{name: panel.data[name].mask(rows, wild) for name in columns})


def predictions(panel, model=MODEL, **options):
    table = regional.forecast(panel, 2005, model, threshold=100, **options)
    return table.drop(columns="crop_yield")


@pytest.mark.slow
@pytest.mark.parametrize(
    ("model", "ahead"),
    [
        (MODEL, 1),
        (MODEL, 3),
        (regional.Model("trend", linear=["rain", "heat"], impute="year_mean"), 2),
        (regional.Model("spatial", walks="heat", impute="neighbours"), 1),
        (regional.Model(), 1),
    ],
)
def test_a_forecast_cannot_see_past_its_origin(table, polygons, panel, model, ahead):
    origin, year = 2005 - ahead, panel.data["year"]
    honest = predictions(panel, model, ahead=ahead)
    assert predictions(spoilt(panel, year > origin, VALUES), model, ahead=ahead).equals(honest)
    back_then = regional.panel(table[table["year"] <= origin], polygons)
    assert predictions(back_then, model, ahead=ahead).equals(honest)
    for column in ["crop_yield", *model.weather]:  # The last known year does count.
        changed = predictions(spoilt(panel, year == origin, [column]), model, ahead=ahead)
        assert not np.allclose(changed["predicted"], honest["predicted"])


def test_that_test_would_catch_imputing_first(panel):
    both = panel, spoilt(panel, panel.data["year"] > 2004, VALUES)
    first, second = (predictions(one.assign(heat=regional.impute(one, "heat"))) for one in both)
    assert not np.allclose(first["predicted"], second["predicted"])


def test_the_end_of_season_estimate_sees_that_seasons_weather_and_no_more(panel):
    year, options = panel.data["year"], {"ahead": 2, "end_of_season": True}
    honest = predictions(panel, **options)
    unknown = spoilt(spoilt(panel, year > 2003, ["crop_yield"]), year.isin([2004, 2006]), VALUES)
    assert predictions(unknown, **options).equals(honest)
    hotter = panel.assign(heat=panel.data["heat"] + 3 * (year == 2005))
    assert (predictions(hotter, **options)["predicted"] < honest["predicted"] - 5).all()


def test_a_forecast_pools_the_estimates_for_each_past_season(table, polygons):
    past = table.query("year < 2005").fillna({"rain": 400, "heat": 25})
    model = regional.Model(linear=["rain", "heat"])
    pooled = predictions(regional.panel(past, polygons), model)
    seasons = [
        regional.fit(regional.panel(pd.concat([past, again]), polygons), model)
        for again in (
            season.assign(year=2005, crop_yield=np.nan) for _, season in past.groupby("year")
        )
    ]
    draws = np.concatenate(
        [fit.draws(5000, seed, noise=True).sel(year=2005) for seed, fit in enumerate(seasons)]
    )
    np.testing.assert_allclose(draws.mean(axis=0), pooled["predicted"], atol=0.5)
    np.testing.assert_allclose((draws > 100).mean(axis=0), pooled["exceedance"], atol=0.015)
    for end, share in [("lower", 0.025), ("upper", 0.975)]:
        np.testing.assert_allclose((draws < pooled[end].to_numpy()).mean(0), share, atol=0.005)


def test_a_fold_cannot_see_its_yields_and_every_fold_is_kept(panel):
    model = regional.Model("spatial", linear="heat")
    honest = regional.cross_validate(panel, model, leave_out=2)
    assert honest["fold"].nunique() == 15 and len(honest) == 5 * panel.data["crop_yield"].count()
    wild = panel.data["crop_yield"] * np.where(panel.data["year"].isin([2002, 2004]), 50, 1)
    other = regional.cross_validate(panel.assign(crop_yield=wild), model, leave_out=2)
    fold, columns = honest["fold"] == "2002, 2004", honest.columns.drop("crop_yield")
    assert len(other) == len(honest) and other.loc[fold, columns].equals(honest.loc[fold, columns])


def test_the_trend_line_is_least_squares_on_region_and_year(panel):
    data = panel.data
    design = pd.get_dummies(data["region"], dtype=float).assign(year=data["year"] - 2000)
    past = (data["year"] < 2005) & data["crop_yield"].notna()
    line = design @ np.linalg.lstsq(design[past], data["crop_yield"][past])[0]
    table = regional.forecast(panel, 2006, regional.Model("spatial"), ahead=2)
    np.testing.assert_allclose(table["trend_line"], line[data["year"] == 2006])
    first = regional.forecast(panel, 2002, regional.Model("spatial"))  # One year has no slope.
    np.testing.assert_allclose(first["trend_line"], first["region_mean"])


def test_score_counts_each_fold_once():
    rows = {"fold": [1, 1, 1, 2, 2], "crop_yield": [1, 1, 1, 7, np.nan]}
    scores = regional.score(pd.DataFrame(rows).assign(predicted=0, overall_mean=4))
    assert scores.loc["model"].tolist() == pytest.approx([5, 5 / 3])


def test_nebraska_baselines(real_data):
    corn = datasets.nebraska_corn()
    model = regional.Model("spatial", linear=["rain", "tmax", "tmin"], impute="year_mean")
    scores = regional.score(
        regional.cross_validate(regional.panel(corn.data, corn.polygons), model)
    )
    plain = scores["rmse"][["overall_mean", "region_mean", "least_squares"]]
    assert plain.tolist() == pytest.approx([48.88, 37.35, 24.58], abs=0.01)  # From plain pandas.


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda p: regional.forecast(p, 2001), "no yields up to 2000"),
        (lambda p: regional.forecast(p, 2002), "at least 2 years"),
        (lambda p: regional.forecast(p, 2005, ahead=0), "1 or more"),
        (lambda p: regional.forecast(p, 2005.5), "whole"),
        (lambda p: regional.forecast(p, 2005, threshold=np.nan), "finite"),
        (lambda p: regional.forecast(p, 2005, end_of_season=True), "with weather"),
        (lambda p: regional.forecast(p, 2007, MODEL, end_of_season=True), "rows for 2007"),
        (lambda p: regional.cross_validate(p, leave_out=0), "6 years.*from 1 to 5"),
        (lambda p: regional.cross_validate(p, leave_out=5), "at least 2 years"),
        (lambda p: regional.score(regional.forecast(p, 2007)), "no observed yield"),
        (lambda p: regional.score(p.data), "cross_validate"),
        (lambda p: p.assign(year=1), "new panel"),
    ],
)
def test_refusals(panel, call, message):
    with pytest.raises(ValueError, match=message):
        call(panel)


def test_a_forecast_with_weather_says_why_it_is_over_the_limit(polygons):
    rows = pd.DataFrame({"year": range(1251)}).merge(polygons[["region"]], how="cross")
    long = regional.panel(rows.assign(crop_yield=rows.index % 7, rain=rows.index % 5), polygons)
    with pytest.raises(ValueError, match="25,020 past region-years and 25,020 for the seasons"):
        regional.forecast(long, 1251, regional.Model(linear="rain"))
