"""Checks of the columns and numbers that a user passes in."""

from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from ofe_teach.laplace._engine.cholesky import Array


def positions(labels: pd.Index, levels: pd.Index, complaint: str) -> np.ndarray:
    position = levels.get_indexer(labels)
    if lost := labels[position < 0].unique().tolist():
        raise ValueError(
            f"{complaint}: {', '.join(map(repr, lost[:5]))}{', …' * (len(lost) > 5)}. A valid one "
            f"is {levels.tolist()[0]!r}. Correct the labels, or drop those rows."
        )
    return position


def as_labels(labels: Any) -> pd.Index:
    if np.ndim(labels) != 1 or not len(labels):
        raise ValueError("Give one label for each row of the data, such as a column of the table.")
    index = pd.Index(np.asarray(labels))
    if index.hasnans:
        raise ValueError("Some labels are missing. Fill them in, or drop those rows.")
    return index


def numbers(values: Any, name: str, gaps: bool = False) -> Array:
    """A copy as a vector of floats, which may hold NaN only if ``gaps`` are allowed."""
    if np.ndim(values) != 1:
        raise ValueError(f"{name} must be one number for each row, not shape {np.shape(values)}.")
    try:
        if (column := pd.Series(values)).dtype.kind in "mMc":
            raise TypeError
        result = column.to_numpy(dtype=float, na_value=np.nan, copy=True)
    except (TypeError, ValueError):
        raise ValueError(f"{name} must hold plain numbers. Convert any text or dates.") from None
    if bad := int((np.isinf(result) if gaps else ~np.isfinite(result)).sum()):
        kind = "infinite" if gaps else "missing or infinite"
        raise ValueError(f"{name}: {bad:,} {kind} values. Replace them, or drop those rows.")
    return result


def check_spread(sd: Any, scale: Any) -> None:
    for value in sd, scale:
        if value is not None and not (isinstance(value, Real) and 0 < float(value) < np.inf):
            raise ValueError(f"An SD or a scale must be a positive number, not {value!r}.")
    if sd is not None and scale is not None:
        raise ValueError("Give an SD to hold it fixed, or a scale for its prior, but not both.")
