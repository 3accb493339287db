"""A fitted model: a weighted mixture, with one component for each integration point."""

from collections.abc import Callable, Hashable, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy import special

from ofe_teach.laplace._engine.cholesky import Array
from ofe_teach.laplace._inputs import numbers
from ofe_teach.laplace._integration import Design
from ofe_teach.laplace._marginals import METHODS
from ofe_teach.laplace._model import Model, approximate

_QUANTILES = (0.025, 0.5, 0.975)
_MAX_DRAWN = 50_000_000


@dataclass(frozen=True, repr=False, eq=False)
class Fit:
    """What ``laplace.fit`` returns."""

    _problem: str | None
    _model: Model
    _log_mode: Array
    _design: Design
    _heights: Array  # log density of each point, less the mode's
    _means: Array  # points × reported values
    _variances: Array

    def __repr__(self) -> str:
        if not self.converged:
            return f"NOT CONVERGED: {self._problem}"
        points, sds = self._log_sds.shape
        return (
            f"Converged: {len(self._model.pattern.place):,} latent values, {sds} unknown "
            f"SD{'s' * (sds != 1)}, {points:,} point{'s' * (points != 1)} ({self.integration})"
        ) + self._design.rough * ". The SDs lie on a ridge, so their summaries are rough"

    @property
    def integration(self) -> str:
        """The rule that was used: "grid", "ccd" or "mode"."""
        return self._design.rule

    @property
    def converged(self) -> bool:
        """True if the SDs' peak was found and explored. It cannot vouch for the approximation."""
        return self._problem is None

    @property
    def mode(self) -> pd.Series:
        """The unknown SDs at the peak of the posterior of their logarithms."""
        return pd.Series(np.exp(self._log_mode), self._model.scales.index)

    @property
    def points(self) -> pd.DataFrame:
        """The SDs at each integration point, its log density less the mode's, and its weight."""
        table = pd.DataFrame(np.exp(self._log_sds), columns=self._model.scales.index)
        return table.assign(log_density=self._heights, weight=self._weights)

    @property
    def dic(self) -> float:
        """The deviance information criterion: mean deviance plus effective parameters."""
        mean, at_mean = self._deviances()
        return 2 * mean - at_mean

    @property
    def effective_parameters(self) -> float:
        """Mean deviance, minus the deviance at the mean of the predictor and of the noise SD."""
        mean, at_mean = self._deviances()
        return mean - at_mean

    def hyperparameters(self, quantiles: Sequence[float] = _QUANTILES) -> pd.DataFrame:
        """Mean, SD and quantiles of each unknown SD. They are rough unless the grid was used."""
        sample = np.exp(self._log_mode + self._design.sample)
        columns = {"mean": sample.mean(axis=0), "sd": sample.std(axis=0)}
        columns |= {name: np.quantile(sample, q, axis=0) for name, q in _named(quantiles).items()}
        return pd.DataFrame(columns, self._model.scales.index)

    def effect(self, name: str, quantiles: Sequence[float] = _QUANTILES) -> pd.DataFrame:
        """Mean, SD and quantiles by level. A BYM also has "name.besag" and "name.independent"."""
        means, variances, levels = self._components(name)
        sds = np.sqrt(variances)
        return self._table(
            means, variances, lambda value: special.ndtr((value - means) / sds), quantiles
        ).set_index(self._model.labels if name == "predictor" else levels)

    def predictor(self, quantiles: Sequence[float] = _QUANTILES) -> pd.DataFrame:
        """The same for each row's linear predictor, which for counts is the log of the rate."""
        return self.effect("predictor", quantiles)

    def predict(self, quantiles: Sequence[float] = _QUANTILES) -> pd.DataFrame:
        """The same for a new observation of each row, with its noise."""
        likelihood = self._model.likelihood
        given = (*self._components("predictor")[:2], self._noise()[:, None])
        return self._table(
            *likelihood.moments(*given),
            lambda value: likelihood.cdf(value, *given),
            quantiles,
            whole=likelihood.name == "poisson",
        ).set_index(self._model.labels)

    def exceedance(self, threshold: ArrayLike) -> Array:
        """The chance that a new observation of each row is above a threshold, or above its own."""
        means, variances, rows = self._components("predictor")
        values = numbers(np.atleast_1d(threshold), "The threshold")
        if len(values) not in (1, len(rows)):
            raise ValueError(f"Give one threshold, or one for each of the {len(rows):,} rows.")
        below = self._model.likelihood.cdf(values, means, variances, self._noise()[:, None])
        return (1 - self._weights @ below).clip(0, 1)

    def marginal(self, name: str, level: Hashable = None, method: str = "simplified") -> pd.Series:
        """The posterior density of one level of an effect, or of "predictor" at one row's position.

        ``method`` is "gaussian", "simplified" (skew-normal) or "laplace", from the quickest to the
        most exact. With normal errors they agree. ``level`` may be left out if there is only one.
        """
        if method not in METHODS:
            raise ValueError(f"method must be one of {list(METHODS)}, not {method!r}.")
        means, variances, levels = self._components(name)
        level = levels[0] if level is None and len(levels) == 1 else level
        if level not in levels:
            raise ValueError(
                f"{name!r} has no level {level!r}. Its first is {levels.tolist()[0]!r}."
            )
        model, position = self._model, levels.get_loc(level)
        place = model.places[name][0].start + position
        row = model.reported.matrix[[place]].toarray()[0]
        mean, sd = self._moments(means[:, position], variances[:, position])
        values = mean + sd * np.linspace(-8, 8, 801)
        shifted, density = values - model.reported_offset[place], np.zeros(len(values))
        with np.errstate(over="ignore"):
            for log_sds, weight in zip(self._log_sds, self._weights, strict=True):
                density += weight * METHODS[method](approximate(model, log_sds), row)(shifted)
        return pd.Series(density, values, name=method)

    def draws(self, size: int = 1000, seed: int = 1) -> dict[str, Array]:
        """Joint draws, a row each, of the effects, "predictor", "response" and any "noise" SD."""
        model, rng = self._model, np.random.default_rng(seed)
        most = _MAX_DRAWN // len(model.reported_offset)
        if not isinstance(size, int | np.integer) or not 1 <= size <= most:
            raise ValueError(f"size must be a whole number from 1 to {most:,}; got {size!r}.")
        rows = model.places["predictor"][0]
        values, response = np.empty((size, self._means.shape[1])), np.empty((size, rows.stop))
        points = rng.choice(len(self._weights), size, p=self._weights)
        for point in np.unique(points):
            at, chosen = approximate(model, self._log_sds[point]), points == point
            # Noise whose covariance is the precision, times the covariance, has the covariance.
            data = rng.normal(size=(chosen.sum(), len(model.y))) * np.sqrt(at.derivatives[1])
            prior = rng.normal(size=(chosen.sum(), len(model.owner))) / at.sds[model.owner]
            noise = model.design.transposed @ data.T + model.contrasts.transposed @ prior.T
            values[chosen] = (
                self._means[point] + (model.reported.matrix @ at.gaussian.solve(noise)).T
            )
            response[chosen] = model.likelihood.draw(values[chosen, rows], at.sds[0], rng)
        effects = {name: values[:, place] for name, (place, _) in model.places.items()}
        noise_sd = {"noise": self._noise()[points]} if model.likelihood.name == "normal" else {}
        return effects | noise_sd | {"response": response}

    @cached_property
    def _log_sds(self) -> Array:
        return self._log_mode + self._design.points

    @cached_property
    def _weights(self) -> Array:
        return special.softmax(self._design.log_areas + self._heights)

    def _components(self, name: str) -> tuple[Array, Array, pd.Index]:
        if name not in self._model.places:
            raise ValueError(
                f"There is no effect {name!r}. Choose from {list(self._model.places)}."
            )
        place, levels = self._model.places[name]
        return self._means[:, place], self._variances[:, place], levels

    def _noise(self) -> Array:
        return np.array([self._model.all_sds(log_sds)[0] for log_sds in self._log_sds])

    def _moments(self, means: Array, variances: Array) -> tuple[Array, Array]:
        mean = self._weights @ means
        return mean, np.sqrt(self._weights @ (variances + (means - mean) ** 2))

    def _table(
        self,
        means: Array,
        variances: Array,
        cdf: Callable[[Array], Array],
        quantiles: Sequence[float],
        whole: bool = False,
    ) -> pd.DataFrame:
        mean, sd = self._moments(means, variances)
        columns = {"mean": mean, "sd": sd}
        for name, q in _named(quantiles).items():
            # Cantelli's inequality brackets a quantile of any distribution. Bisect from there.
            low, high = mean - sd * np.sqrt((1 - q) / q), mean + sd * np.sqrt(q / (1 - q))
            if whole:
                low, high = np.maximum(np.ceil(low) - 1, -1), np.ceil(high)
            for _ in range(52 if whole else 24):
                if whole and (high - low <= 1).all():
                    break
                middle = np.ceil((low + high) / 2) if whole else (low + high) / 2
                enough = self._weights @ cdf(middle) >= q
                low, high = np.where(enough, low, middle), np.where(enough, middle, high)
            columns[name] = high
        return pd.DataFrame(columns)

    def _deviances(self) -> tuple[float, float]:
        model, noise, weights = self._model, self._noise(), self._weights
        means, variances = self._means[:, model.observed], self._variances[:, model.observed]
        each = [
            model.likelihood.mean_log_density(model.y, *point)
            for point in zip(means, variances, noise, strict=True)
        ]
        at_mean = model.likelihood.log_density(model.y, weights @ means, float(weights @ noise))
        return -2 * float(weights @ each), -2 * at_mean


def _named(quantiles: Sequence[float]) -> dict[str, float]:
    values = numbers(np.atleast_1d(quantiles), "quantiles")
    if ((values <= 0) | (values >= 1)).any():
        raise ValueError(f"quantiles must lie between 0 and 1, as 0.975 does; got {quantiles!r}.")
    return {f"{100 * q:g}%": float(q) for q in values}
