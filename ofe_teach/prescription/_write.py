"""Check a plan, put it on the ground, and save it whole or not at all."""

import os
from numbers import Real
from pathlib import Path
from typing import Any

import geopandas as gpd
import numpy as np
import pandas as pd
from pyproj import CRS

from ofe_teach._checks import positive
from ofe_teach._crs import WGS84, require_crs
from ofe_teach._lattice import describe, outlines
from ofe_teach._messages import notify
from ofe_teach._saving import check_target, save
from ofe_teach.fields import Trial
from ofe_teach.prescription._formats import FORMATS, check_names

_REMEMBERED = {"crs", "simulated", "rate_unit", "yield_unit", "lattice", "gaps"}
_RECORDED = ["rate_unit", "yield_unit", "crop_price", "input_price", "simulated"]


def write(
    plan: pd.DataFrame,
    path: str | os.PathLike[str],
    *,
    step: float | None = None,
    overwrite: bool = False,
    trial: Trial | None = None,
    to_crs: str | None = None,
    controller: bool = False,
    nutrient_share: float | None = None,
) -> Path:
    """Save a plan as one polygon a cell, in the field's real position, and return the path.

    The trial needs a projected ``crs``, and its true lattice; one with no lattice can be written
    only as a ``.csv`` of centres. Gaps inside its strips get no rate, and bring a notice: see
    ``fields.fill_gaps``. "Plan files" in ``docs/reference.md`` describes each format and column.

    Parameters
    ----------
    plan
        From ``optimal_rates``, ``own_field.advise`` (its ``plan``) or ``own_field.next_trial``. You
        may drop rows, change rates and add columns.
    path
        Its ending chooses the format: ``.gpkg``, ``.zip`` (a shapefile), ``.geojson`` or ``.csv``.
    step
        Round each rate to the nearest multiple of this, halves upwards. A rate can thus pass the
        highest tested by half a step. The other columns still describe the rate before rounding,
        which is kept as ``unrounded``.
    overwrite
        Replace an existing file, with all of its layers. If writing fails, the old file stays.
    trial
        The plan's trial. Needed for a plan made by hand, or one whose ``attrs`` pandas has
        dropped, as ``merge`` does.
    to_crs
        The file's coordinate system, such as ``"EPSG:4326"``. By default, the trial's.
    controller
        Write the file that a rate controller wants: in WGS84, with neighbours of equal rate merged,
        and ``rate`` as its only column. Give a ``step`` too, or few neighbours will be equal.
    nutrient_share
        Write a controller's rates as product that holds this share of nutrient: 0.46 turns nitrogen
        into urea. ``step`` then applies to the product.

    Examples
    --------
    >>> import tempfile
    >>> from ofe_teach import simulate
    >>> cells = simulate.svc_trial(3, 2).data.eval("x = x + 420800").eval("y = y + 6342800")
    >>> trial = Trial(cells, crs="EPSG:32720", rate_unit="kg N/ha", simulated=True)
    >>> plan = cells[["x", "y", "row", "col"]].assign(rate=[0, 12, 38, 41, 63, 80])
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     saved = gpd.read_file(write(plan, Path(folder, "plan.gpkg"), step=5, trial=trial))
    >>> saved["rate"].tolist(), saved["simulated"].all().item()
    ([0.0, 10.0, 40.0, 40.0, 65.0, 80.0], True)
    """
    path = Path(path).expanduser()
    suffix = path.suffix.lower()
    if suffix not in FORMATS:
        raise ValueError(
            f"Cannot tell the format of {path.name!r}. End the name with .gpkg, .zip (a zipped "
            "shapefile), .geojson or .csv."
        )
    _check_options(suffix, controller, nutrient_share, to_crs)
    check_target(path, overwrite)
    table = _table(plan)
    about = _about(plan, trial)

    added = {} if step is None else {"unrounded": table["rate"]}
    added |= {name: about[name] for name in _RECORDED if name in about}
    check_names([*table, *added, "geometry"])
    table = table.assign(**added, rate=_rounded(table["rate"] / (nutrient_share or 1), step))

    cells = _on_the_ground(table, about, needs_outlines=suffix != ".csv")
    name = path.stem
    if controller:
        cells = _zones(cells)
        # No column is left to say so.
        name = name.removesuffix(".shp") + "_SIMULATED" * about["simulated"]
    elif to_crs is not None:
        cells = _projected(cells, require_crs(to_crs))
    save(FORMATS[suffix](cells, name), path, overwrite)
    if about["gaps"]:
        notify(
            f"The trial lacks {about['gaps']:,} cells inside its strips, so the file gives no rate "
            "there. To cover them, fit fields.fill_gaps(trial) and make the plan again.",
            UserWarning,
        )
    return path


