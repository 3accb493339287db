"""Checks of a response and its effects."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from ofe_teach._checks import MAX_ROWS, at_most, numbers, one_of
from ofe_teach.laplace._effects import Effect, check_spread

_RESERVED = ("intercept", "noise", "predictor", "response", "log_density", "weight")


def checked(
    response: Any,
    effects: Mapping[str, Effect],
    likelihood: str,
    offset: Any,
    noise_sd: float | None,
    noise_scale: float | None,
) -> tuple[np.ndarray, np.ndarray]:
    """The response and the offset of every row, or an error if the model cannot be fitted."""
    y = numbers(response, "The response", gaps=True)
    observed = np.flatnonzero(~np.isnan(y))
    _check_response(y[observed], likelihood, noise_sd, noise_scale)
    _check_effects(effects, len(y))
    size = 1 + sum(len(effect.levels) * len(effect._priors) for effect in effects.values())
    at_most(len(y), MAX_ROWS, "rows", "Fit a part of the map.")
    at_most(size, MAX_ROWS, "levels in all", "Fit a part of the map, or use coarser effects.")
    offsets = np.zeros(len(y)) if offset is None else numbers(offset, "The offset")
    if len(offsets) != len(y):
        raise ValueError(f"Give one offset for each of the {len(y):,} rows; got {len(offsets):,}.")
    _check_flat_columns(effects, observed)
    return y, offsets


def _check_response(y: np.ndarray, likelihood: str, sd: float | None, scale: float | None) -> None:
    one_of(likelihood, "likelihood", ("normal", "poisson"))
    if not y.size:
        raise ValueError("Every response is missing. At least one row must have a value.")
    check_spread(sd, scale)
    if likelihood == "poisson":
        if sd or scale:
            raise ValueError(
                "Counts have no noise SD. For extra spread, add an independent effect."
            )
        if (y < 0).any() or (y % 1).any():
            raise ValueError(
                "A Poisson response must be whole numbers from 0 up. For a rate, give the count, "
                "and the logarithm of the area or time as the offset."
            )
        if not y.any():
            raise ValueError("Every count is zero, so the rate has no estimate. Check the column.")


def _check_effects(effects: Mapping[str, Effect], rows: int) -> None:
    if not isinstance(effects, Mapping) or not all(isinstance(e, Effect) for e in effects.values()):
        raise ValueError("Give the effects by name, as in {'year': laplace.rw1(table.year)}.")
    for name, effect in effects.items():
        if not isinstance(name, str) or name in _RESERVED or "." in name:
            raise ValueError(
                f"Rename the effect {name!r}: a name is text with no full stop, and none of "
                f"{', '.join(_RESERVED)}. The intercept is added for you."
            )
        if (given := effect._design.shape[0]) != rows:
            raise ValueError(
                f"{name!r} has {given:,} rows and the response {rows:,}. Build both from one table."
            )


def _check_flat_columns(effects: Mapping[str, Effect], observed: np.ndarray) -> None:
    """With a flat prior, only the data can tell one column from another."""
    flat = [e for e in effects.values() if not any(prior.rank for prior in e._priors.values())]
    names = ["intercept", *(level for effect in flat for level in effect.levels)]
    ones = np.ones((len(observed), 1))
    columns = np.hstack([ones, *(effect._design[observed].toarray() for effect in flat)])
    new = np.zeros(len(names))  # the length of what each column adds to those before it
    new[: len(observed)] = np.abs(np.linalg.qr(columns, mode="r").diagonal())
    if (repeats := np.flatnonzero(new <= 1e-5 * np.linalg.norm(columns, axis=0))).size:
        raise ValueError(
            f"In the observed rows, the fixed column {names[repeats[0]]!r} is constant or a "
            "combination of earlier ones, or nearly. Drop it, centre it, or give `fixed` an sd."
        )
