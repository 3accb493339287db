"""One harvest, or one application, that was saved as several files."""

from collections.abc import Callable
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import shapely
from numpy.typing import NDArray
from scipy.spatial import KDTree

from ofe_teach._crs import project
from ofe_teach._messages import some
from ofe_teach.fields._reading import columns
from ofe_teach.fields._reading.crs import metric
from ofe_teach.fields._reading.files import SeveralFilesError
from ofe_teach.fields._reading.join import pass_spacing
from ofe_teach.fields._reading.numbers import Numbers
from ofe_teach.fields._reading.source import Request, Source, about, check_rows, listed, quoted
from ofe_teach.fields._reading.survey import Survey

_FIELD = ("field", "field name", "paddock", "lote", "campo", "talhao")
_FOUND_GAP = 100  # Metres between files that merely share a folder,
_LISTED_GAP = 5_000  # and between files that the user listed.

type _Read = Callable[[Path, Request], Survey]


def title(paths: list[Path]) -> str:
    return some((path.name for path in paths), 3)


def read_all(paths: list[Path], request: Request, read: _Read) -> Survey:
    """Read each file, folder or zip, and put the rows together if they belong together."""
    parts: dict[str, Survey] = {}
    names = [path.name for path in paths]
    for path in paths:
        name = path.name if names.count(path.name) == 1 else path.as_posix()
        with about(name):
            try:
                found = {name: read(path, replace(request, notes=[f"Read {quoted(name)}."]))}
            except SeveralFilesError as question:
                found = _read_members(path, request, read, question)
        parts |= {(f"{name}/{m}" if paths[1:] and m != name else m): s for m, s in found.items()}
    if len(parts) == 1:
        return parts[name]
    with about(title(paths)):
        if paths[1:] and (why := _misfit(parts, request, _LISTED_GAP)):
            raise ValueError(
                f"These are not parts of one whole: {why}. Read them one at a time, or export "
                "them again alike. Rates that have a file of their own go in applied=."
            )
        return _merge(parts)


def _read_members(
    path: Path, request: Request, read: _Read, question: SeveralFilesError
) -> dict[str, Survey]:
    parts: dict[str, Survey] = {}
    for name in question.names:
        notes = [f"Read {quoted(path.name)}."]
        try:
            with about(name):
                asked = replace(request, layer=name, also=request.also + _FIELD, notes=notes)
                parts[name] = read(path, asked)
        except ValueError as error:
            raise ValueError(f"{question} They cannot be read together. {error}") from None
        if why := _unlike_columns(parts, request):
            break
    else:
        why = _unlike_values(parts, _FIELD) or _misfit(parts, request, _FOUND_GAP)
    if why:
        raise ValueError(
            f"{question} They were not read together, because {why}. To read some of them as one, "
            "pass a list of those files."
        )
    return parts


def _misfit(parts: dict[str, Survey], request: Request, gap: float) -> str:
    """Why these files are not parts of one whole, or "" if they may be."""
    batches = [
        s.source.header[c] for s in parts.values() for c in columns.candidates(s.source, "batch")
    ]
    return (
        _unlike_columns(parts, request)
        or _unlike_values(parts, tuple(batches))
        or _unlike_ground(parts, gap)
    )


def _headings(survey: Survey) -> dict[str, int]:
    """Each column's place, by its name and unit in one spelling."""
    header = survey.source.header
    return {"".join(name.lower().replace("_", " ").split()): c for c, name in enumerate(header)}


def _unlike_columns(parts: dict[str, Survey], request: Request) -> str:
    def vital(survey: Survey) -> dict[str, str]:
        source = survey.source
        roles = ["yield" if columns.candidates(source, "yield") else "flow", "rate", "treatment"]
        held = {column for role in roles for column in columns.candidates(source, role)}
        held |= {c for name in request.named for c in columns.called(source, name)}
        held -= set(survey.position_columns)
        return {key: source.header[c] for key, c in _headings(survey).items() if c in held}

    (first, one), *others = parts.items()
    for name, other in others:
        if odd := vital(one).keys() ^ vital(other).keys():
            names = listed((vital(one) | vital(other))[key] for key in sorted(odd))
            return f"only one of {quoted(first)} and {quoted(name)} has {names}"
        if request.role == "rate" and (one.polygons is None) != (other.polygons is None):
            return f"only one of {quoted(first)} and {quoted(name)} holds polygons"
    return ""


def _unlike_values(parts: dict[str, Survey], headings: tuple[str, ...]) -> str:
    """Whether the files name different crops, years, products or fields."""
    for heading in dict.fromkeys(headings):
        held = [
            {label.lower() for label in set(survey.numbers.labels(column)) if label}
            for survey in parts.values()
            for column in columns.called(survey.source, heading)
        ]
        held = [labels for labels in held if labels]
        if held and not set.intersection(*held):
            return f"their column {quoted(heading)} holds {listed(sorted(set.union(*held)), 5)}"
    return ""


