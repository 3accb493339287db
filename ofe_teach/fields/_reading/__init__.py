"""``read_trial``: from the files that a combine and an applicator write to a ``Trial``."""

import os
from collections.abc import Iterable
from numbers import Real
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from ofe_teach._checks import one_of, positive
from ofe_teach.fields._trial import Trial


def read_trial(
    path: str | os.PathLike[str],
    applied: str | os.PathLike[str] | None = None,
    yield_column: str | None = None,
    rate_column: str | None = None,
    crs: Any = None,
    *,
    treatment_column: str | None = None,
    applied_crs: Any = None,
    x_column: str | None = None,
    y_column: str | None = None,
    layer: str | None = None,
    applied_layer: str | None = None,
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
    """Read a yield file, and the rates from it or from an as-applied file.

    Parameters
    ----------
    path, applied
        Delimited text, Excel, a shapefile, GeoPackage or GeoJSON, or a zip or a folder that holds
        one; of points or polygons. Neither file is changed.
    yield_column, rate_column
        Needed only when the name is unusual or several columns fit. Letter case does not matter.
        The rate comes from ``applied`` if that is given.
    treatment_column
        The yield file's column of labels. The rate is then blank, unless it is asked for too.
    crs, applied_crs
        The coordinate system that each file is written in, such as ``"EPSG:32612"``, or
        ``"local"`` for metres on your own grid. It overrules the file's own. Degrees with no
        system are read as WGS 84, with a note; anything else with none is refused.
    x_column, y_column
        A table's east and north columns, if their names are unusual.
    layer, applied_layer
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
        named ``simulated`` marks the trial as simulated.

    Raises
    ------
    ValueError
        If a file is ambiguous, damaged, over 1 GB (zipped or not) or over 2,000,000 rows. The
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
    from ofe_teach.fields._reading import columns, steps, treatments
    from ofe_teach.fields._reading.crs import as_text, parse
    from ofe_teach.fields._reading.files import open_source
    from ofe_teach.fields._reading.numbers import Numbers
    from ofe_teach.fields._reading.source import Request, quoted
    from ofe_teach.fields._reading.survey import Survey, extra, locate, measure

    keep, missing = _several(keep), _several(missing)
    _check_names(yield_column=yield_column, rate_column=rate_column, x_column=x_column)
    _check_names(y_column=y_column, layer=layer, applied_layer=applied_layer, encoding=encoding)
    _check_names(yield_unit=yield_unit, rate_unit=rate_unit, name=name)
    _check_names(treatment_column=treatment_column)
    _check_options(x_column, y_column, decimal, missing, keep)
    for option, amount in ("max_distance", max_distance), ("hole_rate", hole_rate):
        if amount is not None:
            positive(amount, option, or_zero=True)
    parse(crs, "crs")
    parse(applied_crs, "applied_crs")

    def survey(file: Path, role: str, layer: str | None, crs: Any, *named: str | None) -> Survey:
        names = tuple(name for name in (*named, x_column, y_column) if name is not None)
        request = Request(role, names, layer, encoding)
        numbers = Numbers(open_source(file, request), decimal, missing)
        return locate(numbers, request, crs, x_column, y_column)

    def said(file: Path, survey: Survey) -> list[str]:
        return [f"Read {quoted(file.name)}.", *dict.fromkeys(survey.source.notes)]

    file = _as_path(path, "path")
    with steps.about(file):
        own_rate = rate_column if applied is None else None
        harvest = survey(file, "yield", layer, crs, yield_column, own_rate, treatment_column, *keep)
        crop_yield, yield_header = measure(harvest, "yield", yield_column)
        rate, rate_header = np.full(len(crop_yield), np.nan), ""
        if applied is None and (rate_column or not treatment_column):
            rate, rate_header = measure(harvest, "rate", rate_column)
        extras = {column: extra(harvest, column) for column in keep}
        if treatment_column is not None:
            column = columns.named_column(harvest.source, treatment_column, "treatment_column")
            extras["treatment"] = treatments.labels(harvest, column)
        points, metres, where = steps.in_metres(harvest)
    notes, simulated = [*said(file, harvest), where], harvest.simulated

    if applied is None:
        blank = pd.isna(extras["treatment"]) if treatment_column else np.isnan(rate)
        reasons = np.where(harvest.placed & blank, "no applied rate", harvest.reasons)
        if hole_rate is not None or max_distance is not None:
            notes.append("With no as-applied file, hole_rate and max_distance are unused.")
    else:
        other = _as_path(applied, "applied")
        with steps.about(other):
            application = survey(other, "rate", applied_layer, applied_crs, rate_column)
            rates, rate_header = measure(application, "rate", rate_column)
            rate, reasons, joined = steps.join_applied(
                harvest, points, metres, application, rates, max_distance, hole_rate
            )
        notes += said(other, application) + joined
        simulated |= application.simulated

    x, y = points.T
    table = pd.DataFrame({"x": x, "y": y, "crop_yield": crop_yield, "rate": rate})
    kept = reasons == ""
    if table["crop_yield"][kept].isna().all():
        raise ValueError(
            f"{quoted(file.name)}: No row has both a yield and a rate. Check yield_column= and "
            "rate_column=."
        )
    yield_unit, yield_note = steps.choose_unit("yield", yield_unit, yield_header)
    rate_unit, rate_note = steps.choose_unit("rate", rate_unit, rate_header)
    notes += [yield_note, rate_note, steps.tally(table, reasons)]
    if simulated:
        notes.append("The data are marked as SIMULATED.")
    trial = Trial(
        pd.concat([table, pd.DataFrame(extras, index=table.index)], axis=1)[kept],
        name=name or steps.plain_name(file),
        yield_unit=yield_unit,
        rate_unit=rate_unit,
        crs=as_text(metres),
        simulated=simulated,
        dropped=table[~kept].assign(reason=reasons[~kept].astype(str)).reset_index(drop=True),
        notes=tuple(notes),
    )
    if not quiet:
        print("\n".join(notes))
    return trial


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
