"""Checks of what a user passes in, and the size limits, where more than one module needs them."""

from collections.abc import Collection
from numbers import Integral, Real
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from ofe_teach._messages import some

MAX_CELLS = 30_000  # of a lattice, gaps included
MAX_SIDE = 1_000
MAX_ROWS = 50_000  # of a table that `laplace` fits
FEWER_CELLS = "Use larger cells, or fit one trial.window(...) at a time."
_MAX_VALUES = 400_000_000  # 1.6 GB in single precision


def whole(value: Any, name: str, least: int, most: float = np.inf) -> int:
    if (
        isinstance(value, bool)
        or not isinstance(value, Integral)
        or not least <= int(value) <= most
    ):
        limits = f"at least {least}" if most == np.inf else f"from {least} to {most:,}"
        raise ValueError(f"{name} must be a whole number, {limits}; got {value!r}.")
    return int(value)


def positive(value: Any, name: str, or_zero: bool = False) -> float:
    is_number = isinstance(value, Real) and not isinstance(value, bool)
    if not is_number or not 0 <= value < np.inf or (value == 0 and not or_zero):
        raise ValueError(f"{name} must be {'zero or ' * or_zero}a positive number, not {value!r}.")
    return float(value)


def one_of(value: Any, name: str, options: Collection[Any]) -> None:
    if np.ndim(value) or value not in list(options):
        *others, last = map(repr, options)
        raise ValueError(f"{name} must be {', '.join(others)} or {last}, not {value!r}.")


def numbers(values: Any, name: str, gaps: bool = False) -> NDArray[np.float64]:
    """A copy of a column as floats, which may hold NaN only if ``gaps`` are allowed."""
    if np.ndim(values) != 1:
        raise ValueError(f"{name} must be one number for each row, not shape {np.shape(values)}.")
    column = pd.Series(values)
    try:
        if column.dtype.kind in "mMc":
            raise TypeError
        result = column.to_numpy(dtype=float, na_value=np.nan, copy=True)
    except (TypeError, ValueError):
        text = column.dropna().astype(str)
        raise ValueError(
            f"{name} must hold plain numbers. Convert any text or dates, such as "
            f"{some(text[pd.to_numeric(text, errors='coerce').isna()])}."
        ) from None
    if bad := int((np.isinf(result) if gaps else ~np.isfinite(result)).sum()):
        kind = "infinite" if gaps else "missing or infinite"
        raise ValueError(f"{name}: {bad:,} {kind} values. Replace them, or drop those rows.")
    return result


def finite(values: Any, name: str) -> NDArray[np.float64]:
    """A copy as floats, of any shape but empty."""
    try:
        array = np.array(values, dtype=float)
    except (TypeError, ValueError):
        raise ValueError(
            f"{name} must be numbers in a regular array, not this {type(values).__name__}."
        ) from None
    if not array.size or np.ma.is_masked(values) or not np.isfinite(array).all():
        raise ValueError(f"{name} must be finite numbers, with none missing.")
    return array


def flat(values: Any, name: str) -> NDArray[np.float64]:
    array = finite(values, name)
    if array.ndim != 1:
        raise ValueError(
            f"{name} must be one flat list, not shape {array.shape}. Flatten a grid with ravel()."
        )
    return array


def check_columns(table: pd.DataFrame, *names: Any, remedy: str = "Choose from") -> None:
    if unknown := [name for name in names if name not in list(table)]:
        raise ValueError(f"There is no column {unknown[0]!r}. {remedy}: {some(table, 30)}.")


def at_most(count: int, most: int, things: str, remedy: str) -> None:
    if count > most:
        raise ValueError(f"There are {count:,} {things}, and the limit is {most:,}. {remedy}")


def check_memory(values: int, remedy: str, most: int = _MAX_VALUES) -> None:
    """Refuse a result that would hold too many numbers, of four bytes each."""
    if values > most:
        raise ValueError(
            f"The result would take {4e-9 * values:.1f} GB, and the limit is "
            f"{4e-9 * most:g} GB. {remedy}"
        )


def check_trial(trial: object) -> None:
    # `fields.Trial` is on the floor above, so it is known here by its parts.
    if not isinstance(getattr(trial, "data", None), pd.DataFrame) or not hasattr(trial, "window"):
        raise ValueError("Pass a Trial, from fields.read_trial(path) or fields.Trial(table).")


def check_has_yields(trial: Any) -> None:
    check_trial(trial)
    if not trial.data["crop_yield"].count():
        raise ValueError("Every crop_yield is missing. Check that the right column was read.")


def observations(trial: Any) -> tuple[NDArray[np.float64], NDArray[np.float64]]:
    """Yields and rates of the observed cells, or an error if they cannot support a curve."""
    check_has_yields(trial)
    seen = trial.data.dropna(subset="crop_yield")
    crop_yield = seen["crop_yield"].to_numpy()
    rate = seen["rate"].to_numpy()
    if np.isnan(rate).any() and "treatment" in seen:
        raise ValueError(
            "A curve needs a rate for every treatment, and some of these have only a label. "
            "Compare them with own_field.compare(trial), or give each label its rate."
        )
    if np.isnan(rate).all():
        raise ValueError(
            "This harvest has no rates, so there is no response to fit. Read it with its "
            "as-applied file, or lay out a first trial with own_field.next_trial."
        )
    if not (np.isfinite(crop_yield).all() and np.isfinite(rate).all()):
        raise ValueError("A yield or its rate is not finite. Set those cells' crop_yield to NaN.")
    levels = np.unique(np.float32(rate))  # Rates that differ only by rounding are one rate.
    if len(levels) < 3:
        raise ValueError(
            "A curve needs yields at three or more different rates, but these are only at "
            f"{' and '.join(f'{level:g}' for level in levels)}. Use more of the trial, or compare "
            "the rates directly without fitting a curve."
        )
    if np.ptp(crop_yield) == 0:
        raise ValueError(f"Every yield is {crop_yield[0]:g}. Check that the right column was read.")
    return crop_yield, rate