def _unlike_ground(parts: dict[str, Survey], gap: float) -> str:
    crs = metric(next(iter(parts.values())).place)
    points = {name: project(s.points[s.placed], s.place.crs, crs) for name, s in parts.items()}
    if not all(np.isfinite(xy).all() for xy in points.values()):
        return "they lie far apart"
    for name, own in points.items():
        rest = np.vstack([xy for other, xy in points.items() if other != name])
        sample = own[:: len(own) // 5_000 + 1]
        distance = KDTree(rest, balanced_tree=False, compact_nodes=False).query(sample)[0]
        # Combines that work side by side leave each other's passes a whole header away.
        if np.median(distance) <= np.fmin(pass_spacing(own), 10) / 4:
            return f"{quoted(name)} covers the same ground as another"
    # Ground that is all one piece when each part has grown by half the gap has no wider gap.
    hulls = [shapely.convex_hull(shapely.linestrings(np.r_[xy, xy[:1]])) for xy in points.values()]
    if shapely.get_num_geometries(shapely.union_all(shapely.buffer(hulls, gap / 2))) > 1:
        return f"they lie over {gap:,} m apart"
    return ""


class _Together(Numbers):
    """The numbers of several files, each of which has its own decimal mark and row numbers."""

    def __init__(self, source: Source, parts: dict[str, Survey], keys: list[str]) -> None:
        first = next(iter(parts.values())).numbers
        super().__init__(source, first.decimal, [*first.words, *first.codes])
        self.parts = parts
        self.keys = keys
        self.starts = np.cumsum([0, *(len(survey.points) for survey in parts.values())])

    def _each[T](self, column: int, read: Callable[[Numbers, int, slice], T]) -> list[T]:
        found = []
        for place, (name, survey) in enumerate(self.parts.items()):
            rows = slice(*self.starts[place : place + 2])
            said = len(survey.source.notes)
            with about(name):
                found.append(read(survey.numbers, _headings(survey)[self.keys[column]], rows))
            self.source.notes.extend(survey.source.notes[said:])
        return found

    def read(self, column: int, angles: bool = False) -> tuple[NDArray[np.float64], pd.Series]:
        found = self._each(column, lambda numbers, own, _: numbers.read(own, angles))
        return np.concatenate([one[0] for one in found]), pd.concat([one[1] for one in found])

    def measured(
        self, column: int, placed: NDArray[np.bool_], hint: str = ""
    ) -> NDArray[np.float64]:
        found = self._each(column, lambda numbers, own, at: numbers.measured(own, placed[at], hint))
        return np.concatenate(found)


def _merge(parts: dict[str, Survey]) -> Survey:
    surveys = list(parts.values())
    first = surveys[0]
    crs = first.place.crs
    counts = [len(survey.points) for survey in surveys]
    check_rows(sum(counts))
    places = [_headings(survey) for survey in surveys]
    keys = [key for key in places[0] if all(key in other for other in places)]
    table = pd.DataFrame(index=range(sum(counts)))
    for column, key in enumerate(keys):
        cells = [s.source.table.get(place[key]) for s, place in zip(surveys, places, strict=True)]
        if all(part is not None for part in cells):
            table[column] = pd.concat(cells, ignore_index=True)
    notes = [note for survey in surveys for note in survey.source.notes]
    notes.append(f"Put the rows of {listed(parts, 8)} together, with the columns that all have.")
    header = [first.source.header[places[0][key]] for key in keys]
    if any(survey.simulated for survey in surveys):
        table[len(header)] = True
        header.append("simulated")

    def polygons(survey: Survey) -> NDArray[Any]:
        return shapely.transform(survey.polygons, lambda xy: project(xy, survey.place.crs, crs))

    all_polygons = all(survey.polygons is not None for survey in surveys)
    return Survey(
        _Together(Source(header, table, notes=notes), parts, keys),
        np.vstack([project(survey.points, survey.place.crs, crs) for survey in surveys]),
        np.concatenate([polygons(survey) for survey in surveys]) if all_polygons else None,
        first.place,
        np.concatenate([survey.reasons for survey in surveys]),
        tuple(c for c, key in enumerate(keys) if places[0][key] in first.position_columns),
        np.repeat(np.array(list(parts), dtype=object), counts),
    )


def check_alike(log: dict[str, NDArray[Any]], crop_yield: NDArray[np.float64]) -> None:
    """Refuse files whose yields or dates show that they are of different harvests."""
    if "source" not in log:
        return
    typical = pd.Series(crop_yield).where(crop_yield > 0).groupby(log["source"]).median()
    if typical.max() > 3 * typical.min():
        raise ValueError(
            f"The median yield is {typical.min():.4g} in {quoted(typical.idxmin())} and "
            f"{typical.max():.4g} in {quoted(typical.idxmax())}. Are they of one crop, in one "
            "unit? Export them alike, or read one."
        )
    if "date" in log:
        days = pd.Series(log["date"]).groupby(log["source"]).first()
        readings = [
            pd.to_datetime(days, format="mixed", dayfirst=order, errors="coerce")
            for order in (False, True)
        ]
        if all(when.max() - when.min() > pd.Timedelta(days=120) for when in readings):
            raise ValueError(
                f"The files were harvested on {listed(days, 5)}, which is not one season. Read one "
                "season at a time."
            )
