"""``laplace.fit`` and its result."""

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass
from functools import cache
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import ArrayLike
from scipy import special
from threadpoolctl import ThreadpoolController

from ofe_teach._checks import numbers, one_of, whole
from ofe_teach._messages import notify
from ofe_teach._results import COLUMNS, QUANTILES
from ofe_teach.laplace._effects import Effect, check_spread
from ofe_teach.laplace._engine.assembly import assemble
from ofe_teach.laplace._engine.cholesky import Array
from ofe_teach.laplace._engine.likelihoods import Poisson
from ofe_teach.laplace._engine.marginals import METHODS
from ofe_teach.laplace._engine.mixture import Mixture, explore

_MOST_SDS = {"grid": 4, "ccd": 15, "mode": 15, "auto": 15}
_MAX_DRAWN = 50_000_000
_threads = cache(ThreadpoolController)  # Finding the BLAS libraries takes longer than a small fit.


class ApproximationWarning(UserWarning):
    """The approximation may not represent the posterior."""


@dataclass(frozen=True, repr=False, eq=False)
class Fit:
    """An approximate posterior, as ``laplace.fit`` returns it.

    An effect goes by the name that it was given, and so does its SD. The two SDs of a ``bym`` are
    ``"name.besag"`` and ``"name.independent"``, and that of normal errors is ``"noise"``. A method
    that takes ``quantiles`` gives a table of ``mean``, ``sd``, and a column for each: by default
    ``"2.5%"``, ``"50%"`` and ``"97.5%"``.
    """

    _mixture: Mixture

    def __repr__(self) -> str:
        if not self.converged:
            return f"NOT CONVERGED: {self._mixture.problem}"
        points, sds = self._mixture.log_sds.shape
        model = self._mixture.model
        size = len(model.pattern.place) + len(model.twin_levels[0])
        return (
            f"Converged: {size:,} latent values, {sds} unknown "
            f"SD{'s' * (sds != 1)}, {points:,} point{'s' * (points != 1)} ({self.integration})"
        ) + self._mixture.design.rough * ". The SDs lie on a ridge, so their summaries are rough"

    @property
    def integration(self) -> str:
        """The rule that was used, which is ``"grid"``, ``"ccd"`` or ``"mode"``."""
        return self._mixture.design.rule

    @property
    def converged(self) -> bool:
        """True if the SDs' peak was found and explored. It cannot vouch for the approximation."""
        return self._mixture.problem is None

    @property
    def mode(self) -> pd.Series:
        """The unknown SDs at the peak of the posterior of their logarithms."""
        return pd.Series(np.exp(self._mixture.log_mode), self._mixture.model.names)

    @property
    def points(self) -> pd.DataFrame:
        """The SDs at each integration point, its log density less the mode's, and its weight."""
        table = pd.DataFrame(np.exp(self._mixture.log_sds), columns=self.mode.index)
        return table.assign(log_density=self._mixture.heights, weight=self._mixture.weights)

    @property
    def log_evidence(self) -> float:
        """The log probability of the data under the model, with effects and SDs integrated out.

        A difference between two models is their log Bayes factor, provided that they have the same
        flat columns: a flat prior counts as a density of 1. The posterior of the log SDs is taken
        to be normal. It is NaN if the search failed.
        """
        return self._mixture.log_evidence

    @property
    def dic(self) -> float:
        """The deviance information criterion, which is mean deviance plus effective parameters."""
        mean, at_mean = self._mixture.deviances()
        return 2 * mean - at_mean

    @property
    def effective_parameters(self) -> float:
        """Mean deviance, minus the deviance at the mean of the predictor and of the noise SD."""
        mean, at_mean = self._mixture.deviances()
        return mean - at_mean

    def summary(self) -> pd.DataFrame:
        """The intercept, each fixed column as ``"effect[column]"``, and each unknown SD.

        ``lower`` to ``upper`` holds 95%. For the levels of any other effect, see ``effect``.
        """
        tables = [self.effect("intercept")]
        for name in self._mixture.model.fixed:
            slopes = self.effect(name)
            tables.append(slopes.set_axis([f"{name}[{column}]" for column in slopes.index]))
        tables.append(self.hyperparameters().rename("SD of {}".format))
        return pd.concat(tables).set_axis(COLUMNS, axis=1).rename_axis("parameter")

    def fitted(self, size: int = 1000, seed: int = 1) -> xr.DataArray:
        """Joint draws of each row's expected response, without noise, as (chain, draw, row).

        The draws are independent, so there is one chain. For counts they are of the rate, exp η.
        """
        model = self._mixture.model
        eta = self.draws(size, seed)["predictor"]
        # A copy, so that the draws of the effects can be freed.
        values = np.exp(eta) if isinstance(model.likelihood, Poisson) else eta.copy()
        coords = {"chain": [0], "draw": np.arange(size), "row": model.labels.to_numpy()}
        return xr.DataArray(values[None], coords, list(coords), name="fitted")

    def hyperparameters(self, quantiles: Sequence[float] = QUANTILES) -> pd.DataFrame:
        """Mean, SD and quantiles of each unknown SD. They are rough unless the grid was used."""
        sample = np.exp(self._mixture.log_mode + self._mixture.design.sample)
        columns = {"mean": sample.mean(axis=0), "sd": sample.std(axis=0)}
        columns |= {name: np.quantile(sample, q, axis=0) for name, q in _named(quantiles).items()}
        return pd.DataFrame(columns, self._mixture.model.names)

    def effect(self, name: str, quantiles: Sequence[float] = QUANTILES) -> pd.DataFrame:
        """Mean, SD and quantiles of each level of an effect, or of ``"intercept"``.

        The two parts of a ``bym`` are also ``"name.besag"`` and ``"name.independent"``.
        """
        means, variances, levels = self._mixture.components(name)
        sds = np.sqrt(variances)
        return self._mixture.table(
            means, variances, lambda value: special.ndtr((value - means) / sds), _named(quantiles)
        ).set_index(self._mixture.model.labels if name == "predictor" else levels)

    def predictor(self, quantiles: Sequence[float] = QUANTILES) -> pd.DataFrame:
        """Mean, SD and quantiles of each row's linear predictor; for counts, of the log rate."""
        return self.effect("predictor", quantiles)

    def predict(self, quantiles: Sequence[float] = QUANTILES) -> pd.DataFrame:
        """Mean, SD and quantiles of a new observation of each row, with its noise."""
        likelihood = self._mixture.model.likelihood
        given = (*self._mixture.components("predictor")[:2], self._mixture.noise()[:, None])
        return self._mixture.table(
            *likelihood.moments(*given),
            lambda value: likelihood.cdf(value, *given),
            _named(quantiles),
            whole=isinstance(likelihood, Poisson),
        ).set_index(self._mixture.model.labels)

    def exceedance(self, threshold: ArrayLike) -> Array:
        """The chance that a new observation of each row is above a threshold.

        ``threshold`` is one number, or one for each row.
        """
        means, variances, rows = self._mixture.components("predictor")
        values = numbers(np.atleast_1d(threshold), "The threshold")
        if len(values) not in (1, len(rows)):
            raise ValueError(f"Give one threshold, or one for each of the {len(rows):,} rows.")
        noise = self._mixture.noise()[:, None]
        below = self._mixture.model.likelihood.cdf(values, means, variances, noise)
        return (1 - self._mixture.weights @ below).clip(0, 1)

    def marginal(self, name: str, level: Hashable = None, method: str = "simplified") -> pd.Series:
        """The posterior density of one level of an effect, or of the predictor in one row.

        Parameters
        ----------
        name
            An effect, or ``"predictor"``.
        level
            For the predictor, a row's position. It may be left out if there is only one.
        method
            ``"gaussian"``, ``"simplified"`` (skew-normal) or ``"laplace"``, from the quickest to
            the most exact. With normal errors they agree.

        Returns
        -------
        pandas.Series
            The density, indexed by the values at which it was found.
        """
        one_of(method, "method", METHODS)
        levels = self._mixture.components(name)[2]
        level = levels[0] if level is None and len(levels) == 1 else level
        if level not in levels:
            raise ValueError(
                f"{name!r} has no level {level!r}. Its first is {levels.tolist()[0]!r}."
            )
        place = self._mixture.model.places[name][0].start + levels.get_loc(level)
        values, density = self._mixture.density(place, method)
        return pd.Series(density, values, name=method)

    def draws(self, size: int = 1000, seed: int = 1) -> dict[str, Array]:
        """Joint draws by name, with a row for each draw.

        They are of each effect, ``"intercept"``, ``"predictor"``, ``"response"`` (a new observation
        of each row) and any ``"noise"`` SD. The effects and the predictor may come to 50 million
        numbers in all.
        """
        size = whole(size, "size", 1, _MAX_DRAWN // len(self._mixture.model.reported_offset))
        return self._mixture.draws(size, np.random.default_rng(seed))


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
    hold: Mapping[str, float] | pd.Series | None = None,
    warn: bool = True,
) -> Fit:
    """Approximate the posterior of a model whose predictor is an intercept plus Gaussian effects.

    The limits are 50,000 rows, as many levels in all, 15 unknown SDs, and 5 million entries in the
    Cholesky factor.

    Parameters
    ----------
    response
        One value for each row. A row with NaN is predicted, and informs nothing.
    effects
        By name, from ``fixed``, ``independent``, ``rw1``, ``besag`` and ``bym``. Rows are matched
        by position, and predictions keep the index of a response that has one. An intercept with a
        flat prior is added.
    likelihood
        ``"normal"``, or ``"poisson"`` for counts with a log link.
    offset
        A known part of the linear predictor, such as the logarithm of the area searched.
    noise_sd, noise_scale
        For normal errors, as ``sd`` and ``scale`` of ``independent``.
    integration
        How to average over the unknown SDs: ``"grid"`` (for up to four), ``"ccd"`` (a central
        composite design), or ``"mode"``, which ignores their uncertainty. ``"auto"`` takes the grid
        for up to three, unless it would be huge, or an ``independent`` effect repeats the noise.
    start
        SDs by name at which to begin the search, such as ``mode`` of a similar fit. Names that
        this model does not have are ignored.
    hold
        SDs by name, likewise, that are taken as known. A refit is then far quicker.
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
    one_of(integration, "integration", _MOST_SDS)
    given = _sds(start, "start")
    held = _sds(hold, "hold")
    model = assemble(response, effects, likelihood, offset, noise_sd, noise_scale, held)
    if len(model.scales) > _MOST_SDS[integration]:
        remedy = "Use integration='ccd'." if integration == "grid" else "Fix some with sd=."
        raise ValueError(
            f"This model has {len(model.scales)} unknown SDs, and integration={integration!r} "
            f"takes at most {_MOST_SDS[integration]}. {remedy}"
        )
    scales = zip(model.names, model.scales, strict=True)
    first = np.log([given.get(name) or scale / 2 for name, scale in scales])

    with _threads().limit(limits=1), np.errstate(all="ignore"):
        result = Fit(explore(model, first, integration))
    if warn and not result.converged:
        notify(
            f"{result}. Do not rely on these numbers. Try another `start`, drop an effect that "
            "repeats another or fits the data exactly, or fix its SD with sd=.",
            ApproximationWarning,
        )
    return result


def _sds(given: Any, name: str) -> dict[str, float]:
    if given is None:
        return {}
    if not isinstance(given, Mapping | pd.Series):
        raise ValueError(
            f"Give the {name}'s SDs by name, as in {{'noise': 10}}, or another fit's mode."
        )
    for value in dict(given).values():
        check_spread(value, None)
    return dict(given)


def _named(quantiles: Sequence[float]) -> dict[str, float]:
    values = numbers(np.atleast_1d(quantiles), "quantiles")
    if ((values <= 0) | (values >= 1)).any():
        raise ValueError(f"quantiles must lie between 0 and 1, as 0.975 does; got {quantiles!r}.")
    return {f"{100 * q:g}%": float(q) for q in values}
