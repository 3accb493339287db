"""Predict years that the model has not seen, and score the predictions."""

import math
from dataclasses import replace
from itertools import combinations
from typing import Any

import numpy as np
import pandas as pd

from ofe_teach import laplace
from ofe_teach._checks import MAX_ROWS, at_most, whole
from ofe_teach._messages import ProgressLine
from ofe_teach.regional._impute import filled
from ofe_teach.regional._panel import KEYS, Panel
from ofe_teach.regional.model import Model, _solve

_MAX_FOLDS = 1000
_QUIET_SECONDS = 5  # Shorter work shows no progress.
_PREDICTIONS = ("predicted", "overall_mean", "region_mean", "trend_line", "least_squares")


def cross_validate(panel: Panel, model: Model | None = None, leave_out: int = 1) -> pd.DataFrame:
    """Hide the yields of each set of ``leave_out`` years in turn, refit, and predict them.

    The model sees later years, and the weather of the hidden ones, so this is not a test of
    forecasting. Each fold estimates its own SDs, and holds them at their mode.

    Parameters
    ----------
    model
        By default the additive one, with no weather.
    leave_out
        Every set of this many years is a fold, and there may be 1,000 folds.

    Returns
    -------
    pandas.DataFrame
        A row for each hidden yield of each fold: ``fold`` (its years), ``region``, ``year``,
        ``crop_yield``, ``predicted`` and ``converged``. Beside them are plain predictions from the
        same data: ``overall_mean``, ``region_mean``, ``trend_line`` (a level for each region, plus
        one line in time) and, with weather, ``least_squares``. No fold is dropped; one whose fit
        fails gives a notice.

    Examples
    --------
    >>> from ofe_teach import datasets, regional
    >>> wheat = datasets.kansas_wheat()
    >>> early = regional.panel(wheat.data.query("year < 2002"), wheat.polygons)
    >>> cross_validate(early)["fold"].unique().tolist()
    ['1999', '2000', '2001']
    """
    model = model or Model()
    years = panel.data.dropna(subset="crop_yield")["year"].unique().tolist()
    whole(leave_out, f"With {len(years)} years of yields, leave_out", 1, len(years) - 1)
    count = math.comb(len(years), leave_out)
    at_most(count, _MAX_FOLDS, "folds", "Leave out fewer years.")

    data = filled(panel, model).data
    folds = []
    progress = ProgressLine(_QUIET_SECONDS)
    for done, fold in enumerate(combinations(years, leave_out), 1):
        hidden = data["year"].isin(fold)
        rows = data.assign(crop_yield=data["crop_yield"].mask(hidden))
        posterior = _solve(rows, panel, model, integration="mode")
        table = data[list(KEYS)].assign(**_predicted(posterior, rows, model))
        table["converged"] = posterior.converged
        table.insert(0, "fold", ", ".join(map(str, fold)))
        folds.append(table[hidden & data["crop_yield"].notna()])
        progress.show(f"Fitted {done} of {count} folds.", last=done == count)
    return pd.concat(folds, ignore_index=True)


def forecast(
    panel: Panel,
    year: int,
    model: Model | None = None,
    *,
    ahead: int = 1,
    end_of_season: bool = False,
    threshold: float | None = None,
) -> pd.DataFrame:
    """Predict one year's yields from what was known ``ahead`` years before.

    Later rows are removed before anything is imputed, binned or scaled. The weather to come is
    unknown, so each past season is tried in its place, and the results are pooled. That doubles
    the rows to be fitted, so with weather the past may have 25,000 region-years at most.

    Parameters
    ----------
    panel
        With its gaps unfilled: values that were imputed from all years carry the future in them.
    year
        It need not be in the panel.
    model
        By default the additive one, with no weather.
    ahead
        The model sees yields and weather up to ``year - ahead``.
    end_of_season
        Use that year's real weather. The result is then an estimate, not a forecast.
    threshold
        Adds the column ``exceedance``, the probability of a yield above this.

    Returns
    -------
    pandas.DataFrame
        A row a region, with the columns of ``cross_validate``, and ``lower`` and ``upper``: a 95%
        interval. ``crop_yield`` is what happened, if the panel has it.

    Examples
    --------
    >>> from ofe_teach import datasets, regional
    >>> wheat = datasets.kansas_wheat()
    >>> table = forecast(regional.panel(wheat.data, wheat.polygons), 2008)
    >>> len(table), table["crop_yield"].count().item()
    (105, 0)
    """
    model = model or Model()
    if not all(isinstance(value, int | np.integer) for value in (year, ahead)) or ahead < 1:
        raise ValueError(f"year and ahead (1 or more) must be whole; got {year!r} and {ahead!r}.")
    if threshold is not None and not np.isfinite(threshold):
        raise ValueError(f"threshold must be a finite yield, not {threshold!r}.")
    if end_of_season and not (model.weather and year in panel.years):
        raise ValueError(
            f"An end-of-season estimate needs a model with weather, and rows for {year} that "
            "hold it."
        )
    rows = _known(panel, year, ahead, model, end_of_season)
    posterior = _solve(rows, panel, model)
    target = (rows["year"] == year).to_numpy()
    means = rows[["region"]].assign(**_predicted(posterior, rows, model))
    table = means[target].groupby("region", sort=False, observed=True).mean().reset_index()
    for name, share in (("lower", 0.975), ("upper", 0.025)):
        table[name] = _exceeded_by(share, posterior, target, len(table))
    if threshold is not None:
        table["exceedance"] = _exceedance(np.full(len(table), threshold), posterior, target)

    happened = panel.data["crop_yield"][panel.data["year"] == year].to_numpy()
    table.insert(0, "fold", str(year))
    table.insert(2, "year", year)
    table.insert(3, "crop_yield", happened if len(happened) else np.nan)
    return table.assign(converged=posterior.converged)


