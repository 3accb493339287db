"""Raw files, as a combine and a spreader write them: the Montana trials, and a small example."""

import atexit
import shutil
import tempfile
from functools import cache
from pathlib import Path

import pandas as pd

from ofe_teach import _resources, simulate
from ofe_teach._checks import one_of
from ofe_teach.datasets._files import fetch_or_notify

_CRS = "EPSG:32612"  # UTM zone 12 north


def montana_files(year: int = 2016) -> tuple[Path, Path]:
    """The yield file and the as-applied file of a Montana wheat trial (2016 or 2018), uncleaned.

    Both are zipped shapefiles, for ``fields.read_trial``. Yields are in bu/ac. In 2016 the rate is
    the column ``rate__mass``, in lb N/ac. In 2018 it is ``rate_appld``, in lb/ac, which the source
    calls both nitrogen and urea.

    If either file is out of reach, this gives notice and returns two simulated stand-ins, which
    last until Python exits.
    """
    one_of(year, "year", (2016, 2018))
    names = f"montana_{year}_yield.zip", f"montana_{year}_applied.zip"
    files = fetch_or_notify(f"Montana {year}", *names)
    return (files[0], files[1]) if files else _stand_in_files(year)


def example_file() -> Path:
    """A small SIMULATED harvest, in the simplest form that ``fields.read_trial`` accepts.

    Examples
    --------
    >>> example_file().read_text().splitlines()[1]
    'longitude,latitude,yield (t/ha),rate (kg N/ha),simulated'
    """
    return _resources.DATA / "simulated_example.csv"


@cache
def _stand_in_files(year: int) -> tuple[Path, Path]:
    """A long parcel and a short one, with the real files' columns and kinds of geometry."""
    import geopandas as gpd
    import shapely

    parcels = []
    for seed, (length, west) in enumerate([(1944, 533_800), (288, 533_416)], start=year):
        part = simulate.monitor_trial(length, 168, bearing=0, l_shaped=False, seed=seed).data
        parcels.append(part.eval(f"x = x - 500_000 + {west}").eval("y = y + 803_000"))
    points = pd.concat(parcels, ignore_index=True)
    points["rate"] *= 0.55
    places = gpd.points_from_xy(points["x"], points["y"], crs=_CRS)
    name = "yield" if year == 2016 else "yld_vl_d"
    harvest = gpd.GeoDataFrame({name: 3.2 * points["crop_yield"]}, geometry=places)

    if year == 2016:  # One polygon a plot, and none where nothing was spread.
        corners = [(points["x"] - 533_800) // 24 * 24 + 533_800]
        corners.append((points["y"] - 5_303_000) // 72 * 72 + 5_303_000)
        plots = points.groupby(corners)["rate"].agg(["median", "size"]).reset_index()
        plots = plots.query("median > 0 and size > 50")
        rate, x, y = plots["median"], plots["x"], plots["y"]
        rates = {"rt_apd_ms_": rate / 0.46, "rate__mass": rate, "rate__ma_1": rate * 0.54 / 0.46}
        applied = gpd.GeoDataFrame(rates, geometry=shapely.box(x, y, x + 24, y + 72), crs=_CRS)
    else:
        applied = gpd.GeoDataFrame({"rate_appld": points["rate"]}, geometry=places)
        harvest = harvest.to_crs("EPSG:4326")

    folder = Path(tempfile.mkdtemp(prefix="ofe-teach-"))
    atexit.register(shutil.rmtree, folder, ignore_errors=True)
    paths = folder / "simulated_yield.shp.zip", folder / "simulated_applied.shp.zip"
    for table, path in zip((harvest, applied), paths, strict=True):
        table.assign(simulated=True).to_file(path, driver="ESRI Shapefile")
    return paths
