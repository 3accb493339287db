"""Every kind of fit has the one shape of result that ofe_teach/_results.py describes."""

import inspect

import geopandas as gpd
import numpy as np
import pandas as pd
import pytest
import shapely

from ofe_teach import gwr, laplace, layered, mixed, own_field, plateau, regional, simulate, svc

TRIAL = simulate.svc_trial(6, 6, missing=0.1)
CELLS = TRIAL.data
SHORT = {"draws": 20, "tune": 20, "chains": 2, "warn": False}


def panel():
    east = np.arange(6)
    strips = gpd.GeoDataFrame({"col": east}, geometry=shapely.box(east, 0, east + 1, 1))
    return regional.panel(CELLS, strips, region="col", year="row")


FITS = {
    "svc": lambda: svc.fit(TRIAL, **SHORT),
    "plateau": lambda: plateau.fit(TRIAL, thin=1, **SHORT),
    "layered": lambda: layered.fit(
        layered.simulate(rows=2).data.query("depth > 240"), knots=[], **SHORT
    ),
    "laplace": lambda: laplace.fit(CELLS["crop_yield"], {"row": laplace.rw1(CELLS["row"])}),
    "regional": lambda: regional.fit(panel()),
    "gwr": lambda: gwr.fit(TRIAL, 30),
    "own_field": lambda: own_field.fit(TRIAL),
    "mixed": lambda: mixed.reml(CELLS, "crop_yield ~ rate"),
}


@pytest.mark.parametrize("kind", FITS)
def test_every_fit_has_the_one_shape(kind):
    fit = FITS[kind]()
    assert isinstance(fit.converged, bool)

    table = fit.summary()
    assert isinstance(table, pd.DataFrame) and table.index.name == "parameter"
    assert list(table)[:5] == ["mean", "sd", "lower", "median", "upper"]
    assert table.index.is_unique and table["mean"].notna().all()
    has_draws = kind not in ("gwr", "mixed")
    known = table if has_draws else table.dropna(subset="sd")
    assert len(known) and (known["sd"] > 0).all()
    assert ((known["lower"] < known["median"]) & (known["median"] < known["upper"])).all()

    fitted = fit.fitted()
    assert fitted.name == "fitted" and np.isfinite(fitted).all()
    assert fitted.dims[:2] == ("chain", "draw") if has_draws else fitted.ndim == 1
    if kind != "layered":
        assert (fitted[0, 0] if has_draws else fitted).size == len(CELLS)
        assert float(fitted.mean()) == pytest.approx(CELLS["crop_yield"].mean(), rel=0.1)

    if kind in ("svc", "plateau", "gwr", "own_field"):
        assert fit.trial.data.equals(CELLS)
        assert fit.expected_yield([0, 50], [3]).dims == (*fitted.dims, "rate")


@pytest.mark.parametrize(
    "function",
    [svc.fit, plateau.fit, layered.fit, laplace.fit, regional.fit, mixed.reml, own_field.fit],
)
def test_every_iterative_fit_warns_unless_told_not_to(function):
    assert inspect.signature(function).parameters["warn"].default is True
