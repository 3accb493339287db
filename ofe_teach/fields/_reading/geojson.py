"""GeoJSON.

Python's own parser is used in place of GDAL's, which skips a malformed feature without a word,
reads ``true`` among numbers as 1, and would fetch a coordinate system that is given as a link.
"""

import json
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import shapely
from numpy.typing import NDArray
from shapely.errors import ShapelyError
from shapely.geometry import shape

from ofe_teach.fields._reading import source
from ofe_teach.fields._reading.columns import may_be_needed
from ofe_teach.fields._reading.source import Request, Source, check_features, check_size, damaged


def read_geojson(path: Path, request: Request, encoding: str) -> Source:
    check_size(path.stat().st_size, "The GeoJSON is", source.MAX_PARSED_BYTES)
    header: dict[str, bool] = {}  # Every property, and whether it may be needed.
    needed: list[str] = []

    def compact(entry: dict[str, Any]) -> Any:
        """Shrink each feature as it is parsed: a million dictionaries would not fit in memory."""
        if "geometry" not in entry or "type" not in entry or "features" in entry:
            return entry
        properties = entry.get("properties") or {}
        if "properties" not in entry and entry["type"] != "Feature":
            return entry
        for name in properties if properties.keys() - header.keys() else ():
            if name not in header:
                header[name] = may_be_needed(name, request)
                needed.extend([name] * header[name])
        return _position(entry["geometry"]), *map(properties.get, needed)

    try:
        document = json.loads(path.read_text(encoding).lstrip("\ufeff"), object_hook=compact)
    except json.JSONDecodeError as error:
        raise damaged(f"it stops being JSON on line {error.lineno:,}") from error
    except (AttributeError, RecursionError) as error:
        raise damaged("its features are not laid out as in GeoJSON") from error
    features = document.get("features") if isinstance(document, dict) else None
    if not isinstance(features, list) or not all(isinstance(one, tuple) for one in features):
        raise ValueError(
            "It is JSON, but not a GeoJSON FeatureCollection in which every feature has a "
            "geometry. Export it again as GeoJSON, or as CSV."
        )
    check_features(len(features))

    places = [place for place, wanted in enumerate(header.values()) if wanted]
    # A property that first appears late is blank in the features before it.
    features = [one + (None,) * (len(places) + 1 - len(one)) for one in features]
    table = pd.DataFrame(features, np.arange(1, len(features) + 1), [-1, *places], dtype=object)
    geometry = _shapes(table.pop(-1).to_numpy())
    return Source(list(header), table.infer_objects(), geometry, _crs(document))


def _position(geometry: Any) -> Any:
    """A point as one complex number, which is small; any other shape whole; None if unusable."""
    try:
        if geometry["type"] == "Point":
            x, y, *_ = geometry["coordinates"]
            return complex(float(x), float(y))
        return shape(geometry)
    except (AttributeError, LookupError, TypeError, ValueError, ShapelyError):
        return None


def _shapes(positions: NDArray[Any]) -> NDArray[Any]:
    shapes = positions.copy()
    is_point = np.array([isinstance(position, complex) for position in positions])
    points = positions[is_point].astype(complex)
    shapes[is_point] = shapely.points(points.real, points.imag)
    return shapes


def _crs(document: dict[str, Any]) -> str | None:
    """The standard prescribes WGS 84, but files from before 2016 may name another system."""
    if not document.get("crs"):
        return "EPSG:4326"
    try:
        properties = document["crs"]["properties"]
        return str(properties.get("name") or f"EPSG:{properties['code']}")
    except (AttributeError, LookupError, TypeError):
        return None
