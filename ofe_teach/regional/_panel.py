"""A table of yields matched to its map."""

import re
from dataclasses import dataclass, replace
from typing import Any

import geopandas as gpd
import pandas as pd
from scipy import sparse

from ofe_teach import covariance
from ofe_teach._checks import MAX_ROWS, at_most, check_columns, numbers
from ofe_teach._messages import notify, some

KEYS = ("region", "year", "crop_yield")


class MapWarning(UserWarning):
    """The map can be used, but may not be what was meant."""


@dataclass(frozen=True, eq=False, repr=False)
class Panel:
    """Every region of a map in every year of a table. Make one with ``regional.panel``.

    Attributes
    ----------
    data
        ``region``, ``year``, ``crop_yield`` and the table's other columns. It runs year by year,
        with the regions in the map's order, so a column reshapes to (years, regions).
    polygons
        The map, indexed by region.
    neighbours
        1 where two regions touch, if only at a corner; in the map's order.
    """

    data: pd.DataFrame
    polygons: gpd.GeoDataFrame
    neighbours: sparse.csr_array

    @property
    def years(self) -> list[int]:
        """The years of the table, in order."""
        return self.data["year"].unique().tolist()

    def assign(self, **columns: Any) -> "Panel":
        """A copy with these columns added or replaced, as ``DataFrame.assign`` makes."""
        if {"region", "year"} & set(columns):
            raise ValueError("To change regions or years, make a new panel with regional.panel.")
        return replace(self, data=self.data.assign(**columns))

    def __repr__(self) -> str:
        return (
            f"Panel of {len(self.polygons):,} regions × {len(self.years)} years, with "
            f"{self.data['crop_yield'].count():,} yields and {self.neighbours.nnz // 2:,} pairs "
            "of neighbours"
        )


def panel(
    table: pd.DataFrame,
    polygons: gpd.GeoDataFrame,
    *,
    region: str = "region",
    year: str = "year",
    crop_yield: str = "crop_yield",
    map_region: str | None = None,
) -> Panel:
    """Check a table of yields, match it to a map, and find which regions touch.

    A region-year that the table lacks is added with NaN, and is predicted. A region that touches
    no other gets a notice, and its own independent effect.

    Parameters
    ----------
    table
        At most one row for each region and year, in any order, with any weather. A region that is
        not on the map is refused.
    polygons
        The map, with one row a region. Its regions times the table's years may come to 50,000.
    region, year, crop_yield
        Names of the table's columns. Numeric codes match by value, so 1001, 1001.0 and "01001"
        are one region. Results use the map's spelling.
    map_region
        The column or index of ``polygons`` that holds the codes, if not named as in the table.

    Examples
    --------
    >>> from shapely import box
    >>> squares = [box(0, 0, 1, 1), box(1, 0, 2, 1)]
    >>> polygons = gpd.GeoDataFrame({"fips": ["01001", "01003"]}, geometry=squares)
    >>> table = pd.DataFrame({"fips": [1003], "year": [2020], "crop_yield": [50.0]})
    >>> panel(table, polygons, region="fips").data
      region  year  crop_yield
    0  01001  2020         NaN
    1  01003  2020        50.0
    """
    rows = _rows(table, dict(zip((region, year, crop_yield), KEYS, strict=True)))
    shapes = _shapes(polygons, map_region or region)
    spelling = dict(zip(map(_plain_code, shapes.index), shapes.index, strict=True))
    matched = rows["region"].map(_plain_code).map(spelling)
    if matched.isna().any():
        raise ValueError(
            f"These regions are not on the map: {some(rows['region'][matched.isna()])}. The map's "
            f"codes look like {some(shapes.index[:3])}. Correct the codes, add the polygons, or "
            "drop those rows."
        )
    rows = rows.assign(region=matched).set_index(["year", "region"])
    if rows.index.has_duplicates:
        twice = (f"{code} in {when}" for when, code in rows.index[rows.index.duplicated()])
        raise ValueError(
            f"The table has more than one row for {some(twice)}. Keep one crop and practice, or "
            "combine the rows, weighting by area."
        )
    years = rows.index.unique("year").sort_values()
    remedy = "Cut the map down to the area of interest, or use fewer years."
    at_most(len(years) * len(shapes), MAX_ROWS, "region-years", remedy)
    if (absent := len(shapes) - matched.nunique()) > len(shapes) / 2:
        notify(
            f"{absent:,} of the map's {len(shapes):,} regions are not in the table, and will be "
            "predicted from the others. If that is not meant, cut the map down.",
            MapWarning,
        )
    every = pd.MultiIndex.from_product([years, shapes.index], names=["year", "region"])
    data = rows.reindex(every).reset_index()
    others = [name for name in data if name not in KEYS]
    return Panel(data[[*KEYS, *others]], shapes, _touching(shapes))


