"""Settle a file's coordinate system, find the positions that cannot be right, and reach metres."""

import re
from dataclasses import dataclass
from functools import lru_cache
from typing import Any

import numpy as np
from numpy.typing import NDArray
from pyproj import CRS, Geod

from ofe_teach._crs import WGS84, find_crs, project
from ofe_teach.fields._reading.source import quoted

MAX_RADIUS = 25_000  # Metres from the middle of the field.
_MAX_STRAYS = 0.05  # A larger share of bad positions is a wrong file, not a few bad fixes.
_MAX_DISTORTION = 0.002  # UTM's own is under 0.001.
_EARTH = Geod(ellps="WGS84")

type Points = NDArray[np.float64]  # One row a point: east, north.


@dataclass(frozen=True)
class Place:
    """A file's coordinate system (None for a private grid) and its middle, in that system."""

    crs: CRS | None
    middle: Points

    @property
    def degrees(self) -> Points:
        return project(self.middle[None], self.crs, WGS84)[0]

    def __str__(self) -> str:
        if self.crs is None:
            return "x = {:,.0f}, y = {:,.0f}".format(*self.middle)
        lon, lat = self.degrees
        return f"{abs(lat):.3f}°{'NS'[int(lat < 0)]}, {abs(lon):.3f}°{'EW'[int(lon < 0)]}"


@lru_cache(maxsize=16)  # A search that finds nothing takes a second.
def _code(crs: CRS) -> str:
    return ":".join(crs.to_authority(min_confidence=90) or ())


def describe(crs: CRS) -> str:
    return _code(crs) or quoted(crs.name)


def as_text(crs: CRS | None) -> str | None:
    return None if crs is None else _code(crs) or crs.to_wkt()


def is_local(stated: Any) -> bool:
    return isinstance(stated, str) and stated.strip().lower() == "local"


def parse(stated: Any, option: str) -> CRS | None:
    """The system that the user gave, if it is one on the Earth."""
    if stated is None or is_local(stated):
        return None
    if (crs := on_earth(stated)) is None:
        raise ValueError(
            f"{option}={quoted(stated)} is not a known map coordinate system. Give a code such as "
            "'EPSG:4326' (longitude and latitude) or 'EPSG:32612' (UTM zone 12 north), or 'local' "
            "for metres on your own grid."
        )
    return crs


def on_earth(text: Any) -> CRS | None:
    """The horizontal part of a system. A GeoPackage calls the lack of one "Undefined"."""
    crs = find_crs(text)
    return None if crs is None or crs.name.startswith("Undefined") else crs.to_2d()


def settle(
    points: Points, own: str | None, stated: Any, option: str, in_degrees: bool, unit: str
) -> tuple[Place, NDArray[Any], list[str]]:
    """Where the file lies, why each position is unusable ("" if it is fine), and notes.

    ``own`` is the file's system and ``stated`` the user's. ``in_degrees`` and ``unit`` are what
    the column names say.
    """
    reasons = np.full(len(points), "", dtype=object)
    blank = ~np.isfinite(points).all(axis=1)
    if not is_local(stated):  # A receiver with no fix writes zeros or a code.
        blank |= (points == 0).all(axis=1) | np.isin(points, (-999, -9999, -99999)).all(axis=1)
    reasons[blank] = "no position"
    if blank.all():
        raise ValueError("No row has a position. Export it again with its GPS coordinates.")
    known = points[~blank]
    middle = np.quantile(known, 0.5, axis=0, method="lower")
    crs, notes = _choose(known, middle, own, stated, option, in_degrees)
    _check_unit(crs, unit, option)
    place = Place(crs, middle)

    impossible = np.zeros(len(known), dtype=bool)
    if crs is not None and crs.is_geographic:
        impossible = (np.abs(known) > (180, 90)).any(axis=1)
        if impossible.mean() > _MAX_STRAYS:
            raise _impossible(known[impossible], len(known), option)
    if crs is not None:
        _check_area(place, option)
    metres = project(np.vstack([middle, known]), crs, metric(place))
    far = ~impossible & ~(np.hypot(*(metres[1:] - metres[0]).T) <= MAX_RADIUS)
    if far.mean() > _MAX_STRAYS:
        raise ValueError(
            f"{far.sum():,} of {len(known):,} positions lie over {MAX_RADIUS // 1000} km from the "
            f"middle, which is impossible for one field. Export one field, and check {option}= "
            "and the position columns."
        )
    reasons[np.flatnonzero(~blank)[impossible]] = "impossible position"
    reasons[np.flatnonzero(~blank)[far]] = "far from the field"
    return place, reasons, notes


