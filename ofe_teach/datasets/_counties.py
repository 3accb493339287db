"""County yields in Nebraska and Kansas, with boundaries and growing-season weather.

The stand-ins are made up: no real row or boundary goes into them.
"""

from __future__ import annotations

import json
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
import shapely
from scipy.ndimage import gaussian_filter

from ofe_teach.datasets._files import fetch_or_notify

if TYPE_CHECKING:
    import geopandas as gpd

_MONTHS = 6  # April to September. The file holds means over these months.
_ROWS, _COLS, _SIDE = 7, 15, 45_000  # The stand-ins' square counties, 45 km a side.
_DROUGHTS = (2002, 2012)


@dataclass(frozen=True, eq=False, repr=False)
class CountyYields:
    """Yearly yields of one crop in the counties of one state.

    Attributes
    ----------
    data
        One row for every county and year: ``region`` (the five-digit FIPS code, as text),
        ``year``, ``crop_yield`` and any weather. What was not recorded is NaN.
    polygons
        One row a county: ``region``, ``name`` and ``geometry``, in metres.
    name, yield_unit
        Labels for figures.
    simulated
        True when the numbers and the map were made up by a computer.
    """

    data: pd.DataFrame
    polygons: gpd.GeoDataFrame
    name: str
    yield_unit: str
    simulated: bool

    def __repr__(self) -> str:
        years = self.data["year"]
        return (
            f"{self.name}{' (SIMULATED)' * self.simulated}: {len(self.polygons)} counties, "
            f"{years.min()}–{years.max()}, {self.data['crop_yield'].count():,} yields "
            f"in {self.yield_unit}"
        )


def nebraska_corn(first_year: int = 2010) -> CountyYields:
    """Corn grown without irrigation in Nebraska, up to 2017, with April–September weather.

    The weather is ``rain`` (total, mm), ``tmax`` and ``tmin`` (mean daily maximum and minimum,
    °C) and ``cooling`` (total degree days above 18.3 °C). It starts in 2010; the yields go back
    to a ``first_year`` as early as 1990. Doubtful readings are left as they are.

    If any file is out of reach, this gives notice and the whole set is a simulated stand-in.

    Examples
    --------
    >>> nebraska_corn().data.shape
    (744, 7)
    """
    if first_year not in range(1990, 2018):
        raise ValueError(f"first_year must be a year from 1990 to 2017, not {first_year!r}.")
    name, years = "Nebraska dryland corn", range(int(first_year), 2018)
    names = "nebraska_corn.json", "us_counties.geojson", "county_weather.csv"
    files = fetch_or_notify(f"{name}, map and all", *names)
    if not files:
        return _complete(*_nebraska_stand_in(first_year), years, name, simulated=True)

    read = pd.read_csv(files[2], dtype={"county_fips": str})
    weather = pd.DataFrame(
        {
            "region": read["county_fips"],
            "year": read["year"],
            "rain": _MONTHS * read["PRCP"],
            "tmax": read["TMAX"],
            "tmin": read["TMIN"],
            "cooling": _MONTHS * read["CLDD"],
        }
    )
    rows = _yields(files[0], "CORN, GRAIN, NON-IRRIGATED").merge(weather, how="outer")
    return _complete(rows, _polygons(files[1], "31"), years, name, simulated=False)


def kansas_wheat() -> CountyYields:
    """Winter wheat in all 105 counties of Kansas, 1999–2007, with no gaps and no weather.

    If either file is out of reach, this gives notice and the whole set is a simulated stand-in.

    Examples
    --------
    >>> kansas_wheat().data.shape
    (945, 3)
    """
    name, years = "Kansas winter wheat", range(1999, 2008)
    files = fetch_or_notify(f"{name}, map and all", "kansas_wheat.json", "us_counties.geojson")
    if not files:
        return _complete(*_kansas_stand_in(), years, name, simulated=True)
    rows = _yields(files[0], "WHEAT, WINTER")
    return _complete(rows, _polygons(files[1], "20"), years, name, simulated=False)


def _yields(path: Path, crop: str) -> pd.DataFrame:
    survey = json.loads(path.read_text(encoding="utf-8"))
    rows = [
        (survey["state"]["fips"] + code, int(year), float(value))
        for code, county in survey["counties"].items()
        for series in county["series"]
        if series["short_desc"] == f"{crop} - YIELD, MEASURED IN BU / ACRE"
        for year, value in series["values"].items()
        if value > 0  # Yield is per harvested acre, so a zero is not a measurement of it.
    ]
    return pd.DataFrame(rows, columns=["region", "year", "crop_yield"])


