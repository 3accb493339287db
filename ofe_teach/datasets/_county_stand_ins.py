"""Made-up counties, weather and yields. No real row or boundary goes into them."""

import geopandas as gpd
import numpy as np
import pandas as pd
import shapely
from scipy.ndimage import gaussian_filter

_ROWS, _COLS, _SIDE = 7, 15, 45_000  # Square counties, 45 km a side.
_DROUGHTS = (2002, 2012)


def nebraska(first_year: int) -> tuple[pd.DataFrame, gpd.GeoDataFrame]:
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


def kansas() -> tuple[pd.DataFrame, gpd.GeoDataFrame]:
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
    north, east = _SIDE * np.array(np.divmod(np.flatnonzero(kept), _COLS))
    numbers = range(1, len(east) + 1)
    return gpd.GeoDataFrame(
        {"region": [f"99{n:03}" for n in numbers], "name": [f"Sim{n:03}" for n in numbers]},
        geometry=shapely.box(east, north, east + _SIDE, north + _SIDE),
        crs="EPSG:32614",
    )
