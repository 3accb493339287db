"""What a yield monitor logs beside the yield, under standard names and in standard units."""

import re
import warnings
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from pandas.tseries.api import guess_datetime_format

from ofe_teach.fields._reading import columns
from ofe_teach.fields._reading.crs import Points
from ofe_teach.fields._reading.join import pass_spacing
from ofe_teach.fields._reading.source import quoted
from ofe_teach.fields._reading.survey import Survey

METRES = {"m": 1.0, "ft": 0.3048, "in": 0.0254, "cm": 0.01, "mm": 0.001}
_SPELLINGS = {
    "m": "m|met(er|re)s?",
    "ft": "f|ft|feet|foot",
    "in": "in|inch(es)?",
    "cm": "cm",
    "mm": "mm",
}
_DAY = 86_400

type Values = NDArray[np.float64]
type _Moments = tuple[Values | None, NDArray[Any] | None]  # Seconds and days, so far as known.


def standard_columns(
    survey: Survey, points: Points, width: float | None
) -> dict[str, NDArray[Any]]:
    """Those of time, date, heading, width, pass, machine, variety and source that the file has."""
    found: dict[str, Any] = {}
    found["time"], found["date"] = _time_and_date(survey)
    found["heading"] = _heading(survey)
    found["width"] = _width(survey, points) if width is None else np.full(len(points), float(width))
    passes = logged(survey, "pass")[1]
    found["pass"] = passes if passes is not None and np.nanmax(passes) > np.nanmin(passes) else None
    for role in "machine", "variety":
        options = map(survey.numbers.labels, columns.candidates(survey.source, role))
        found[role] = next((labels for labels in options if pd.notna(labels).any()), None)
    found["source"] = survey.files
    found = {name: values for name, values in found.items() if values is not None}
    if found:
        survey.source.notes.append(f"Also kept: {', '.join(found)}.")
    return found


def logged(survey: Survey, role: str) -> tuple[str, Values | None]:
    """The name and numbers of the best filled column for a role. A faulty one is passed over."""
    for column in columns.candidates(survey.source, role):
        try:
            values = survey.numbers.read(column)[0]
        except ValueError as error:
            survey.source.notes.append(f"The {role} was left out. {error}")
            continue
        if (values[survey.placed] > 0).any():
            return survey.source.header[column], np.where(values <= -999, np.nan, values)
    return "", None


def _heading(survey: Survey) -> Values | None:
    name, values = logged(survey, "heading")
    if values is None or np.nanmax(np.abs(values)) > 720:
        return None
    if 3 < np.nanmax(values) < 6.3 and np.nanmax(values % 1) > 0:
        survey.source.notes.append(f"Read {quoted(name)} as radians, since none is over 2π.")
        values = np.degrees(values)
    return values % 360


def _stated_unit(name: str) -> str | None:
    """The unit of length in "Swath (ft)", "swath_m" or "SwathFt"."""
    words = re.findall("[A-Z]?[a-z]+|[A-Z]+", name) or [""]
    return next((u for u, s in _SPELLINGS.items() if re.fullmatch(s, words[-1].lower())), None)


def _unit_that_fits(typical: float, metres: float, factor: float) -> str | None:
    return next((u for u, m in METRES.items() if 1 / factor < typical * m / metres < factor), None)


def steps(points: Points) -> Values:
    """Metres from the row before."""
    moves = np.hypot(*np.diff(points, axis=0).T)
    return np.r_[moves[:1], moves]


def distance(survey: Survey, points: Points) -> tuple[Values | None, str | None]:
    """The metres logged for each reading and the file's unit, if the positions bear that out."""
    name, values = logged(survey, "distance")
    if values is None:
        return None, None
    moved = steps(points[survey.placed])
    typical = np.median(values[values > 0])
    fits = _unit_that_fits(typical, np.median(moved[moved > 0]), 1.3) if moved.any() else None
    unit = _stated_unit(name) or fits
    if fits and fits != unit:
        survey.source.doubts.append(
            f"Column {quoted(name)} is said to be in {unit!r}, but the positions show it to be in "
            f"{fits!r}, and it was read so. Check the units of the export."
        )
    unit = fits or unit
    return (values * METRES[unit], unit) if unit else (None, None)


def _width(survey: Survey, points: Points) -> Values | None:
    name, values = logged(survey, "width")
    if values is None:
        return None
    typical = np.median(values[values > 0])
    spacing = pass_spacing(points[survey.placed])
    fits = _unit_that_fits(typical, spacing, 1.5)
    if unit := _stated_unit(name):
        why = "as its header says"
    elif unit := fits:
        why = f"because the passes lie {spacing:.1f} m apart"
    else:
        unit = distance(survey, points)[1]
        why = "like the distances"
    metres = typical * METRES[unit] if unit else np.nan
    if not unit or not 0.3 <= metres <= 20 or (fits and fits != unit and metres > spacing):
        survey.source.doubts.append(
            f"The header's width, {typical:g} in column {quoted(name)}, was left out: its unit is "
            "unknown or does not fit the passes. Set header_width= in metres."
        )
        return None
    survey.source.notes.append(
        f"The unit of {quoted(name)} is {unit!r}, {why}: the header is {metres:.1f} m wide. "
        "If not, set header_width=."
    )
    return np.where(values >= 0, values, np.nan) * METRES[unit]


