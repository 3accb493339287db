"""The steps of ``read_trial``: reach metres, join, bound the field, and account for every row."""

import re
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import shapely
from numpy.typing import NDArray

from ofe_teach._crs import project
from ofe_teach.fields._reading import join as joining
from ofe_teach.fields._reading.crs import Points, describe, metric, settle
from ofe_teach.fields._reading.files import open_source
from ofe_teach.fields._reading.source import Request, counted
from ofe_teach.fields._reading.survey import Survey


def plain_name(path: Path) -> str:
    """A file's name as a label, without the characters that a figure or a sheet would act on."""
    return " ".join(re.sub(r"[^\w.,() -]", " ", path.stem).split()).lstrip("- ") or "Trial"


def in_metres(survey: Survey) -> tuple[Points, Any, str]:
    """The positions in true metres (NaN if unusable), their coordinate system, and a note."""
    own, crs = survey.place.crs, metric(survey.place)
    points = np.full_like(survey.points, np.nan)
    points[survey.placed] = project(survey.points[survey.placed], own, crs)
    if own is None or crs is None:
        return points, None, "Positions are metres on your own grid, with no place on a map."
    origin = "" if crs == own else f", projected from {describe(own)}"
    note = f"The field lies at {survey.place}; x and y are metres in {describe(crs)}{origin}."
    return points, crs, note


def join_applied(
    harvest: Survey,
    points: Points,
    crs: Any,
    applied: Survey,
    tried: pd.DataFrame,
    max_distance: float | None,
    hole_rate: float | None,
) -> tuple[pd.DataFrame, NDArray[Any], list[str], pd.DataFrame]:
    """What was tried at each point, the reason where nothing was, notes, and the map in metres."""
    if (crs is None) != (applied.place.crs is None):
        raise ValueError(
            "A local grid cannot be matched with a map. Give both files' real systems in crs= and "
            "applied_crs=, or set both to 'local'."
        )
    apart = ValueError(
        f"It does not overlap the yield file: it lies at {applied.place}, and the yield at "
        f"{harvest.place}. Check that both are of one field, that crs= and applied_crs= are right, "
        "and that east and north are not swapped in one of them."
    )
    records = project(applied.points[applied.placed], applied.place.crs, crs)
    if not np.isfinite(records).all():
        raise apart
    if applied.polygons is None:
        reach = joining.usual_reach(records) if max_distance is None else max_distance
        cover = joining.point_cover(records, reach)
        places = {"x": records[:, 0], "y": records[:, 1]}
        bounds = np.r_[records.min(axis=0), records.max(axis=0)]
        notes = [
            f"Each yield point took the rate of the nearest as-applied point within {reach:.1f} m"
            + (" (from their spacing; see max_distance=)." if max_distance is None else ".")
        ]
    else:
        polygons = shapely.transform(
            applied.polygons[applied.placed], lambda xy: project(xy, applied.place.crs, crs)
        )
        cover = joining.polygon_cover(polygons, max_distance or 0)
        places = {"geometry": polygons}
        bounds = shapely.total_bounds(polygons)
        nearest = f", or of the nearest within {max_distance:g} m" if max_distance else ""
        notes = [f"Each yield point took the rate of the polygon that it lies in{nearest}."]
    by_label = tried["rate"].isna().all()
    rates = _as_numbers(tried["treatment" if by_label else "rate"])[0]
    if lost := int((~applied.placed | np.isnan(rates)).sum()):
        notes.append(f"Found no position or no rate in {counted(lost, 'as-applied row')}.")

    rate, reasons, placed = np.full(len(points), np.nan), harvest.reasons.copy(), harvest.placed
    rate[placed], reasons[placed], averaged = joining.join(
        points[placed], cover, rates[applied.placed], bounds, exact=by_label
    )
    if np.isnan(rate).all() and (reasons == joining.CONFLICT).any():
        raise ValueError(
            "It gives conflicting rates wherever it meets the yield. It may hold several products "
            "or applications: export one."
        )
    if np.isnan(rate).all():
        raise apart
    if averaged:
        notes.append(
            f"Averaged overlapping rates that nearly agree at {counted(averaged, 'point')}."
        )
    if (holes := reasons == joining.HOLE).any():
        found = f"{counted(holes.sum(), 'point')} in holes in the as-applied map"
        if hole_rate is None:
            notes.append(f"Found {found}. If those are untreated plots, set hole_rate=0.")
        else:
            rate[holes] = hole_rate
            reasons[holes] = ""
            given = "the label 'not applied'" if by_label else f"your hole_rate of {hole_rate:g}"
            notes.append(f"Gave {given} to {found}.")
    elif hole_rate is not None:
        notes.append("No yield point lies in a hole in the as-applied map: hole_rate is unused.")

    table = pd.DataFrame({"rate": np.full(len(points), np.nan) if by_label else rate})
    for name in tried.columns.drop("rate"):
        values, labels = _as_numbers(tried[name][applied.placed])
        low, high, mean = np.full((3, len(points)), np.nan)
        low[placed], high[placed], mean[placed] = joining.gather(points[placed], cover, values)[0]
        table[name] = mean if labels is None else labels[np.where(low == high, low, -1).astype(int)]
    if "treatment" in table:
        table.loc[holes & (reasons == ""), "treatment"] = "not applied"
    on_map = tried.filter(["rate", "treatment"])[applied.placed].assign(**places)
    return table, reasons, notes, on_map.reset_index(drop=True)


