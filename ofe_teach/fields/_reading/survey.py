"""From a table as it was saved to positions and yields: which column is which."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import shapely
from numpy.typing import NDArray

from ofe_teach.fields._reading import columns
from ofe_teach.fields._reading.crs import Place, Points, is_local, parse, settle
from ofe_teach.fields._reading.numbers import Numbers
from ofe_teach.fields._reading.source import Request, Source, counted, listed, quoted

_TRUE = ("true", "t", "yes", "y", "1", "1.0", "simulated", "wahr", "vrai", "verdadero")


@dataclass(frozen=True)
class Survey:
    """One file's rows. ``reasons`` says why a position is unusable, and is "" if it is fine."""

    numbers: Numbers
    points: Points
    polygons: NDArray[Any] | None
    place: Place
    reasons: NDArray[Any]
    position_columns: tuple[int, ...]
    files: NDArray[Any] | None = None  # The file of each row, if several were read.

    @property
    def source(self) -> Source:
        return self.numbers.source

    @property
    def placed(self) -> NDArray[np.bool_]:
        return self.reasons == ""

    @property
    def simulated(self) -> bool:
        flags = (self.source.table[c] for c in columns.candidates(self.source, "simulated"))
        return any(str(flag).strip().lower() in _TRUE for f in flags for flag in f.unique())


def locate(
    numbers: Numbers, request: Request, crs: Any, x_column: str | None, y_column: str | None
) -> Survey:
    """Find the positions: in the file's shapes, in the columns named, or in the usual columns."""
    source, option = numbers.source, request.option("crs")
    named = (x_column, y_column) if x_column and y_column else ()
    # The names may be meant for only one of the two files.
    meant = any(columns.called(source, name) for name in named)
    # A map with no shapes may have its positions in columns.
    shapes = None if np.all(shapely.is_missing(source.geometry)) else source.geometry
    if shapes is None and not meant:
        shapes = _shapes_from_text(source)
    if named and (shapes is not None or not meant):
        source.notes.append("x_column and y_column are not used for this file.")
    polygons, in_degrees, unit = None, False, ""
    pair: tuple[int, ...] = ()
    if shapes is not None:
        points, polygons = _centres(shapes, request)
        kind = "points" if polygons is None else "polygons"
        source.notes.append(f"Positions come from its {len(points):,} {kind}.")
    else:
        pair = _position_columns(source, crs, option, named, meant)
        names = [source.header[column] for column in pair]
        in_degrees = all(
            columns.rank(name, "longitude") == 0 or columns.rank(name, "latitude") == 0
            for name in names
        )
        unit = columns.split_unit(names[0])[1] or ("ft" if names[0][-3:].lower() == "_ft" else "")
        points = _coordinates(numbers, pair)
        source.notes.append(
            f"Positions of its {counted(len(points), 'row')} come from {quoted(names[0])} (east) "
            f"and {quoted(names[1])} (north)."
        )
    place, reasons, notes = settle(points, source.crs, crs, option, in_degrees, unit)
    source.notes.extend(notes)
    survey = Survey(numbers, points, polygons, place, reasons, pair)
    _note_batches(survey)
    return survey


def _position_columns(
    source: Source, crs: Any, option: str, named: tuple[str, ...], meant: bool
) -> tuple[int, int]:
    """The east and north columns."""
    pairs = [("longitude", "latitude"), ("x", "y")]
    if is_local(crs) or ((stated := parse(crs, option)) and stated.is_projected):
        pairs.reverse()
    found = [[columns.candidates(source, role) for role in pair] for pair in pairs]
    found = [pair for pair in found if all(pair)]
    if named and (meant or not found):
        return (
            columns.named_column(source, named[0], "x_column"),
            columns.named_column(source, named[1], "y_column"),
        )
    if found and len(found[0][0]) == len(found[0][1]) == 1:
        return found[0][0][0], found[0][1][0]
    names = [source.header[c] for side in found[0] for c in side] if found else source.header
    raise ValueError(
        "Cannot tell which columns hold the position. Set x_column= (longitude or easting) and "
        f"y_column= (latitude or northing) from {listed(filter(None, names))}."
    )


def _coordinates(numbers: Numbers, pair: tuple[int, ...]) -> Points:
    (x, x_words), (y, y_words) = (numbers.read(column, angles=True) for column in pair)
    rows = numbers.source.table.index
    # A word beside a good coordinate is a slip; a row with neither is a total or a lost fix.
    for column, words, other in ((pair[0], x_words, y), (pair[1], y_words, x)):
        words = words[words.str.contains(r"\d") | words.index.isin(rows[~np.isnan(other)])]
        numbers.refuse(column, words[~words.str.contains("total|mean|average|sum")])
    return np.column_stack([x, y])


def _shapes_from_text(source: Source) -> NDArray[Any] | None:
    """The shapes of a table that writes them as WKT, as QGIS and GeoPandas do."""
    for column in columns.candidates(source, "shape"):
        text = source.table[column].fillna("").astype(str).to_numpy(dtype=object)
        shapes = shapely.from_wkt(text, on_invalid="ignore")
        if not shapely.is_missing(shapes).all():
            return shapes
    return None