def _polygons(path: Path, state: str) -> gpd.GeoDataFrame:
    import geopandas as gpd

    features = json.loads(path.read_text(encoding="utf-8"))["features"]
    inside = [feature for feature in features if feature["properties"]["STATE"] == state]
    counties = gpd.GeoDataFrame.from_features(inside, crs="EPSG:4326")
    counties = counties.assign(region=state + counties["COUNTY"], name=counties["NAME"])
    counties = counties[["region", "name", "geometry"]].sort_values("region", ignore_index=True)
    return counties.to_crs("EPSG:32614")  # UTM zone 14 north, which runs through both states.


def _complete(
    rows: pd.DataFrame, polygons: gpd.GeoDataFrame, years: range, name: str, simulated: bool
) -> CountyYields:
    # This also drops code 998, which pools the counties that were too small to be published.
    every = pd.MultiIndex.from_product([polygons["region"], years], names=["region", "year"])
    data = rows.set_index(["region", "year"]).reindex(every).reset_index()
    return CountyYields(data, polygons, name, "bu/ac", simulated)


def _nebraska_stand_in(first_year: int) -> tuple[pd.DataFrame, gpd.GeoDataFrame]:
    """93 counties that are wetter to the east, with droughts, gaps and a few faulty readings."""
    rng = np.random.default_rng(31)
    row, col = np.divmod(np.arange(_ROWS * _COLS), _COLS)
    kept = (row > 2) | (col > 3)  # A panhandle.
    east, north, count = col[kept] / (_COLS - 1), row[kept] / (_ROWS - 1), kept.sum()
    polygons = _squares(kept)
    soil = 9 * _patches(rng)[kept] + rng.normal(0, 4, count)
    no_station, no_crop = rng.permutation(count)[:7], rng.permutation(count)[:8]

    seasons = []
    for year in range(1990, 2018):
        dry = 3.0 if year in _DROUGHTS else rng.normal(0, 0.5)
        root_rain = 8.3 + 2.2 * east - 0.9 * dry + 0.6 * _patches(rng)[kept]
        tmax = 26 - 1.5 * north + dry + 0.4 * _patches(rng)[kept]
        tmin = 10 + 4 * east - 1.5 * north + 0.2 * dry + 0.4 * _patches(rng)[kept]
        crop = 75 + 75 * east + soil + 2 * (year - 2010) + rng.normal(0, 6)
        crop += 8 * (root_rain - 8.3 - 2.2 * east) - 14 * (tmax - 26 + 1.5 * north)
        crop = np.maximum(crop + rng.normal(0, 12, count), 10)
        crop[no_crop] = np.nan
        crop[rng.random(count) < np.clip(0.1 + 0.045 * (year - 2010), 0.05, 1)] = np.nan

        fault = rng.normal(0, 0.3, count) - 4 * (rng.random(count) < 0.02)
        fault[no_station] = np.nan
        weather = {
            "rain": 6 * (root_rain + rng.normal(0, 0.4, count)) ** 2,
            "tmax": tmax + fault,
            "tmin": tmin + fault,
            "cooling": 520 + 50 * (tmax + tmin + 2 * fault - 37) + rng.normal(0, 25, count),
        }
        season = polygons[["region"]].assign(year=year, crop_yield=crop, **weather)
        if year < 2010:
            season[list(weather)] = np.nan
        seasons.append(season)
    return pd.concat(seasons).query("year >= @first_year").round(1), polygons


def _kansas_stand_in() -> tuple[pd.DataFrame, gpd.GeoDataFrame]:
    """105 counties whose good and bad patches move from year to year."""
    rng = np.random.default_rng(20)
    polygons = _squares(np.ones(_ROWS * _COLS, dtype=bool))
    usual = 39 + 3 * _patches(rng)
    seasons = []
    for year in range(1999, 2008):
        crop = usual + rng.normal(0, 6) + 7 * _patches(rng) + rng.normal(0, 3, len(usual))
        seasons.append(polygons[["region"]].assign(year=year, crop_yield=np.maximum(crop, 5)))
    return pd.concat(seasons).round(1), polygons


def _patches(rng: np.random.Generator) -> np.ndarray:
    smooth = gaussian_filter(rng.normal(size=(_ROWS, _COLS)), 1.5).ravel()
    return (smooth - smooth.mean()) / smooth.std()


def _squares(kept: np.ndarray) -> gpd.GeoDataFrame:
    import geopandas as gpd

    north, east = _SIDE * np.array(np.divmod(np.flatnonzero(kept), _COLS))
    numbers = range(1, len(east) + 1)
    return gpd.GeoDataFrame(
        {"region": [f"99{n:03}" for n in numbers], "name": [f"Sim{n:03}" for n in numbers]},
        geometry=shapely.box(east, north, east + _SIDE, north + _SIDE),
        crs="EPSG:32614",
    )