def _as_numbers(column: pd.Series) -> tuple[NDArray[np.float64], NDArray[Any] | None]:
    """A column's numbers; or its labels' places in a list of them, which ends with None."""
    if column.dtype == float:
        return column.to_numpy(), None
    codes, labels = pd.factorize(column)
    return np.where(codes < 0, np.nan, codes), np.array([*labels, None], dtype=object)


def read_boundary(path: Path, layer: str | None, stated: Any, metres: Any) -> shapely.Geometry:
    """The field's outline in the trial's metres. ``stated`` serves if it names no system."""
    source = open_source(path, Request("boundary", layer=layer))
    shapes = np.array([]) if source.geometry is None else source.geometry
    shapes = shapes[shapely.get_dimensions(shapes) == 2] if len(shapes) else shapes
    if not len(shapes):
        raise ValueError(
            "It holds no polygon. Export the field's outline as polygons, in a shapefile, "
            "GeoPackage or GeoJSON."
        )
    corners = shapely.get_coordinates(shapes)
    in_degrees = bool((np.abs(corners) <= 180).all() and np.ptp(corners, axis=0).max() < 0.5)
    stated = None if in_degrees or (source.crs and metres) else stated
    own = settle(corners, source.crs, stated, "crs", in_degrees, "")[0].crs
    if (own is None) != (metres is None):
        raise ValueError("A local grid cannot be matched with a map. Give its real system in crs=.")
    shapes = shapely.transform(shapes, lambda xy: project(xy, own, metres))
    if not np.isfinite(shapely.get_coordinates(shapes)).all():
        raise ValueError("It lies far from the yield. Check that both are of one field.")
    return shapely.union_all(shapely.make_valid(shapes, method="structure", keep_collapsed=False))


def outside(boundary: shapely.Geometry, points: Points) -> NDArray[np.bool_]:
    inside = shapely.intersects_xy(boundary, *points.T)
    if not inside.any():
        raise ValueError("No yield point lies inside it. Check that both are of one field.")
    return ~inside & np.isfinite(points[:, 0])


def choose_unit(role: str, stated: str | None, in_header: str) -> tuple[str, str]:
    """The label of the yield or the rate, and a note."""
    if stated:
        differs = (
            in_header and stated.replace(" ", "").lower() != in_header.replace(" ", "").lower()
        )
        clash = (
            f" CHECK: the header says {in_header}, and nothing was converted." if differs else ""
        )
        return stated, f"The {role} is in {stated}, as you stated.{clash}"
    if in_header:
        return in_header, f"The {role} is in {in_header}, going by the file."
    return "", f"The {role} has no stated unit; set {role}_unit= to label it."


def tally(table: pd.DataFrame, reasons: Sequence[str] | NDArray[Any]) -> str:
    counts = pd.Series(reasons).value_counts()
    kept = table[np.asarray(reasons) == ""]
    blank = int(kept["crop_yield"].isna().sum())
    aside = "; ".join(f"{reason}: {count:,}" for reason, count in counts.drop("").items())
    return (
        f"Kept {len(kept):,} of {counted(len(table), 'row')}"
        + (f", {blank:,} of them with no yield." if blank else ".")
        + (f" The rest are in trial.dropped ({aside})." if aside else "")
    )
