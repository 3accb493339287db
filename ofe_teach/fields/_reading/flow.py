"""The yield: as the file states it, or worked out from the flow of grain."""

import re
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from ofe_teach.fields._reading import columns, monitor
from ofe_teach.fields._reading.crs import Points
from ofe_teach.fields._reading.monitor import Values
from ofe_teach.fields._reading.source import quoted
from ofe_teach.fields._reading.survey import Survey, holds_flow, measure

_KILOGRAMS = {"kg": 1, "lb": 0.45359237, "lbs": 0.45359237, "t": 1000, "tonne": 1000}
_SECONDS = {"s": 1, "sec": 1, "min": 60, "h": 3600, "hr": 3600}
_SPEEDS = {"mph": 0.44704, "mihr?": 0.44704, "kph|kmhr?": 1 / 3.6, "ms": 1, "fts": 0.3048}


def read_yield(
    survey: Survey,
    column: int,
    points: Points,
    log: dict[str, NDArray[Any]],
    flow_unit: str | None,
    standard_moisture: float | None,
    yield_unit: str | None,
) -> tuple[Values, str]:
    """The yields and their unit. A ``flow_unit`` says that a column of any name is a flow."""
    source = survey.source
    name = source.header[column]
    unit = columns.split_unit(name)[1]
    if not holds_flow(source, column) and (
        not flow_unit or columns.rank(name, "yield") is not None
    ):
        if flow_unit or standard_moisture is not None:
            source.notes.append("The file has a yield: flow_unit and standard_moisture are unused.")
        return measure(survey, "yield", column), unit

    flow = measure(survey, "grain flow", column)
    speed, length_unit = _speed(survey, points, log.get("time"))
    unit = flow_unit or unit
    if not unit and length_unit == "in":
        unit = "lb/s"
        source.doubts.append(
            f"The grain flow in {quoted(name)} was taken to be in lb/s, as is usual beside "
            "distances in inches. If it is not, every yield is out by one factor: set flow_unit=."
        )
    mass, _, period = unit.lower().replace(" ", "").partition("/")
    lacking = {
        "flow_unit=, such as 'lb/s', 'kg/s' or 't/h'": mass not in _KILOGRAMS
        or period not in _SECONDS,
        "header_width= in metres": "width" not in log,
        "a file with a column of times, of intervals, or of speeds with their unit": speed is None,
    }
    if any(lacking.values()) or speed is None:
        remedy = "; and ".join(need for need in lacking if lacking[need])
        raise ValueError(
            f"Column {quoted(name)} is grain flow, which is not yield: it rises with the combine's "
            f"speed. Export the yield itself or, to have it worked out, give {remedy}."
        )
    if yield_unit and yield_unit.replace(" ", "").lower() != "t/ha":
        raise ValueError("A yield that is worked out from flow is in t/ha. Leave yield_unit out.")

    ground = speed * log["width"]  # m² a second
    grain = flow * _KILOGRAMS[mass] / _SECONDS[period]
    crop_yield = 10 * grain / np.where(ground > 0, ground, np.nan)
    typical = pd.Series(crop_yield[survey.placed & (crop_yield > 0)]).median()
    if not 0.1 < typical < 200:
        raise ValueError(
            f"A flow in {unit} makes the median yield {typical:.3g} t/ha, which cannot be right. "
            "Check flow_unit= and header_width=."
        )
    source.notes.append(
        f"Worked the yield out from flow in {unit}, speed and width: its median is {typical:.3g} "
        "t/ha as harvested."
    )
    return crop_yield * _drying(survey, standard_moisture), "t/ha"


def _speed(survey: Survey, points: Points, time: Values | None) -> tuple[Values | None, str | None]:
    """Metres a second, and the unit of the file's distances."""
    metres, unit = monitor.distance(survey, points)
    seconds = monitor.logged(survey, "interval")[1]
    if seconds is not None and not np.nanmedian(seconds) <= 30:  # A clock, not an interval.
        seconds = None
    name, speed = monitor.logged(survey, "speed")
    for pattern, factor in _SPEEDS.items():
        stated = re.search(f"({pattern})$", re.sub("[^a-z]", "", name.lower()))
        if speed is not None and stated and (metres is None or seconds is None):
            return speed * factor, unit

    order = np.arange(len(points))
    if time is not None:
        order = np.lexsort(
            [time] if survey.files is None else [time, pd.factorize(survey.files)[0]]
        )
    back = np.argsort(order)
    if seconds is None and time is not None:
        gaps = np.diff(time[order])
        seconds = _without_jumps(np.r_[gaps[:1], gaps])[back]
    if seconds is None or len(points) < 2:
        return None, unit
    if metres is None:
        metres = _without_jumps(monitor.steps(points[order]))[back]
    return metres / np.where(seconds > 0, seconds, np.nan), unit


def _without_jumps(steps: Values) -> Values:
    """A pause, or the move to the next pass, says nothing of the speed of cutting."""
    return np.where(steps <= 2 * pd.Series(steps).median(), steps, np.nan)


def _drying(survey: Survey, standard: float | None) -> Values | float:
    """The factor that brings each reading to one moisture."""
    name, moisture = monitor.logged(survey, "moisture")
    if moisture is None:
        if standard is not None:
            raise ValueError("No column holds the grain's moisture. Leave standard_moisture out.")
        return 1.0
    if np.nanmax(moisture) < 1:
        moisture = 100 * moisture
    sensed = (moisture > 0) & (moisture < 100)
    usual = float(np.median(moisture[sensed])) if sensed.any() else 0.0
    basis = usual if standard is None else standard
    survey.source.notes.append(
        f"Brought every yield to {basis:.3g}% moisture, from {quoted(name)}"
        + (" (the field's median; see standard_moisture=)." if standard is None else ".")
    )
    return (100 - np.where(sensed, moisture, usual)) / (100 - basis)
