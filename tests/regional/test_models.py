import numpy as np
import pandas as pd
import pytest

from ofe_teach import laplace, regional

WEATHER = ["rain", "heat"]


def scaled_covariance(precision):
    matrix = np.linalg.pinv(precision, hermitian=True, rtol=1e-10)
    return matrix / np.exp(np.log(matrix.diagonal()).mean())


def walk_covariance(values):
    levels, where = np.unique(values, return_inverse=True)
    steps = np.diff(np.eye(len(levels)), axis=0) / np.sqrt(np.diff(levels))[:, None]
    return scaled_covariance(steps.T @ steps)[np.ix_(where, where)]


@pytest.mark.parametrize("structure", ["spatial", "trend", "additive", "interaction", "extended"])
def test_each_structure_is_the_thesis_equation(table, polygons, structure):
    """A fold's predictions against dense kriging, with a year missing from the table."""
    panel = regional.panel(table.query("year != 2003"), polygons)
    panel = panel.assign(**{name: regional.impute(panel, name) for name in WEATHER})
    model = regional.Model(
        "spatial", linear="heat", walks="rain", independent="degrees", drift=True
    )
    if structure != "extended":
        model = regional.Model(structure, linear="heat", walks="rain")
    panel = panel.assign(degrees=panel.data["heat"].round())
    data = panel.data
    y = data["crop_yield"].mask(data["year"] == 2005)
    sd = regional.fit(panel.assign(crop_yield=y), model).posterior.mode

    place, year, seen = np.arange(100) % 20, data["year"].to_numpy(), y.notna().to_numpy()
    time, touching = year - year[seen].mean(), panel.neighbours.toarray()
    same = place[:, None] == place
    parts = {
        "region.besag": scaled_covariance(np.diag(touching.sum(1)) - touching)[place][:, place],
        "region.independent": same,
        "walk(rain)": walk_covariance(pd.cut(data["rain"], 12, labels=False)),
    }
    design = np.c_[np.ones(100), data["heat"]]
    if structure == "trend":
        parts["region_trend"], design = same * np.outer(time, time), np.c_[design, time]
    if structure in ("additive", "interaction"):
        parts |= {"year_walk": walk_covariance(year), "year_shock": year[:, None] == year}
    if structure == "extended":
        degrees = data["degrees"].to_numpy()
        parts["independent(degrees)"] = degrees[:, None] == degrees
        design = np.c_[design, time]
    if structure == "interaction":
        parts["interaction"] = np.eye(100)
    assert set(sd.index) == {"noise", *parts}

    signal = sum(sd[name] ** 2 * part for name, part in parts.items())
    weight = np.linalg.inv(signal[seen][:, seen] + sd["noise"] ** 2 * np.eye(seen.sum()))
    x = design[seen]
    slopes = np.linalg.solve(x.T @ weight @ x, x.T @ weight @ y[seen])
    dense = design @ slopes + signal[:, seen] @ weight @ (y[seen] - x @ slopes)
    fold = regional.cross_validate(panel, model).query("year == 2005")
    scored = (year == 2005) & data["crop_yield"].notna()
    np.testing.assert_allclose(fold["predicted"], dense[scored], rtol=1e-6)


def test_slopes_are_recovered_and_draws_are_labelled(panel):
    fit = regional.fit(panel, regional.Model(linear=WEATHER, square_root="rain"))
    summary = fit.summary()
    for name, truth in [("slope of rain", 0.1), ("slope of heat", -4)]:
        assert abs(summary["mean"][name] - truth) < 3 * summary["sd"][name] < abs(truth) / 2
    assert fit.converged and "Additive" in repr(fit)
    expected = fit.predictions().set_index(["year", "region"])
    draws = fit.draws(4000, noise=True)
    assert (draws.mean("draw").to_series() - expected["mean"]).abs().max() < 0.5
    assert (draws.std("draw").to_series() / expected["sd"]).between(0.9, 1.1).all()


def test_the_answer_does_not_depend_on_units(panel):
    model = regional.Model(linear="heat", walks="rain")
    data = panel.data
    other = panel.assign(
        crop_yield=data["crop_yield"] * 63, rain=data["rain"] / 25.4, heat=data["heat"] * 1.8 + 32
    )
    ours, theirs = (
        regional.fit(one, model).predictions()[["mean", "sd"]] for one in (panel, other)
    )
    np.testing.assert_allclose(theirs / 63, ours, rtol=2e-3)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"structure": "full"}, "structure must be"),
        ({"impute": "zero"}, "impute must be"),
        ({"linear": ["crop_yield"]}, "not weather"),
        ({"square_root": "rain"}, "linear or walks"),
        ({"linear": "snow"}, "no column 'snow'"),
        ({"walks": "flat"}, "never varies"),
        ({"linear": ["heat", "flat"]}, "flat"),
    ],
)
def test_bad_models_are_refused(panel, options, message):
    with pytest.raises(ValueError, match=message):
        regional.fit(panel.assign(flat=1.0), regional.Model(**options))


def test_the_summary_keeps_its_percent_columns_and_fitted_is_the_draws(panel):
    fit = regional.fit(panel, regional.Model("interaction", linear="heat"))
    table = fit.summary()
    assert list(table)[5:] == ["2.5%", "50%", "97.5%"]
    np.testing.assert_array_equal(table[["lower", "median", "upper"]], table.iloc[:, 5:])
    assert fit.fitted(5, seed=2).dims == ("chain", "draw", "year", "region")
    np.testing.assert_array_equal(fit.fitted(5, seed=2)[0], fit.draws(5, seed=2))


@pytest.mark.filterwarnings("error")
def test_the_notice_can_be_turned_off(panel):
    exact = panel.assign(crop_yield=2.0 * panel.data["year"] + np.arange(120) % 20)
    assert not regional.fit(exact, warn=False).converged
    with pytest.warns(laplace.ApproximationWarning, match="Do not rely"):
        regional.fit(exact)
