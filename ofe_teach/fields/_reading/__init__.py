"""``read_trial``: from the files that a combine and an applicator write to a ``Trial``."""

import os
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import replace
from numbers import Real
from pathlib import Path
from typing import Any, Literal

import pandas as pd

from ofe_teach._checks import one_of, positive
from ofe_teach._messages import notify
from ofe_teach.fields._trial import Trial

type _Path = str | os.PathLike[str]


def read_trial(
    path: _Path | Iterable[_Path],
    applied: _Path | Iterable[_Path] | None = None,
    yield_column: str | None = None,
    rate_column: str | Literal[False] | None = None,
    crs: Any = None,
    *,
    treatment_column: str | None = None,
    label_rates: Mapping[Any, float] | None = None,
    boundary: _Path | None = None,
    header_width: float | None = None,
    flow_unit: str | None = None,
    standard_moisture: float | None = None,
    applied_crs: Any = None,
    x_column: str | None = None,
    y_column: str | None = None,
    layer: str | None = None,
    applied_layer: str | None = None,
    boundary_layer: str | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
    missing: Iterable[float | str] = (),
    max_distance: float | None = None,
    hole_rate: float | None = None,
    keep: Iterable[str] = (),
    yield_unit: str | None = None,
    rate_unit: str | None = None,
    name: str | None = None,
    quiet: bool = False,
) -> Trial:
    """Read a harvest, and its rates or treatments from it or from an as-applied file.

    Parameters
    ----------
    path, applied
        Delimited text, Excel, a shapefile, GeoPackage or GeoJSON, or a zip or a folder that holds
        one; of points or polygons. The parts of one harvest or one application may be given as a
        list, a folder or a zip. No file is changed.
    yield_column, rate_column
        Needed only when the name is unusual or several columns fit. Letter case does not matter.
        The rate comes from ``applied`` if that is given. ``rate_column=False`` says that there
        was no trial.
    treatment_column
        A column of labels, in either file, for ``data["treatment"]``. The rate is then blank,
        unless ``rate_column`` or ``label_rates`` gives one, or ``applied`` holds no labels.
    label_rates
        The rates that words or codes stand for, such as ``{"check": 0}``.
    boundary
        A map file of the field's outline. Points outside it are dropped.
    header_width
        The metres that the combine cuts. It overrules the file's own.
    flow_unit, standard_moisture
        For a file with grain flow and no yield: the flow's unit, such as ``"lb/s"`` or ``"kg/s"``,
        and the percentage of moisture at which to state the yield, which is worked out in t/ha.
    crs, applied_crs
        The coordinate system that each file is written in, such as ``"EPSG:32612"``, or
        ``"local"`` for metres on your own grid. It overrules the file's own. Degrees with no
        system are read as WGS 84, with a note; anything else with none is refused.
    x_column, y_column
        A table's east and north columns, if their names are unusual.
    layer, applied_layer, boundary_layer
        The sheet, the GeoPackage layer or the file in a zip, when several could be meant.
    decimal
        ``"."`` or ``","``, when the file cannot show whether 1,234 is over a thousand.
    encoding
        The code page of text that is neither Unicode nor Western European.
    missing
        Further numbers or words that stand for no yield or no rate.
    max_distance
        How many metres a yield point may lie from the as-applied point or polygon that gives its
        rate. By default a little over half the distance between passes, and 0 for polygons.
    hole_rate
        The rate of ground that the as-applied map surrounds but does not cover. Many applicators
        log nothing on an untreated plot: if you know that yours did so, pass 0.
    keep
        Further columns of the yield file to carry into ``trial.data``.
    yield_unit, rate_unit, name
        Labels; by default those in the header and the file's name. No value is converted.
    quiet
        Do not print the notes.

    Returns
    -------
    Trial
        With ``x`` and ``y`` in true metres, and a polygon reduced to its centre. ``notes`` says
        what was chosen. Each row of the yield file is either in ``data`` or, with a reason, in
        ``dropped``. A row that lacks only its yield stays, as NaN. A true value in a column
        named ``simulated`` marks the trial as simulated. Where the file has them, ``data`` also
        holds ``time`` (seconds), ``heading`` (degrees), ``width`` (metres), ``pass``, ``machine``,
        ``date`` and ``variety``; ``source``, if several files were read; and any second input,
        which ``covariates`` names.

    Raises
    ------
    ValueError
        If a file is ambiguous, damaged or over 1 GB (zipped or not); if a harvest has over
        2,000,000 rows; or if over 5% of the points lie more than 25 km from the field's middle. The
        limit is 300 MB for GeoJSON and for an unzipped workbook.

    Examples
    --------
    >>> import tempfile
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     file = Path(folder, "north.csv")
    ...     _ = file.write_text("Lon;Lat;Yield (t/ha);N\\n9,001;52,1;7;0\\n9,002;52,1;8,2;120\\n")
    ...     trial = read_trial(file, rate_unit="kg/ha", quiet=True)
    >>> trial, trial.crs, trial.yield_unit
    (north: 2 cells, 2 with a yield; 2 rates from 0 to 120 kg/ha, 'EPSG:32632', 't/ha')
    """
    # Imported here, so that the lessons that read no file do not load the map libraries.
    from ofe_teach.fields._reading import monitor, several, steps, treatments
    from ofe_teach.fields._reading.columns import called
    from ofe_teach.fields._reading.crs import as_text, parse
    from ofe_teach.fields._reading.files import open_source
    from ofe_teach.fields._reading.flow import read_yield
    from ofe_teach.fields._reading.numbers import Numbers
    from ofe_teach.fields._reading.source import Request, about
    from ofe_teach.fields._reading.survey import Survey, extra, locate, yield_column_of

    keep = _several(keep)
    missing = _several(missing)
    _check_names(yield_column=yield_column, x_column=x_column, y_column=y_column, name=name)
    _check_names(layer=layer, applied_layer=applied_layer, boundary_layer=boundary_layer)
    _check_names(yield_unit=yield_unit, rate_unit=rate_unit, flow_unit=flow_unit, encoding=encoding)
    _check_options(x_column, y_column, decimal, missing, keep)
    _check_amounts(max_distance, hole_rate, header_width, standard_moisture)
    _check_treatments(rate_column, treatment_column, label_rates, applied)
    parse(crs, "crs")
    parse(applied_crs, "applied_crs")
    files = _as_paths(path, "path")
    applied_files = [] if applied is None else _as_paths(applied, "applied")
    outline_file = None if boundary is None else _as_path(boundary, "boundary")

    def survey(file: Path, request: Request) -> Survey:
        numbers = Numbers(open_source(file, request), decimal, missing)
        stated = crs if request.role == "yield" else applied_crs
        return locate(numbers, request, stated, x_column, y_column)

    named = _given(yield_column, applied is None and rate_column, x_column, y_column, *keep)
    seeks_rate = applied is None and rate_column is None and treatment_column is None
    request = Request("yield", named, layer, encoding, _given(treatment_column), seeks_rate)
    harvest = several.read_all(files, request, survey)
    with about(several.title(files)):
        points, metres, where = steps.in_metres(harvest)
        log = monitor.standard_columns(harvest, points, header_width)
        column = yield_column_of(harvest, yield_column)
        crop_yield, yield_header = read_yield(
            harvest, column, points, log, flow_unit, standard_moisture, yield_unit
        )
        several.check_alike(log, crop_yield)
        if applied is None:
            tried = treatments.read(harvest, rate_column, treatment_column, label_rates, column)
        # A column that is kept stays as the file has it, but the cleaning needs metres.
        log |= {c: extra(harvest, c) for c in keep if c != "width" or c not in log}

    surveys = [harvest]
    on_map = None
    if applied is None:
        reasons = harvest.reasons.copy()
        notes = [where]
        if hole_rate is not None or max_distance is not None:
            notes.append("With no as-applied file, hole_rate and max_distance are unused.")
    else:
        named = _given(rate_column, treatment_column, x_column, y_column)
        request = Request("rate", named, applied_layer, encoding)
        application = several.read_all(applied_files, request, survey)
        surveys.append(application)
        own_labels = treatment_column
        if treatment_column and (
            called(application.source, treatment_column)
            or not called(harvest.source, treatment_column)
        ):
            own_labels = None
        with about(several.title(applied_files)):
            labels = None if own_labels else treatment_column
            tried = treatments.read(application, rate_column, labels, label_rates)
            joined, reasons, found, on_map = steps.join_applied(
                harvest, points, metres, application, tried.table, max_distance, hole_rate
            )
        with about(several.title(files)):
            tried = treatments.complete(harvest, replace(tried, table=joined), own_labels, column)
        notes = [where, *application.source.notes, *found]
    reasons[(reasons == "") & tried.unknown] = "no applied rate"
    outline = None
    if outline_file is not None:
        with about(outline_file.name):
            outline = steps.read_boundary(outline_file, boundary_layer, crs, metres)
            reasons[steps.outside(outline, points)] = "outside the boundary"

    x, y = points.T
    table = pd.DataFrame({"x": x, "y": y, "crop_yield": crop_yield}).join(tried.table)
    kept = reasons == ""
    with about(several.title(files)):
        treatments.check_usable(table[kept])
    yield_unit, yield_note = steps.choose_unit("yield", yield_unit, yield_header)
    rate_unit, rate_note = steps.choose_unit("rate", rate_unit, tried.unit)
    doubts = [doubt for one in surveys for doubt in one.source.doubts] + tried.doubts
    notes = [*dict.fromkeys(harvest.source.notes), *notes, *doubts, yield_note]
    notes += [rate_note] * bool(table["rate"].count()) + [steps.tally(table, reasons)]
    if simulated := any(one.simulated for one in surveys):
        notes.append("The data are marked as SIMULATED.")
    ledger = table.drop(columns=list(tried.covariates))[~kept]
    trial = Trial(
        table.join(pd.DataFrame({c: log[c] for c in log if c not in table}, table.index))[kept],
        name=name or steps.plain_name(files[0]),
        yield_unit=yield_unit,
        rate_unit=rate_unit,
        crs=as_text(metres),
        simulated=simulated,
        dropped=ledger.assign(reason=reasons[~kept].astype(str)).reset_index(drop=True),
        notes=tuple(notes),
        doubts=tuple(doubts),
        covariates=tried.covariates,
        boundary=outline,
        applied=on_map,
    )
    if not quiet:
        print("\n".join(notes))
    for doubt in doubts:
        notify(doubt, UserWarning)
    return trial