def floats(table: pd.DataFrame, column: str) -> pd.Series:
    """A column as floats, with NaN for a blank. Anything else is refused."""
    check_columns(table, column)
    if table[column].dtype.kind in "mM":
        raise ValueError(f"{column!r} holds dates, not numbers. For years, use .dt.year.")
    return pd.Series(numbers(table[column], repr(column), gaps=True), table.index, name=column)


def _plain_code(code: Any) -> str:
    """A spreadsheet drops leading zeros, and a blank cell turns a column of integers to floats."""
    text = str(code).strip()
    whole = re.fullmatch(r"0*(\d+)(\.0)?", text)
    return whole[1] if whole else text


def _rows(table: pd.DataFrame, names: dict[str, str]) -> pd.DataFrame:
    if not isinstance(table, pd.DataFrame) or table.empty or len(names) < 3:
        raise ValueError("Give a DataFrame with rows, and columns of regions, years and yields.")
    for name, argument in names.items():
        check_columns(table, name, remedy=f"Set {argument}= to one of the table's")
    rows = table.rename(columns=names).reset_index(drop=True)
    if rows.columns.has_duplicates:
        clash = some(rows.columns[rows.columns.duplicated()])
        raise ValueError(f"Two columns would be called {clash}. Rename or drop the unused one.")
    years = floats(rows, "year")
    yields = floats(rows, "crop_yield")
    if rows["region"].isna().any() or (years % 1 != 0).any():
        raise ValueError("Every row needs a region and a whole year. Mend or drop the others.")
    if (yields < 0).any():
        raise ValueError(
            f"Some yields are negative: {some(yields[yields < 0])}. Write NaN for a missing one."
        )
    return rows.assign(region=rows["region"].astype(str), year=years.astype(int), crop_yield=yields)


def _shapes(polygons: gpd.GeoDataFrame, column: str) -> gpd.GeoDataFrame:
    if not isinstance(polygons, gpd.GeoDataFrame):
        raise ValueError("polygons must be a GeoDataFrame, as geopandas.read_file returns.")
    if column != polygons.index.name:
        check_columns(polygons, column, remedy="Set map_region= to one of the map's")
    shapes = (polygons.set_index(column) if column in polygons else polygons).rename_axis("region")
    if shapes.index.hasnans:
        raise ValueError("Some polygons have no code. Give each one, or drop them.")
    if (twice := shapes.index.map(_plain_code).duplicated()).any():
        raise ValueError(
            f"The map has more than one row for {some(shapes.index[twice])}. If they are parts of "
            f"one region, join them with polygons.dissolve({column!r}); if not, give each its own "
            "code."
        )
    if (bad := shapes.is_empty | ~shapes.geom_type.isin(["Polygon", "MultiPolygon"])).any():
        raise ValueError(f"These regions have no polygon: {some(shapes.index[bad])}. Drop them.")
    return shapes


def _touching(shapes: gpd.GeoDataFrame) -> sparse.csr_array:
    from libpysal.graph import Graph  # It takes seconds to import.

    # The fuzzy rule also joins regions that overlap a little, or share an edge but no vertex.
    graph = Graph.build_fuzzy_contiguity(shapes.geometry.reset_index(drop=True))
    islands = shapes.index[graph.isolates]
    remedy = "If only slivers part them, close the gaps with a small buffer of the polygons."
    if len(islands) == len(shapes):
        raise ValueError(f"No two regions touch, so none has a neighbour. {remedy}")
    if len(islands):
        notify(
            f"These regions touch no other, and will borrow nothing from those nearby: "
            f"{some(islands)}. {remedy}",
            MapWarning,
        )
    return covariance.adjacency(graph)
