"""Set aside the points that a yield monitor or a spreader got wrong, and keep the reasons."""

from collections.abc import Callable, Collection
from dataclasses import replace
from numbers import Real

import numpy as np
import pandas as pd

from ofe_teach._checks import check_trial, positive
from ofe_teach.fields import _rules
from ofe_teach.fields._pattern import find_pattern, positions
from ofe_teach.fields._trial import Trial

RULES = ZERO, REPEAT, SPIKE, GLOBAL, EDGE, BOUNDARY, LOCAL = (
    "zero yield",
    "repeated position",
    "rate spike",
    "global outlier",
    "field edge",
    "rate boundary",
    "local outlier",
)
_EDGE_METRES, _BOUNDARY_METRES = 10.0, 6.0
_SMALLEST_CELL = 5.0  # metres. Points on a finer grid than this are taken to be raw readings.


def clean(
    trial: Trial,
    *,
    edge: float | None = None,
    boundary: float | None = None,
    outlier_sd: float = 4.0,
    skip: Collection[str] = (),
) -> Trial:
    """Move doubtful points from ``data`` to ``dropped``, each with the first rule that it broke.

    Yields are compared only among like rates (within 15% of the range of rates), so that the
    response to the rate is not mistaken for an error. A point with no yield is left as it is.

    - ``"zero yield"``: zero or less.
    - ``"repeated position"``: the same place as an earlier point, to the centimetre.
    - ``"rate spike"``: a negative rate, one over twice the 98th percentile, or one far above or
      below those of seven of its eight nearest neighbours.
    - ``"global outlier"``: beyond the middle 90% of the yields by more than that middle's width.
    - ``"field edge"``: near the outline of the crop, or of a hole in it.
    - ``"rate boundary"``: near a jump in the rate from one point to the next.
    - ``"local outlier"``: far from the median of the nearest points.

    Parameters
    ----------
    edge, boundary
        The widths of those two margins in metres. By default they are 10 and 6, each halved until
        it takes at most a third of the points, and 0 for data that are already a grid of cells.
    outlier_sd
        How many robust standard deviations make a local outlier.
    skip
        The rules to leave out, such as ``["zero yield"]`` where the crop really failed.

    Examples
    --------
    >>> from ofe_teach import simulate
    >>> raw = simulate.monitor_trial(300, 144)
    >>> tidy = clean(raw)
    >>> len(tidy.data) + len(tidy.dropped) == len(raw.data), tidy.dropped["reason"].nunique()
    (True, 7)
    """
    skip = [skip] if isinstance(skip, str) else skip
    _check(trial, edge, boundary, outlier_sd, skip)
    position = positions(trial.data)
    crop_yield, rate = trial.data[["crop_yield", "rate"]].to_numpy().T
    reason, live = np.full(len(position), "", dtype=object), ~np.isnan(crop_yield)
    level = _rules.levels(trial.data)
    notes: list[str] = []

    def apply(rule: str, broken: Callable[[], np.ndarray]) -> None:
        if rule not in skip:
            found = np.flatnonzero(live)[broken()]
            reason[found], live[found] = rule, False
        if not live.any():
            raise ValueError(
                f"No yield is left after the rule {rule!r}. Check that the right columns were "
                f"read, narrow that rule, or pass skip=[{rule!r}]."
            )

    apply(ZERO, lambda: crop_yield[live] <= 0)
    apply(REPEAT, lambda: pd.Series(position[live].round(2)).duplicated().to_numpy())
    pattern = find_pattern(position[live])
    if gridded := bool(pattern and pattern.regular and pattern.step >= _SMALLEST_CELL):
        notes.append("The points are already a grid of cells, so margins are 0 m unless given.")
        edge, boundary = edge or 0, boundary or 0
    apply(SPIKE, lambda: _rules.rate_spikes(position[live], rate[live], local=not gridded))
    sound_rate = live.copy()
    apply(GLOBAL, lambda: _rules.global_outliers(crop_yield[live], level[live]))

    def margin(rule: str, given: float | None, usual: float, within: Callable) -> np.ndarray:
        for width in usual / 2 ** np.arange(3) if given is None else [given]:
            if width and ((found := within(width)).mean() <= 1 / 3 or given):
                notes.append(f"The {rule} margin is {width:g} m.")
                return found
        if given is None:
            notes.append(f"There is no {rule} margin: it would take over a third of the points.")
        return np.zeros(live.sum(), dtype=bool)

    def on_edge(width: float) -> np.ndarray:
        if pattern is None:  # A single pass is all edge.
            return live[live]
        # Ground that had a crop is no edge, even if its points were of no use.
        earlier = positions(trial.dropped)[trial.dropped["crop_yield"].to_numpy(float) > 0]
        crop = np.concatenate([position[reason != ZERO], earlier[np.isfinite(earlier)]])
        return _rules.near_edge(position[live], crop, pattern.spacing, width)

    def on_boundary(width: float) -> np.ndarray:
        distance = _rules.distance_to_jump(position[sound_rate], level[sound_rate], width)
        return distance[live[sound_rate]] < width

    apply(EDGE, lambda: margin(EDGE, edge, _EDGE_METRES, on_edge))
    apply(BOUNDARY, lambda: margin(BOUNDARY, boundary, _BOUNDARY_METRES, on_boundary))
    apply(
        LOCAL,
        lambda: _rules.local_outliers(position[live], crop_yield[live], level[live], outlier_sd),
    )
    kept = reason == ""
    notes.append(f"Cleaning kept {kept.sum():,} of {len(kept):,} points.")
    dropped = with_dropped(trial, reason)
    return replace(trial, data=trial.data[kept], dropped=dropped, notes=(*trial.notes, *notes))


def with_dropped(trial: Trial, reason: np.ndarray) -> pd.DataFrame:
    """``trial.dropped``, followed by the points whose reason is not empty."""
    new = trial.data.filter(["x", "y", "crop_yield", "rate", "treatment"])
    new = new.assign(reason=reason)[reason != ""]
    earlier = [trial.dropped] if len(trial.dropped) else []
    return pd.concat([*earlier, new.astype({"reason": "str"})], ignore_index=True)


def check_has_yields(trial: Trial) -> None:
    check_trial(trial)
    if not trial.data["crop_yield"].count():
        raise ValueError("Every crop_yield is missing. Check that the right column was read.")


def _check(
    trial: Trial, edge: object, boundary: object, outlier_sd: object, skip: Collection[str]
) -> None:
    check_has_yields(trial)
    for name, width in ("edge", edge), ("boundary", boundary):
        if width is not None:
            positive(width, f"{name}, a width in metres,", or_zero=True)
    if not (isinstance(outlier_sd, Real) and float(outlier_sd) > 0):
        raise ValueError(f"outlier_sd must be a positive number, not {outlier_sd!r}.")
    if not isinstance(skip, Collection) or not set(skip) <= set(RULES):
        raise ValueError(f"skip must list some of the rules {list(RULES)}, not {skip!r}.")
