"""A table of cells as the bytes of each kind of file, within the limits of that kind."""

import csv
import io
import math
import re
import tempfile
import zipfile
from collections.abc import Callable
from pathlib import Path

import geopandas as gpd
import pandas as pd

from ofe_teach._crs import WGS84
from ofe_teach._spreadsheets import as_text

_SHORT_NAMES = {
    "expected_yield": "exp_yield",
    "expected_profit": "exp_profit",
    "input_price": "inp_price",
}
_SHAPEFILE_TEXT_BYTES, _SHAPEFILE_COLUMNS = 254, 255


def check_names(names: list[str]) -> None:
    """GIS formats ignore case, and would rename or drop one of two columns that clash."""
    folded = pd.Index(names).str.casefold()
    if folded.has_duplicates:
        raise ValueError(
            f"The file would have two columns named {folded[folded.duplicated()][0]!r}: case does "
            "not count, and some names are the file's own. Rename or drop that column of the plan."
        )


def _shapes(cells: gpd.GeoDataFrame) -> gpd.GeoDataFrame:
    return cells.drop(columns=["x", "y"], errors="ignore")


def _layer(name: str) -> str:
    return "plan_SIMULATED" if name.endswith("_SIMULATED") else "plan"


def _geopackage(cells: gpd.GeoDataFrame, name: str) -> bytes:
    check_names([*cells, "fid", "geom"])
    file = io.BytesIO()
    # Older GIS programs warn about any later version.
    _shapes(cells).to_file(file, driver="GPKG", layer=_layer(name), VERSION="1.2")
    return file.getvalue()


def _geojson(cells: gpd.GeoDataFrame, name: str) -> bytes:
    file, options = io.BytesIO(), {"RFC7946": "YES", "COORDINATE_PRECISION": 9}
    cells = _shapes(cells).to_crs(WGS84)
    cells.to_file(file, driver="GeoJSON", layer=_layer(name), **options)
    return file.getvalue()


def _zipped_shapefile(cells: gpd.GeoDataFrame, name: str) -> bytes:
    cells = _shapes(cells).rename(columns=_SHORT_NAMES)
    check_names(list(cells))
    table = cells.drop(columns="geometry")
    if unfit := [c for c in table if not re.fullmatch(r"[A-Za-z]\w{0,9}", c, re.ASCII)]:
        raise ValueError(
            "A shapefile's column names are a letter and up to nine more letters, digits or "
            f"underscores. Rename or drop {unfit}, or write a .gpkg file."
        )
    if endless := [c for c in table.select_dtypes("float") if table[c].abs().eq(math.inf).any()]:
        raise ValueError(f"A shapefile cannot hold infinity. Blank it in {endless}, or use .gpkg.")
    text = table.select_dtypes("str").fillna("")
    too_long = [c for c in text if max(len(v.encode()) for v in text[c]) > _SHAPEFILE_TEXT_BYTES]
    if too_long or table.shape[1] > _SHAPEFILE_COLUMNS:
        raise ValueError(
            f"A shapefile holds {_SHAPEFILE_COLUMNS} columns, and {_SHAPEFILE_TEXT_BYTES} bytes of "
            f"text in each. Cut down {too_long or 'the columns'}, or write a .gpkg file."
        )
    file = io.BytesIO()
    with tempfile.TemporaryDirectory() as folder:
        cells.to_file(Path(folder, "plan.shp"), encoding="UTF-8")
        with zipfile.ZipFile(file, "w", zipfile.ZIP_DEFLATED) as archive:
            for part in sorted(Path(folder).iterdir()):
                archive.write(part, name.removesuffix(".shp") + part.suffix)
    return file.getvalue()


def _csv(cells: gpd.GeoDataFrame, name: str) -> bytes:
    centres = gpd.points_from_xy(cells["x"], cells["y"], crs=cells.crs).to_crs(WGS84)
    added = {"longitude": centres.x, "latitude": centres.y, "crs": cells.crs.to_string()}
    check_names([*cells, *added, "WKT"])
    table = pd.DataFrame(cells.drop(columns="geometry")).assign(**added)
    if cells.geometry.notna().all():
        # GIS programs find the outlines by this name.
        table["WKT"] = cells.geometry.to_wkt(rounding_precision=9)
    for column in table.select_dtypes("str"):
        table[column] = table[column].map(as_text, na_action="ignore")
    table = table.rename(columns=as_text)
    return table.to_csv(index=False, quoting=csv.QUOTE_NONNUMERIC).encode("utf-8-sig")


FORMATS: dict[str, Callable[[gpd.GeoDataFrame, str], bytes]] = {
    ".gpkg": _geopackage,
    ".zip": _zipped_shapefile,
    ".geojson": _geojson,
    ".csv": _csv,
}