def _centres(shapes: NDArray[Any], request: Request) -> tuple[Points, NDArray[Any] | None]:
    """A point for each shape, and the shapes themselves if they are polygons."""
    present = ~shapely.is_missing(shapes) & ~shapely.is_empty(shapes)
    dimensions = set(np.unique(shapely.get_dimensions(shapes[present])))
    if 1 in dimensions or (len(dimensions) > 1 and request.role == "rate"):
        raise ValueError(
            "It holds lines, or a mixture of shapes. Export it as points alone or polygons alone."
        )
    centres = shapes.copy()
    centres[~present] = None
    wide = present & (shapely.get_type_id(shapes) != shapely.GeometryType.POINT)
    with np.errstate(invalid="ignore"):
        centres[wide] = shapely.centroid(shapes[wide])
    points = np.column_stack([shapely.get_x(centres), shapely.get_y(centres)])
    return points, shapes if dimensions == {2} else None


def _note_batches(survey: Survey) -> None:
    for column in columns.candidates(survey.source, "batch"):
        cells = survey.source.table[column][survey.placed].dropna().unique()
        if len(values := sorted({str(cell).strip().lower() for cell in cells} - {""})) > 1:
            survey.source.notes.append(
                f"CHECK: column {quoted(survey.source.header[column])} holds {listed(values, 5)}, "
                "and all were read together. A trial is one crop, one input and one season."
            )


def yield_column_of(survey: Survey, wanted: str | None) -> int:
    """The column of yields or, failing that, of grain flow."""
    source = survey.source
    if wanted is not None:
        return columns.named_column(source, wanted, "yield_column")
    found = columns.candidates(source, "yield") or [
        column for column in columns.candidates(source, "flow") if holds_flow(source, column)
    ]
    if not found:
        raise unnamed(source, "yield")
    return prefer(survey, "yield", filled(survey, found) or found)


def holds_flow(source: Source, column: int) -> bool:
    """A bare "mass" is a flow only in a monitor's log: elsewhere it may be a plot's weight."""
    name = source.header[column]
    logged = columns.candidates(source, "interval") or columns.candidates(source, "distance")
    return columns.is_flow(name) and (columns.rank(name, "flow") != 1 or bool(logged))


def unnamed(source: Source, role: str, remedy: str = "") -> ValueError:
    return ValueError(
        f"No column has a usual name for the {role}. Set {role}_column= to one of "
        f"{listed(filter(None, source.header))}.{remedy}"
    )


def filled(survey: Survey, found: list[int]) -> list[int]:
    """Monitors write columns that they never fill."""
    if not found[1:]:
        return found
    read = {column: survey.numbers.read(column) for column in found}
    return [column for column, (values, words) in read.items() if (values > 0).any() or len(words)]


def prefer(survey: Survey, role: str, found: list[int], rivals: bool = False) -> int:
    """The first of these columns, if its name plainly suits the role best and it has no rivals."""
    ranks = [columns.rank(survey.source.header[column], role) for column in found]
    if rivals or ranks.count(ranks[0]) > 1:
        raise ValueError(
            f"Cannot tell which column is the {role}. Set {role}_column= to one of "
            f"{_with_ranges(survey, found)}."
        )
    if found[1:]:
        survey.source.notes.append(
            f"{quoted(survey.source.header[found[0]])} was preferred to "
            f"{_with_ranges(survey, found[1:])} (see {role}_column=)."
        )
    return found[0]


def measure(survey: Survey, role: str, column: int) -> NDArray[np.float64]:
    """The yields or the flows."""
    survey.source.notes.append(f"The {role} is column {quoted(survey.source.header[column])}.")
    values = survey.numbers.measured(column, survey.placed)
    check_filled(survey, "yield", column, values)
    return values


def check_filled(survey: Survey, role: str, column: int, values: NDArray[np.float64]) -> None:
    if np.isnan(values[survey.placed]).all():
        raise ValueError(
            f"Column {quoted(survey.source.header[column])} has no values. Set {role}_column= to "
            "another column; if it holds formulas, open the workbook in Excel and save it again."
        )


def _with_ranges(survey: Survey, found: Sequence[int]) -> str:
    """Column names, with a typical value by which the user can tell their units."""
    medians = (pd.Series(survey.numbers.read(column)[0]).dropna().median() for column in found)
    return ", ".join(
        f"{quoted(survey.source.header[column])} (median {median:,.5g})"
        for column, median in zip(found, medians, strict=True)
    )


def extra(survey: Survey, wanted: str) -> NDArray[Any]:
    """A column to carry along: as numbers if it holds nothing else, otherwise as it is."""
    column = columns.named_column(survey.source, wanted, "keep")
    values, words = survey.numbers.read(column)
    return survey.source.table[column].to_numpy() if len(words) else values