def _time_and_date(survey: Survey) -> _Moments:
    dates = [_moments(survey, column) for column in columns.candidates(survey.source, "date")]
    times = [_moments(survey, column) for column in columns.candidates(survey.source, "time")]
    day, days = next((one for one in dates + times if one[1] is not None), (None, None))
    for seconds, label in times + dates:
        # A date, or a clock that shows only minutes, cannot put the readings in order.
        if seconds is not None and pd.Series(seconds).nunique() > max(1, len(seconds) / 30):
            if label is None and day is not None and np.nanmax(seconds) < _DAY:
                seconds = seconds + day // _DAY * _DAY
            return seconds, days
    return None, days


def _moments(survey: Survey, column: int) -> _Moments:
    cells = survey.source.table[column]
    sample = next((text for cell in cells.dropna() if (text := str(cell).strip())), "")
    is_date = columns.rank(survey.source.header[column], "date") is not None
    if re.search(r"\d[-/:]\w|\d\.\d+\.\d|[A-Za-z]{3}", sample):
        seconds, days = _from_text(survey, cells, sample)
    else:
        seconds, days = _from_numbers(survey, column, is_date)
    if seconds is None and is_date:  # Such as "day 1", or 20240930.
        labels = survey.numbers.labels(column)
        days = labels if 0 < pd.Series(labels).nunique() <= 60 else None
    return seconds, days


def _from_numbers(survey: Survey, column: int, is_date: bool) -> _Moments:
    try:
        seconds = _as_seconds(survey.numbers.read(column)[0], is_date)
    except ValueError:
        return None, None
    if seconds is None or np.nanmedian(seconds) < 6e8:  # Not a count from 1970.
        return seconds, None
    return seconds, _days(survey, seconds, is_utc=not is_date)


def _from_text(survey: Survey, cells: pd.Series, sample: str) -> _Moments:
    codes, texts = pd.factorize(cells.astype("str").str.strip())
    is_clock = bool(re.match(r"\d\d?:", sample))
    when = _parse("1970-01-01 " + texts if is_clock else texts)
    seconds = np.r_[(when - pd.Timestamp(0, tz="UTC")).total_seconds(), np.nan][codes]
    if np.isnan(seconds).mean() > 0.5:
        return None, None
    if is_clock:
        return seconds, None
    if re.match(r"\d\d?[-/.]\d", sample):  # 01/02 may be either month, so it stays as written.
        days = texts.str.replace(" .*", "", regex=True)
        return seconds, np.array([*(day or None for day in days), None], dtype=object)[codes]
    return seconds, _days(survey, seconds, is_utc=bool(re.search(r":.*(Z|[-+][\d:]+)$", sample)))


def _as_seconds(values: Values, is_date: bool) -> Values | None:
    """Numbers that count seconds, milliseconds or a spreadsheet's days, or that spell hhmmss."""
    known = values[~np.isnan(values)]
    if not len(known):
        return None
    span = np.ptp(known)
    crowded = len(np.unique(known)) > 100 * max(span, 0.1)  # No monitor logs 100 times a second.
    if 30_000 < known.min() < 70_000 and span < 120 and (is_date or crowded):
        return (values - 25_569) * _DAY
    if is_date:
        return None
    if 1e11 < np.median(known) < 1e13:
        return values / 1000
    hours, rest = np.divmod(values, 10_000)
    minutes, seconds = np.divmod(rest, 100)
    if len(known) > 50 and span > 300 and np.nanmax([2.5 * hours, minutes, seconds]) < 60:
        return 3600 * hours + 60 * minutes + seconds
    return values if known.max() < 5e9 else None


def _parse(texts: pd.Index) -> pd.DatetimeIndex:
    """Of the ways to read these dates, that which fits most of them into the shortest harvest."""
    sample = next((text for text in texts if re.search(r"\d$|[MZmz]$", text)), "")
    forms = ["ISO8601"]
    if not re.fullmatch(r"\d{4}-[-\dT :.+Z]*", sample):
        with warnings.catch_warnings(action="ignore"):  # One of the two orders is the wrong one.
            guesses = (guess_datetime_format(sample, dayfirst=order) for order in (False, True))
            forms = [form for form in dict.fromkeys(guesses) if form] or forms
    readings = [pd.to_datetime(texts, format=form, errors="coerce", utc=True) for form in forms]
    return min(readings, key=lambda when: (when.isna().sum(), when.max() - when.min()))


def _days(survey: Survey, seconds: Values, is_utc: bool) -> NDArray[Any]:
    """The date by the sun, since midnight in Greenwich may fall in a field's afternoon."""
    shift = 240 * survey.place.degrees[0] if is_utc and survey.place.crs else 0
    codes, days = pd.factorize((seconds + shift) // _DAY)
    labels = np.datetime_as_string(days.astype(int).astype("datetime64[D]"))
    return np.array([*map(str, labels), None], dtype=object)[codes]
