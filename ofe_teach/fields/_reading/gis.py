"""Shapefiles and GeoPackages.

GDAL is given a copy under a plain name. It then cannot touch the original (SQLite writes beside
a file even to read it), and nothing in the user's path is taken for an address or an archive.
"""

import json
import re
import shutil
import struct
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import pyogrio
import shapely
from pyogrio.errors import DataLayerError, DataSourceError

from ofe_teach.fields._reading.columns import is_unit, needed, roles_in
from ofe_teach.fields._reading.crs import on_earth
from ofe_teach.fields._reading.source import (
    Request,
    Source,
    check_features,
    check_rows,
    check_size,
    choose_layer,
    damaged,
)
from ofe_teach.fields._reading.text import find_encoding

SHAPEFILE = (".shp", ".shx", ".dbf", ".prj", ".cpg")
METADATA = ("-deere-metadata.json", "-metadata.json")


def read_shapefile(path: Path, request: Request, scratch: Path) -> Source:
    parts = {
        other.suffix.lower(): other
        # An exact match of the name comes last, and so wins.
        for other in sorted(path.parent.iterdir(), key=lambda other: other.stem == path.stem)
        if other.stem.lower() == path.stem.lower() and other.suffix.lower() in SHAPEFILE
    }
    if lacking := [suffix for suffix in SHAPEFILE[:3] if suffix not in parts]:
        raise ValueError(
            f"The shapefile is missing its {' and '.join(lacking)}. A shapefile is several files "
            "of one name (.shp, .shx, .dbf and .prj): copy or zip them together."
        )
    check_size(sum(part.stat().st_size for part in parts.values()), "The shapefile is")
    _check_whole(parts)
    for suffix, part in parts.items():
        if part.parent != scratch:
            shutil.copyfile(part, scratch / f"file{suffix}")
    crs = None
    if ".prj" in parts:
        # GDAL ignores a .prj with a byte-order mark, and stops at a broken one.
        text = parts[".prj"].read_text(find_encoding(parts[".prj"], None, notes=[])).strip()
        (scratch / "file.prj").unlink()
        if on_earth(text) is None:
            request.notes.append("Its .prj part could not be understood.")
        else:
            (scratch / "file.prj").write_text(crs := text, "utf-8")
    with _gdal():
        try:
            source = _read_layer(scratch / "file.shp", request, encoding=request.encoding)
        except UnicodeDecodeError:  # The .cpg says UTF-8, and is wrong.
            source = _read_layer(scratch / "file.shp", request, encoding="ISO-8859-1")
    header = _with_units(source.header, path, request.notes)
    return replace(source, header=header, crs=source.crs or crs)


def _with_units(header: list[str], path: Path, notes: list[str]) -> list[str]:
    """Add the units that John Deere writes in a file beside the shapefile, as in "lb1ac-1"."""
    names = [path.stem.lower() + ending for ending in METADATA]
    file = next((other for other in path.parent.iterdir() if other.name.lower() in names), None)
    if file is None:
        return header
    try:
        attributes = json.loads(file.read_bytes())["DataAttributes"]
        units = {
            entry["Name"][:10].lower(): re.sub(r"1\[?(\w+)]?-1$", r"/\1", entry.get("Unit") or "")
            for entry in attributes
        }
    except (ValueError, LookupError, TypeError, AttributeError):
        notes.append("Its metadata could not be understood, so no unit was taken from there.")
        return header
    notes.append("The units in its metadata were added to its header.")
    return [
        f"{name} ({unit})" if is_unit(unit := units.get(name.lower(), "")) else name
        for name in header
    ]


def _check_whole(parts: dict[str, Path]) -> None:
    """Compare each part with the length that it declares: GDAL would read what there is."""
    counts = {}
    for suffix in SHAPEFILE[:3]:
        size = parts[suffix].stat().st_size
        with parts[suffix].open("rb") as file:
            start = file.read(32)
        if len(start) < 32:
            raise damaged(f"its {suffix} part is empty")
        if suffix == ".dbf":
            counts[suffix], header, record = struct.unpack("<IHH", start[4:12])
            declared = header + counts[suffix] * record
        else:
            code, words = struct.unpack(">I20xI", start[:28])
            if code != 9994:
                raise damaged(f"its {suffix} part is not part of a shapefile")
            declared = 2 * words
            counts[suffix] = (declared - 100) // 8
        if size < declared:
            raise damaged(f"its {suffix} part has {size:,} of {declared:,} bytes")
    if counts[".shx"] != counts[".dbf"]:
        raise damaged(f"it has {counts['.shx']:,} shapes but {counts['.dbf']:,} rows of values")
    check_rows(counts[".dbf"])


def read_geopackage(path: Path, request: Request, scratch: Path) -> Source:
    copy = scratch / "copy.gpkg"
    shutil.copyfile(path, copy)
    if (edits := path.with_name(path.name + "-wal")).is_file():  # It is still open in a GIS.
        check_size(edits.stat().st_size, "Its file of recent edits is")
        shutil.copyfile(edits, scratch / "copy.gpkg-wal")

    def suits(layer: str) -> bool:
        info = pyogrio.read_info(copy, layer=layer)
        roles = roles_in(info["fields"], request)
        if request.role == "boundary":
            return "Polygon" in (info["geometry_type"] or "") and not roles & {"yield", "rate"}
        return request.role in roles

    with _gdal():
        layers = [name for name, _ in pyogrio.list_layers(copy) if name != "layer_styles"]
        if not layers:
            raise ValueError("It holds no layer of points or polygons. Export it again.")
        return _read_layer(copy, request, layer=choose_layer(layers, "layer", request, suits))


@contextmanager
def _gdal() -> Iterator[None]:
    try:
        with warnings.catch_warnings():
            # GDAL's remarks on ring order, heights and the like; the values are checked later.
            warnings.filterwarnings("ignore", module="pyogrio")
            yield
    except (DataSourceError, DataLayerError) as error:
        raise damaged("it does not open as a map of points or polygons") from error


def _read_layer(path: Path, request: Request, **options: Any) -> Source:
    info = pyogrio.read_info(path, **options)
    check_rows(info["features"])
    header = list(info["fields"])
    options["columns"] = [header[column] for column in needed(header, request)]
    meta, _, shapes, values = pyogrio.raw.read(
        path, force_2d=True, datetime_as_string=True, **options
    )
    count = len(shapes) if shapes is not None else len(values[0]) if len(values) else 0
    check_features(count)
    columns = {
        header.index(name): column for name, column in zip(meta["fields"], values, strict=True)
    }
    geometry = None if shapes is None else shapely.from_wkb(shapes, on_invalid="fix")
    table = pd.DataFrame(columns, index=np.arange(1, count + 1))
    return Source(header, table, geometry, meta["crs"])