def _choose(
    known: Points, middle: Points, own: str | None, stated: Any, option: str, in_degrees: bool
) -> tuple[CRS | None, list[str]]:
    # No field is half a metre across, or half a degree.
    small = np.quantile(np.abs(known - middle), 0.9) < 0.5 and np.ptp(known, axis=0).any()
    like_degrees = (small or in_degrees) and np.abs(middle).max() <= 180
    in_file, notes = on_earth(own) if own else None, []
    if stated is not None:
        crs = parse(stated, option)
        if in_file and not (crs and crs.equals(in_file, ignore_axis_order=True)):
            notes.append(f"Used your {option}= in place of the file's own {describe(in_file)}.")
    elif in_file:
        crs = in_file
    elif like_degrees or in_degrees:
        return WGS84, [
            "It states no coordinate system; its positions look like longitude and latitude, and "
            f"were read as WGS 84 (EPSG:4326). Set {option}= if that is wrong."
        ]
    else:
        raise ValueError(
            "It states no coordinate system (CRS; in a shapefile, the .prj part), and positions "
            f"such as {_pair(middle)} are not the longitude and latitude of a field. "
            f"Set {option}= to the system it was exported in, such as 'EPSG:32612' for UTM zone "
            "12 north, or to 'local' for metres on your own grid."
        )
    if like_degrees and not (crs and crs.is_geographic):
        raise ValueError(
            f"Its positions, such as {_pair(middle)}, look like degrees, "
            f"but {describe(crs) if crs else 'a local grid'} is not in degrees. Set "
            f"{option}='EPSG:4326'; the result will be in metres."
        )
    return crs, notes


def _pair(point: Points) -> str:
    return f"({point[0]:.9g}, {point[1]:.9g})"


def _impossible(bad: Points, total: int, option: str) -> ValueError:
    remedy = f"If they are in metres or feet, set {option}= to their system, such as 'EPSG:32612'."
    if (np.abs(bad[0]) <= (90, 180)).all():
        remedy = (
            "Longitude and latitude look swapped: exchange them in the file, or with x_column= "
            "and y_column=."
        )
    return ValueError(
        f"{len(bad):,} of {total:,} positions are impossible in degrees, such as longitude "
        f"{bad[0, 0]:.10g}, latitude {bad[0, 1]:.10g}. {remedy}"
    )


def _check_unit(crs: CRS | None, unit: str, option: str) -> None:
    """Refuse a header such as "Easting (ft)" beside a system in metres."""
    actual = crs.axis_info[0].unit_name if crs else "metre"
    for pattern, name in ((".*(ft|feet|foot)", "foot"), ("m|met(er|re)s?", "met")):
        if re.fullmatch(pattern, unit.lower()) and name not in actual.lower():
            raise ValueError(
                f"The header gives positions in {quoted(unit)}, but the coordinate system's unit "
                f"is the {actual}. Set {option}= to a system in that unit, or convert the columns."
            )


def _check_area(place: Place, option: str) -> None:
    """Refuse a field at a pole, or well outside the region that its projection was made for."""
    assert place.crs is not None
    lon, lat = place.degrees
    possible = abs(lat) <= 84 and np.isfinite(lon)
    if possible and place.crs.is_projected:
        back = project(place.degrees[None], WGS84, place.crs)[0]
        possible = np.hypot(*(back - place.middle)) < 100
        if area := place.crs.area_of_use:
            width = (area.east - area.west) % 360 or 360
            possible &= (lon - area.west + 6) % 360 <= width + 12
            possible &= area.south - 6 <= lat <= area.north + 6
    if not possible:
        raise ValueError(
            f"Positions such as {_pair(place.middle)} are impossible for a field "
            f"in {describe(place.crs)}. Check {option}=, and that east and north are not swapped."
        )


def metric(place: Place) -> CRS | None:
    """The file's own system if its metres are true on the ground here, or else the UTM zone."""
    if place.crs is None:
        return None
    if place.crs.is_projected and {a.direction for a in place.crs.axis_info} == {"east", "north"}:
        steps = place.middle + np.array([[0, 0], [100, 0], [0, 100], [60, 80]])
        lon, lat = project(steps, place.crs, WGS84).T
        ground = _EARTH.inv(lon[[0, 0, 0]], lat[[0, 0, 0]], lon[1:], lat[1:])[2]
        if np.abs(ground / 100 - 1).max() < _MAX_DISTORTION:
            return place.crs
    lon, lat = place.degrees
    return CRS.from_epsg((32600 if lat >= 0 else 32700) + int((lon + 180) // 6) % 60 + 1)
