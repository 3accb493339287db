"""Three ways to fill gaps in the weather. None of them looks at a yield."""

import numpy as np
import pandas as pd
import shapely
from scipy.spatial import KDTree

from ofe_teach._checks import one_of
from ofe_teach._messages import some
from ofe_teach.regional._panel import Panel, floats
from ofe_teach.regional.model import _METHODS, Model, _solve

_NEAREST = 4


def impute(
    panel: Panel, column: str, method: str = "model", *, square_root: bool = False
) -> pd.Series:
    """A column of ``panel.data`` with its gaps filled, and its recorded values unchanged.

    Parameters
    ----------
    method
        ``"neighbours"``: the mean, that year, of the four regions with the nearest centres; NaN
        if none of them has a value. ``"year_mean"``: the mean of all regions that year.
        ``"model"``: the additive model of region and year (the thesis's equation 4.6).
    square_root
        With ``"model"``, fit the square roots, and fill with the predictive mean of the square.

    Examples
    --------
    >>> from ofe_teach import datasets, regional
    >>> corn = datasets.nebraska_corn()
    >>> counties = regional.panel(corn.data, corn.polygons)
    >>> impute(counties, "tmax", "year_mean").hasnans
    False
    """
    one_of(method, "method", _METHODS)
    values = floats(panel.data, column)
    if square_root and (values.to_numpy() < 0).any():
        raise ValueError(f"{column!r} has negative values, which have no square root.")
    if not values.hasnans:
        return values
    years = panel.data["year"]
    if blank := sorted(set(years) - set(years[values.notna()])):
        raise ValueError(
            f"No region has {column!r} in {some(blank)}, so there is nothing to fill it from. "
            "Drop those years, or do without this column."
        )
    if method == "year_mean":
        return values.fillna(values.groupby(years).transform("mean"))
    if method == "neighbours":
        around = values.to_numpy().reshape(len(panel.years), -1)[:, _nearest(panel)]
        return values.fillna(pd.DataFrame(around.reshape(len(values), -1)).mean(axis=1))
    if values.nunique() == 1:
        return values.fillna(values.mean())

    rows = panel.data.assign(crop_yield=np.sqrt(values) if square_root else values)
    model = Model("additive" if len(panel.years) > 1 else "spatial")
    guess = _solve(rows, panel, model, integration="mode").predict(quantiles=())
    return values.fillna(guess["mean"] ** 2 + guess["sd"] ** 2 if square_root else guess["mean"])


def filled(panel: Panel, model: Model) -> Panel:
    """The panel with no gaps in the weather that the model uses."""
    columns = {}
    for name in model.weather:
        columns[name] = impute(panel, name, model.impute, square_root=name in model.square_root)
        if left := np.isnan(columns[name].to_numpy()).sum():
            raise ValueError(
                f"{left} gaps in {name!r} have no value among their nearest neighbours. "
                "Use impute='model'."
            )
    return panel.assign(**columns)


def _nearest(panel: Panel) -> np.ndarray:
    centres = shapely.get_coordinates(shapely.centroid(panel.polygons.geometry.to_numpy()))
    if panel.polygons.crs and panel.polygons.crs.is_geographic:
        # A degree east is shorter than a degree north, so measure through the globe.
        east, north = np.radians(centres.T)
        centres = np.c_[np.cos(north) * np.cos(east), np.cos(north) * np.sin(east), np.sin(north)]
    return KDTree(centres).query(centres, min(_NEAREST + 1, len(centres)))[1][:, 1:]