def _given(*names: Any) -> tuple[str, ...]:
    return tuple(name for name in names if isinstance(name, str))


def _as_paths(paths: Any, option: str) -> list[Path]:
    several = isinstance(paths, list | tuple | set | Iterator)
    found = [_as_path(path, option) for path in (paths if several else [paths])]
    if not found or len({path.resolve() for path in found}) < len(found):
        raise ValueError(f"{option} must list one file or more, each of them once.")
    return sorted(found) if isinstance(paths, set | Iterator) else found


def _several(values: Any) -> tuple[Any, ...]:
    if values is None:
        return ()
    alone = isinstance(values, str) or not isinstance(values, Iterable)
    return (values,) if alone else tuple(values)


def _as_path(path: Any, option: str) -> Path:
    if not isinstance(path, str | os.PathLike) or not str(path).strip():
        raise ValueError(f"{option} must be the name of a file, such as 'yield.csv'.")
    if "://" in str(path):
        raise ValueError(f"{option} must be a file on this computer. Download it first.")
    return Path(path).expanduser()


def _check_names(**options: Any) -> None:
    for option, value in options.items():
        if value is not None and not isinstance(value, str):
            raise ValueError(f"{option} must be a name in quotes, or None, not {value!r}.")


def _check_amounts(max_distance: Any, hole_rate: Any, header_width: Any, moisture: Any) -> None:
    for option, amount in ("max_distance", max_distance), ("hole_rate", hole_rate):
        if amount is not None:
            positive(amount, option, or_zero=True)
    if header_width is not None and positive(header_width, "header_width") > 20:
        raise ValueError(f"header_width is in metres, and no header cuts {header_width:g}.")
    if moisture is not None:
        positive(moisture, "standard_moisture", or_zero=True)
        if 0 < moisture < 1 or moisture >= 100:
            raise ValueError(f"standard_moisture is a percentage, such as 15.5, not {moisture:g}.")


def _check_treatments(rate_column: Any, labels: Any, label_rates: Any, applied: Any) -> None:
    _check_names(rate_column=None if rate_column is False else rate_column, treatment_column=labels)
    if rate_column is False and (applied is not None or label_rates):
        raise ValueError("rate_column=False says that there are no rates. Leave it out.")
    if not isinstance(label_rates, Mapping | None):
        raise ValueError("label_rates must give each label its rate, as in {'check': 0}.")
    for label, rate in (label_rates or {}).items():
        positive(rate, f"The rate of {label!r} in label_rates", or_zero=True)


def _check_options(
    x_column: Any, y_column: Any, decimal: Any, missing: tuple[Any, ...], keep: tuple[Any, ...]
) -> None:
    if (x_column is None) != (y_column is None) or (x_column and x_column == y_column):
        raise ValueError("Give x_column and y_column together, as two different columns.")
    one_of(decimal, "decimal", (".", ",", None))
    if not all(isinstance(code, str | Real) for code in missing):
        raise ValueError("missing must list numbers or words, such as [-1, 'error'].")
    if any(not isinstance(name, str) or name in ("x", "y", "crop_yield", "rate") for name in keep):
        raise ValueError("keep must list column names other than x, y, crop_yield and rate.")