def _check_options(
    suffix: str, controller: bool, nutrient_share: float | None, to_crs: str | None
) -> None:
    if nutrient_share is not None and not controller:
        raise ValueError("Only a controller's file holds product. Pass controller=True as well.")
    if nutrient_share is not None and positive(nutrient_share, "nutrient_share") > 1:
        raise ValueError(f"nutrient_share is at most 1, as in 0.46 for urea; got {nutrient_share}.")
    if controller and suffix == ".csv":
        raise ValueError("A controller needs shapes. Write a .zip (a zipped shapefile) for it.")
    in_degrees = to_crs is None or require_crs(to_crs).equals(WGS84, ignore_axis_order=True)
    if controller and not in_degrees:
        raise ValueError("A controller's file is always in WGS84. Leave out to_crs.")
    if suffix == ".geojson" and not in_degrees:
        raise ValueError("GeoJSON is always in WGS84. Leave out to_crs, or write a .gpkg file.")


def _zones(cells: gpd.GeoDataFrame) -> gpd.GeoDataFrame:
    """One polygon for each patch of one rate, in degrees, with the rate alone."""
    zones = cells[["rate", "geometry"]].dissolve("rate", as_index=False).explode(ignore_index=True)
    if (zones["rate"] % 1 == 0).all() and zones["rate"].max() < 1e9:
        zones = zones.astype({"rate": "int32"})
    return zones.to_crs(WGS84)


def _table(plan: pd.DataFrame) -> pd.DataFrame:
    """A checked copy of the plan, in which every column holds numbers or text."""
    if not isinstance(plan, pd.DataFrame) or plan.empty:
        raise ValueError("A plan is a DataFrame with at least one cell, as optimal_rates returns.")
    check_names([str(name) for name in plan])
    table = pd.DataFrame(plan).rename(columns=str).reset_index(drop=True).infer_objects()
    if missing := [name for name in ("x", "y", "rate") if name not in table]:
        raise ValueError(f"The plan lacks {missing}. Keep those columns; it has {list(table)}.")
    for name in table:
        if table[name].dtype.kind not in "biuf":
            table[name] = table[name].astype("str")
    for name in table.filter(["x", "y", "row", "col", "rate"]):
        if table[name].dtype.kind not in "iuf" or not np.isfinite(table[name].astype(float)).all():
            raise ValueError(f"The plan's {name!r} must be a number in every cell. Fill it in.")
    if (table.filter(["row", "col"]) % 1 != 0).any(axis=None):
        raise ValueError("The plan's 'row' and 'col' must be whole numbers, as in its trial.")
    if (table["rate"] < 0).any():
        raise ValueError("The plan has a negative rate. Use 0 where nothing is to be applied.")
    return table.astype({"rate": float})


def _about(plan: pd.DataFrame, trial: Trial | None) -> dict[str, Any]:
    about = dict(plan.attrs)
    if trial is not None:
        if not isinstance(trial, Trial):
            raise ValueError(f"trial must be a Trial, not a {type(trial).__name__}.")
        about |= describe(trial) | {"simulated": trial.simulated or about.get("simulated", False)}
    if not about.keys() >= _REMEMBERED:
        raise ValueError(
            "The plan no longer says where it lies, its units or whether it is simulated: pandas "
            "drops `attrs` in steps such as merge. Pass trial=fit.trial."
        )
    return about


def _rounded(rate: pd.Series, step: float | None) -> pd.Series:
    if step is None:
        return rate
    if not isinstance(step, Real) or not 1e-6 <= float(step) < np.inf:
        raise ValueError(f"step must be a positive number (1e-6 or more) or None, not {step!r}.")
    # Rounding to nine places undoes binary error: 0.15 / 0.1 is a half, and 3 × 0.1 is 0.3.
    return (np.floor((rate / float(step)).round(9) + 0.5) * float(step)).round(9)


def _on_the_ground(
    table: pd.DataFrame, about: dict[str, Any], needs_outlines: bool
) -> gpd.GeoDataFrame:
    if about["crs"] is None:
        raise ValueError(
            "The trial has no crs, so its cells have no place on Earth. If x and y are real, name "
            "their system: pass trial=dataclasses.replace(fit.trial, crs='EPSG:...')."
        )
    if not (crs := require_crs(about["crs"])).is_projected:
        raise ValueError(f"x and y are in metres, but {crs.name} is not. Name their projection.")
    on_lattice = about["lattice"] is not None and "row" in table and "col" in table
    if needs_outlines and not on_lattice:
        raise ValueError(
            "The outlines of the cells are unknown. Keep the columns 'row' and 'col', of a trial "
            "with two or more of each, or write the centres to a .csv file."
        )
    if table.duplicated(["row", "col"] if on_lattice else ["x", "y"]).any():
        raise ValueError("A cell appears in the plan more than once. Keep one rate for each.")
    shapes = outlines(table, about["lattice"]) if on_lattice else [None] * len(table)
    cells = gpd.GeoDataFrame(table, geometry=shapes, crs=crs)
    _projected(cells, WGS84)  # Refuses positions that are nowhere on Earth.
    return cells


def _projected(cells: gpd.GeoDataFrame, crs: CRS) -> gpd.GeoDataFrame:
    centres = gpd.points_from_xy(cells["x"], cells["y"], crs=cells.crs).to_crs(crs)
    if not np.isfinite([centres.x, centres.y]).all():
        raise ValueError(f"The cells have no position in {crs.name}. Check x, y and the crs.")
    return cells.to_crs(crs).assign(x=centres.x, y=centres.y)
