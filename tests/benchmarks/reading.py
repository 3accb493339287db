"""Time and peak memory of `read_trial` and `clean` together, for simulated fields of two sizes.

Each case is read in a fresh process. Name some cases to run only those.
"""

import multiprocessing
import resource
import sys
import tempfile
import time
from pathlib import Path

import geopandas
import numpy as np
import pandas as pd
import shapely

from ofe_teach import fields

CRS = "EPSG:32612"
TURN = np.array([[0.8, 0.6], [-0.6, 0.8]])  # The passes run at an angle to north.


def on_map(across, along):
    return np.stack([across, along], axis=-1) @ TURN + (500_000, 5_300_000)


def rate_at(across, along):
    return 40.0 * ((across // 18 + along // 90) % 4)


def passes(count, width, step):
    """A square field's worth of points, every `step` metres along passes `width` apart."""
    side = np.sqrt(count * 9 * 1.5)
    across, along = np.meshgrid(np.arange(width / 2, side, width), np.arange(0.1, side, step))
    return across.T.ravel(), along.T.ravel()


def as_points(across, along, **columns):
    shapes = shapely.points(on_map(across, along))
    return geopandas.GeoDataFrame(columns, geometry=shapes, crs=CRS)


def write_yield(path, count):
    across, along = passes(count, 9, 1.5)
    crop = np.random.default_rng(1).normal(8, 1, len(across)).round(3)
    points = as_points(across, along, dry_yield=crop, rate=rate_at(across, along)).to_crs(4326)
    if path.suffix not in (".csv", ".txt", ".xlsx"):
        return points.to_file(path)
    table = pd.DataFrame(points.drop(columns="geometry"))
    table[["lon", "lat"]] = shapely.get_coordinates(points.geometry).round(8)
    if path.suffix == ".xlsx":
        return table.to_excel(path, index=False)
    european = {"sep": ";", "decimal": ","} if path.suffix == ".txt" else {}
    table.assign(field="North", moisture=11.5, speed=6.1).to_csv(path, index=False, **european)


def write_applied(path, count):
    if path.stem == "points":
        across, along = passes(count, 18, 1.5)
        return as_points(across, along, rate=rate_at(across, along)).to_file(path)
    length = {"polygons": 6, "strips": np.sqrt(count * 9 * 1.5)}[path.stem]
    across, along = passes(count, 18, length)
    logged = rate_at(across, along) > 0  # Untreated plots are left as holes.
    across, along = across[logged], along[logged]
    corners = on_map(
        across[:, None] + [-9, 9, 9, -9], along[:, None] - 0.1 + [0, 0, length, length]
    )
    rates = {"rate": rate_at(across, along)}
    geopandas.GeoDataFrame(rates, geometry=shapely.polygons(corners), crs=CRS).to_file(path)


CASES = {
    "csv": ("yield.csv", None, 1_000_000),
    "semicolons": ("yield.txt", None, 1_000_000),
    "shapefile": ("yield.shp", None, 1_000_000),
    "geopackage": ("yield.gpkg", None, 1_000_000),
    "polygons": ("yield.csv", "polygons.shp", 1_000_000),
    "strips": ("yield.csv", "strips.shp", 1_000_000),
    "points": ("yield.csv", "points.shp", 1_000_000),
    "geojson": ("yield.geojson", None, 1_000_000),
    "excel": ("yield.xlsx", None, 100_000),
}


def read(path, applied):
    import ofe_teach.fields._reading.files
    import ofe_teach.fields._reading.steps  # noqa: F401  Importing is not counted.

    began = time.process_time()
    trial = fields.clean(fields.read_trial(path, applied, quiet=True))
    seconds = time.process_time() - began
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e6
    return len(trial.data) + len(trial.dropped), seconds, peak


def apart(function, *arguments):
    with multiprocessing.get_context("fork").Pool(1) as pool:
        return pool.apply(function, arguments)


def main():
    with tempfile.TemporaryDirectory() as folder:
        for case in sys.argv[1:] or CASES:
            name, applied_name, most = CASES[case]
            times = []
            for count in (most // 10, most):
                path = Path(folder, f"{count}_{name}")
                applied = applied_name and Path(folder, applied_name)
                if not path.exists():
                    apart(write_yield, path, count)
                if applied:
                    apart(write_applied, applied, count)
                rows, seconds, peak = apart(read, path, applied)
                times.append(seconds)
                print(f"{case}: {rows:,} points in {seconds:.1f} s, {peak:.2f} GB", flush=True)
            print(f"  ten times the points took {times[1] / times[0]:.1f} times as long")


if __name__ == "__main__":
    main()
