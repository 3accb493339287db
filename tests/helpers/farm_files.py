"""A small made-up harvest, to be saved as farms save theirs."""

import geopandas
import numpy as np
import pandas as pd
import shapely
from pyproj import Transformer

ORIGIN = np.array([500_000, 5_000_000])
PASS = np.repeat(np.arange(8), 20)  # 9 m apart, driven to and fro, with a point every 3 m.
ALONG = 3.0 * np.where(PASS % 2, 19 - np.arange(160) % 20, np.arange(160) % 20)
XY = np.column_stack([9.0 * PASS + 4.5, ALONG + 1.5]) + ORIGIN
RATE = np.array([0.0, 120, 60, 180, 120, 0, 180, 60])[PASS]
YIELD = (6 + RATE / 100 + np.random.default_rng(1).normal(0, 0.1, 160)).round(2)


def harvest(shift=0, **columns):
    """Longitude, latitude, yield and these columns. One that is given as None is left out."""
    lon, lat = Transformer.from_crs(32631, 4326, always_xy=True).transform(*(XY + shift).T)
    columns = {"lon": lon.round(9), "lat": lat.round(9), "yield": YIELD} | columns
    return pd.DataFrame({name: values for name, values in columns.items() if values is not None})


def by_pass(*values):
    return np.resize(np.array(values), 8)[PASS]


def save(path, table, crs=4326, **options):
    path.parent.mkdir(exist_ok=True)
    if path.suffix in (".csv", ".txt"):
        table.to_csv(path, index=False, **options)
    elif path.suffix == ".xlsx":
        table.to_excel(path, index=False)
    else:
        points = shapely.points(table[["lon", "lat"]])
        frame = geopandas.GeoDataFrame(
            table.drop(columns=["lon", "lat"]), geometry=points, crs=4326
        )
        frame.to_crs(crs).to_file(path)
    return path


def strips(path, passes=range(8), crs=4326, **columns):
    """A polygon over each of these passes, with the columns' values for that pass."""
    passes = np.array(passes)
    left = ORIGIN[0] + 9 * passes
    boxes = shapely.box(left, ORIGIN[1], left + 9, ORIGIN[1] + 60)
    values = {name: np.asarray(column)[20 * passes] for name, column in columns.items()}
    geopandas.GeoDataFrame(values, geometry=boxes, crs=32631).to_crs(crs).to_file(path)
    return path
