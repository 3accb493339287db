"""A program written for the first release, which passes its arguments by name. Only add to it.

Each function fits something small, and gives back its results by name. To record their labels, run
this file with a release's package on the path: it prints the lines of tests/released/labels.txt.
"""

import warnings

import geopandas as gpd
import numpy as np
import pandas as pd
import shapely
import xarray as xr

from ofe_teach import (
    design,
    diagnostics,
    fields,
    gwr,
    laplace,
    layered,
    mixed,
    plateau,
    prescription,
    regional,
    simulate,
    svc,
    validation,
)
from ofe_teach.design import seasons

BRIEFLY = {"draws": 20, "tune": 20, "chains": 2, "seed": 1}


def use_fields():
    raw = simulate.monitor_trial(length=288, width=144, step=6, seed=1)
    tidy = fields.clean(trial=raw, outlier_sd=4)
    cells = fields.to_lattice(trial=tidy, cell_size=24)
    plots = design.rectangle(rows=2, cols=2, plot_size=10)
    return {"raw": raw.data, "dropped": tidy.dropped, "cells": cells.data, "plots": plots.data}


def response(fit):
    return {
        "summary": fit.summary(),
        "idata": fit.idata,
        "fitted": fit.fitted(),
        "expected_yield": fit.expected_yield(rates=[0, 100], cells=[0, 1]),
        "plan": prescription.optimal_rates(fit=fit, crop_price=7, input_price=0.4),
    }


def use_svc():
    trial = simulate.svc_trial(rows=6, cols=6, seed=1)
    seen = validation.hold_out(trial=trial, hidden=validation.folds(trial=trial, k=3) == 0)
    fit = svc.fit(trial=seen, spatial=True, errors="normal", priors="scaled", **BRIEFLY)
    return response(fit) | {
        "trial": trial.data,
        "score": validation.score(fit=fit, trial=trial),
        "for_arviz": diagnostics.for_arviz(fit=fit, seed=1),
    }


def use_plateau():
    trial = simulate.svc_trial(rows=6, cols=6)
    return response(plateau.fit(trial=trial, covariance="sar", errors="student", thin=1, **BRIEFLY))


def use_layered():
    table = layered.simulate(rows=3).data.query("depth > 240")
    fit = layered.fit(table=table, response="water", knots=[], car="proper", **BRIEFLY)
    return {
        "summary": fit.summary(),
        "idata": fit.idata,
        "fitted": fit.fitted(),
        "contrast": fit.contrast(first=[1, 2], second=[5]),
        "dic": fit.dic(marginal=False),
    }


def use_laplace():
    effects = {"year": laplace.rw1(values=np.arange(6))}
    fit = laplace.fit(response=[1, 4, 3, 8, 9, np.nan], effects=effects, likelihood="normal")
    return {
        "effect": fit.effect(name="year"),
        "hyperparameters": fit.hyperparameters(),
        "predictor": fit.predictor(),
        "predict": fit.predict(quantiles=[0.05, 0.95]),
        "draws": fit.draws(size=5, seed=1),
        "points": fit.points,
    }


def use_regional():
    squares = shapely.box(np.arange(4), 0, np.arange(4) + 1, 1)
    polygons = gpd.GeoDataFrame({"county": list("abcd")}, geometry=squares)
    table = pd.DataFrame({"county": list("abcd") * 5, "season": np.repeat(range(2001, 2006), 4)})
    table["wheat"] = np.random.default_rng(1).normal(40, 4, len(table))
    panel = regional.panel(table, polygons, region="county", year="season", crop_yield="wheat")
    model = regional.Model(structure="spatial")
    fit = regional.fit(panel=panel, model=model)
    forecast = regional.forecast(panel=panel, year=2005, model=model, ahead=1, threshold=40)
    return {
        "summary": fit.summary(),
        "predictions": fit.predictions(),
        "draws": fit.draws(size=5, noise=True),
        "forecast": forecast,
        "cross_validate": regional.cross_validate(panel=panel, model=model),
        "score": regional.score(table=forecast),
    }


def use_gwr():
    fit = gwr.fit(trial=simulate.svc_trial(rows=6, cols=12), bandwidth=30)
    return {
        "coefficients": fit.coefficients,
        "standard_errors": fit.standard_errors,
        "p_values": fit.p_values(adjusted=True),
        "expected_yield": fit.expected_yield(rates=[0, 100]),
    }


def use_mixed():
    table = simulate.svc_trial(rows=6, cols=12).data
    fit = mixed.reml(table=table, formula="crop_yield ~ C(rate) + (1|col)", spatial=False)
    return {
        "fixed": fit.fixed,
        "random": fit.random["1|col"],
        "means": fit.means(factor="rate"),
        "differences": fit.differences(factor="rate", reference=0),
    }


def use_seasons():
    setting = seasons.Setting(rows=2, cols=2, years=1)
    farms = seasons.draw_farms(count=4, setting=setting)
    study = seasons.study(designs=[seasons.Design(rates=[50], plots=[1])], farms=farms)
    yields = farms[0].harvest(rates=100, year=1)
    belief = seasons.update(belief=seasons.first_belief(setting=setting), rates=100, yields=yields)
    return {
        "results": study.results,
        "average": seasons.average(by_farm=study.npv(discount=0.1)),
        "idata": belief.idata,
    }


PARTS = {name[4:]: use for name, use in list(globals().items()) if name.startswith("use_")}


def labels(result):
    """What a program can look up in a result: columns, named rows, variables and dimensions."""
    if isinstance(result, xr.DataTree):
        return [f"{group}/{label}" for group in result for label in labels(result[group].dataset)]
    if isinstance(result, xr.Dataset):
        return [f"{name}[{' '.join(each.dims)}]" for name, each in result.data_vars.items()]
    if isinstance(result, xr.DataArray):
        return [f"[{' '.join(result.dims)}]"]
    rows = result.index if isinstance(result, pd.DataFrame) else []
    return [*map(str, result.keys()), *(f"row {row}" for row in rows if isinstance(row, str))]


def run(part):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", UserWarning)  # So brief a fit cannot converge.
        return {f"{part} {name}": labels(result) for name, result in PARTS[part]().items()}


if __name__ == "__main__":
    for part in PARTS:
        for name, found in run(part).items():
            print(f"{name}: {'; '.join(found)}")
