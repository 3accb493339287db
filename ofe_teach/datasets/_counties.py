"""County yields in Nebraska and Kansas, with boundaries and growing-season weather."""

from __future__ import annotations

import json
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING

import pandas as pd

from ofe_teach._messages import notify
from ofe_teach.datasets._files import DataUnavailableError, fetch
from ofe_teach.datasets._reading import SimulatedDataWarning

if TYPE_CHECKING:
    import geopandas as gpd

_MONTHS = 6  # April to September. The file holds means over these months.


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
    files = _fetch_all(name, "nebraska_corn.json", "us_counties.geojson", "county_weather.csv")
    if not files:
        from ofe_teach.datasets._county_stand_ins import nebraska

        return _complete(*nebraska(first_year), years, name, simulated=True)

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
    files = _fetch_all(name, "kansas_wheat.json", "us_counties.geojson")
    if not files:
        from ofe_teach.datasets._county_stand_ins import kansas

        return _complete(*kansas(), years, name, simulated=True)
    rows = _yields(files[0], "WHEAT, WINTER")
    return _complete(rows, _polygons(files[1], "20"), years, name, simulated=False)


def _fetch_all(name: str, *files: str) -> list[Path]:
    """Every file or none, so that real yields never meet simulated weather."""
    paths, reasons = [], []
    for file in files:  # On past a missing file, so that a damaged one is still an error.
        try:
            paths.append(fetch(file))
        except DataUnavailableError as reason:
            reasons.append(reason)
    if not reasons:
        return paths
    notify(
        f"SIMULATED DATA stand in for {name}, map and all: {reasons[0]} Everything will run, but "
        "the numbers are made up and will not agree with a lesson's text, which describes the "
        "real counties. For the real data, run `ofe-teach data` with a network connection, then "
        "restart the kernel.",
        SimulatedDataWarning,
    )
    return []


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