def score(table: pd.DataFrame) -> pd.DataFrame:
    """The RMSE of the model and of each baseline, and its ``ratio`` to that of the overall mean.

    Every fold counts equally, as in the thesis's equation 5.7. The table comes from
    ``cross_validate``, or from ``forecast`` (join several with ``pandas.concat``).

    Examples
    --------
    >>> errors = {"fold": 1, "crop_yield": [9, 15], "predicted": [10, 14], "overall_mean": 12}
    >>> score(pd.DataFrame(errors)).round(2)
                  rmse  ratio
    model          1.0   0.33
    overall_mean   3.0   1.00
    """
    if not {"fold", "crop_yield", *_PREDICTIONS[:2]} <= set(table):
        raise ValueError("Pass the table that cross_validate or forecast returns.")
    known = table.dropna(subset="crop_yield").reset_index(drop=True)
    if known.empty:
        raise ValueError("There is no observed yield to score against. Forecast an earlier year.")
    errors = known.filter(_PREDICTIONS).sub(known["crop_yield"], axis=0)
    rmse = (errors**2).groupby(known["fold"]).mean(skipna=False).mean(skipna=False) ** 0.5
    scores = pd.DataFrame({"rmse": rmse, "ratio": rmse / rmse["overall_mean"]})
    return scores.rename({"predicted": "model"})


def _known(panel: Panel, year: int, ahead: int, model: Model, end_of_season: bool) -> pd.DataFrame:
    """All that the model may see: the past, then rows for the target year with no yield."""
    data = panel.data
    past = data["year"] <= year - ahead
    target = data["year"] == year
    if not data["crop_yield"][past].count():
        raise ValueError(f"There are no yields up to {year - ahead}. Forecast a later year.")
    visible = data.assign(crop_yield=data["crop_yield"].where(past))[past | target & end_of_season]
    rows = filled(replace(panel, data=visible.reset_index(drop=True)), model).data
    if end_of_season:
        return rows
    seasons = rows if model.weather else rows.head(len(panel.polygons))
    parts = f"{len(rows):,} past region-years and {len(seasons):,} for the seasons that it tries"
    at_most(len(rows) + len(seasons), MAX_ROWS, f"rows ({parts})", "Use fewer years or regions.")
    return pd.concat([rows, seasons.assign(year=year, crop_yield=np.nan)], ignore_index=True)


def _exceedance(limits: np.ndarray, posterior: laplace.Fit, target: np.ndarray) -> np.ndarray:
    """The chance that each region's yield passes its limit, averaged over the seasons tried."""
    chance = posterior.exceedance(np.resize(limits, len(target)))
    return chance[target].reshape(-1, len(limits)).mean(axis=0)


def _exceeded_by(share: float, posterior: laplace.Fit, target: np.ndarray, size: int) -> np.ndarray:
    """The limit that each region's yield passes with this chance, by bisection."""
    new = posterior.predict(quantiles=())[target]
    low = np.full(size, (new["mean"] - 10 * new["sd"]).min())
    high = np.full(size, (new["mean"] + 10 * new["sd"]).max())
    for _ in range(24):
        middle = (low + high) / 2
        above = _exceedance(middle, posterior, target) > share
        low = np.where(above, middle, low)
        high = np.where(above, high, middle)
    return (low + high) / 2


def _predicted(posterior: laplace.Fit, rows: pd.DataFrame, model: Model) -> dict[str, Any]:
    """The model's prediction of each row, and the plain ones."""
    yields = rows["crop_yield"]
    columns = {"predicted": posterior.predictor(quantiles=())["mean"]}
    columns["overall_mean"] = yields.mean()
    columns["region_mean"] = yields.groupby(rows["region"]).transform("mean").fillna(yields.mean())
    columns["trend_line"] = columns["region_mean"] + _trend(rows)
    if model.weather:
        design = np.c_[np.ones(len(rows)), rows[model.weather]]
        seen = yields.notna()
        columns["least_squares"] = design @ np.linalg.lstsq(design[seen], yields[seen])[0]
    return columns


def _trend(rows: pd.DataFrame) -> pd.Series:
    """What one line in time adds to each region's mean, by least squares."""
    seen = rows["year"].where(rows["crop_yield"].notna())
    time = rows["year"] - seen.groupby(rows["region"]).transform("mean").fillna(seen.mean())
    spread = (time[seen.notna()] ** 2).sum()
    return time * (time * rows["crop_yield"]).sum() / spread if spread else 0.0 * time
