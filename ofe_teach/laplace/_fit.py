"""Fit a latent Gaussian model: find the SDs' mode, lay points around it, and keep each result."""

import time
from collections.abc import Mapping
from functools import cache
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from threadpoolctl import ThreadpoolController

from ofe_teach._messages import ProgressLine, notify
from ofe_teach.laplace import _integration
from ofe_teach.laplace._assembly import assemble
from ofe_teach.laplace._effects import Effect
from ofe_teach.laplace._engine.cholesky import Array
from ofe_teach.laplace._inputs import check_spread
from ofe_teach.laplace._model import Approximation, Model, approximate
from ofe_teach.laplace._result import Fit

_MOST_SDS = {"grid": 4, "ccd": 15, "mode": 15, "auto": 15}
_MAX_GRID_POINTS = 4000
_MAX_STORED = 20_000_000  # points × reported values
_QUIET_SECONDS = 5
_threads = cache(ThreadpoolController)  # Finding the BLAS libraries takes longer than a small fit.


class ApproximationWarning(UserWarning):
    """The approximation may not represent the posterior."""


def fit(
    response: ArrayLike,
    effects: Mapping[str, Effect],
    *,
    likelihood: str = "normal",
    offset: ArrayLike | None = None,
    noise_sd: float | None = None,
    noise_scale: float | None = None,
    integration: str = "auto",
    start: Mapping[str, float] | pd.Series | None = None,
    warn: bool = True,
) -> Fit:
    """Approximate the posterior of a model whose predictor is an intercept plus Gaussian effects.

    Parameters
    ----------
    response
        One value for each row. A row with NaN is predicted, and informs nothing.
    effects
        By name. Rows are matched by position, and predictions keep the index of a response that
        has one. An intercept with a flat prior is added.
    likelihood
        "normal", or "poisson" for counts with a log link.
    offset
        A known part of the linear predictor, such as the logarithm of the area searched.
    noise_sd, noise_scale
        For normal errors, as ``sd`` and ``scale`` of ``independent``.
    integration
        How to average over the unknown SDs: "grid", "ccd" (a central composite design), or "mode",
        which ignores their uncertainty. "auto" takes the grid for up to three, if it is not huge.
    start
        SDs by name at which to begin the search, such as ``mode`` of a similar fit. Names that
        this model does not have are ignored.
    warn
        Give notice if the search fails. Turn it off only to study the failure.

    Examples
    --------
    >>> from ofe_teach import laplace
    >>> years = np.arange(2010, 2018)
    >>> harvest = [101, 104, 103, 108, 110, 109, 114, np.nan]
    >>> result = laplace.fit(harvest, {"year": laplace.rw1(years)})
    >>> result.converged, round(result.predict()["mean"].iloc[-1])
    (True, 113)
    """
    if integration not in _MOST_SDS:
        raise ValueError(f"integration must be one of {list(_MOST_SDS)}, not {integration!r}.")
    model = assemble(response, effects, likelihood, offset, noise_sd, noise_scale)
    if len(model.scales) > _MOST_SDS[integration]:
        remedy = "Use integration='ccd'." if integration == "grid" else "Fix some with sd=."
        raise ValueError(
            f"This model has {len(model.scales)} unknown SDs, and integration={integration!r} "
            f"takes at most {_MOST_SDS[integration]}. {remedy}"
        )
    if start is not None and not isinstance(start, Mapping | pd.Series):
        raise ValueError(
            "Give the start's SDs by name, as in {'noise': 10}, or another fit's mode."
        )
    given: dict[str, Any] = {} if start is None else dict(start)
    for value in given.values():
        check_spread(value, None)
    first = np.log([given.get(name) or scale / 2 for name, scale in model.scales.items()])

    with _threads().limit(limits=1), np.errstate(all="ignore"):
        result = _explore(model, first, integration)
    if warn and not result.converged:
        notify(
            f"{result}. Do not rely on these numbers. Try another `start`, drop an effect that "
            "repeats another or fits the data exactly, or fix its SD with sd=.",
            ApproximationWarning,
        )
    return result


def _explore(model: Model, first: Array, rule: str) -> Fit:
    try:
        best = approximate(model, first)
    except np.linalg.LinAlgError as error:
        raise ValueError(
            f"The model cannot be fitted: {error}. Look for an extreme sd, scale or start, or for "
            "a fixed column that picks out only zero counts, and give that one an sd."
        ) from None

    stepper = _Stepper()

    def evaluate(log_sds: Array) -> tuple[float, Array]:
        nonlocal best
        at = stepper.approximate(log_sds, best)
        best = max(best, at, key=lambda each: each.log_density)
        return at.log_density, at.gradient()

    def drop(step: Array) -> float:
        fall = best.log_density - stepper.approximate(best.log_sds + step, best).log_density
        if fall < -0.1:
            raise _integration.Failure("the posterior of the SDs has a second, higher peak")
        return fall

    try:
        axes = np.empty((0, 0))
        if len(first):
            _integration.climb(evaluate, first)
            axes = _integration.standardise(evaluate, best.log_sds)
        most = min(_MAX_GRID_POINTS, _MAX_STORED // len(model.reported_offset))
        return _integrate(stepper, best, _lay_out(drop, axes, rule, most), None)
    except (_integration.Failure, np.linalg.LinAlgError) as error:
        unknown = np.full((len(first), len(first)), np.nan)
        return _integrate(stepper, best, _integration.mode_only(unknown), str(error))


def _lay_out(drop: _integration.Drop, axes: Array, rule: str, most: int) -> _integration.Design:
    if rule == "mode" or not len(axes):
        return _integration.mode_only(axes)
    if rule == "grid" or (rule == "auto" and len(axes) <= 3):
        if design := _integration.grid(drop, axes, most):
            return design
        if rule == "grid":
            raise ValueError(f"The grid would pass {most:,} points. Use integration='ccd'.")
    return _integration.central_composite(drop, axes)


def _integrate(
    stepper: "_Stepper", peak: Approximation, design: _integration.Design, problem: str | None
) -> Fit:
    model, reported = peak.model, peak.model.reported
    heights = np.empty(len(design.points))
    means, variances = np.empty((2, len(heights), len(model.reported_offset)))
    for k, step in enumerate(design.points):
        at = stepper.approximate(peak.log_sds + step, peak) if step.any() else peak
        heights[k] = at.log_density - peak.log_density
        means[k] = model.reported_offset + reported.matrix @ (at.mode + at.shift)
        variances[k] = reported.variances(at.gaussian).clip(min=1e-300)
    stepper.finish()
    return Fit(problem, model, peak.log_sds, design, heights, means, variances)


class _Stepper:
    """Approximates at one value of the SDs after another, and shows progress if that takes long."""

    def __init__(self) -> None:
        self._line, self._count, self._shown = ProgressLine(), 0, False
        self._due = time.process_time() + _QUIET_SECONDS

    def approximate(self, log_sds: Array, near: Approximation) -> Approximation:
        self._count += 1
        if time.process_time() >= self._due:
            self._line.show(f"Trying value {self._count:,} of the SDs…")
            self._due, self._shown = time.process_time() + 0.5, True
        at = approximate(near.model, log_sds, near.mode)
        if not np.isfinite(at.log_density):
            raise np.linalg.LinAlgError("an SD ran to zero or to infinity")
        return at

    def finish(self) -> None:
        if self._shown:
            self._line.show(f"Tried {self._count:,} values of the SDs.", last=True)
