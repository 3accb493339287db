"""A latent Gaussian model, its Gaussian approximation, and the density of its hyperparameters.

All effects are stacked in one latent vector x, and the linear predictor is η = offset + design @ x.
The hyperparameters are the logarithms of those SDs that are not held fixed. An independent effect
with a level for each observation is the noise's *twin*. It is left out of x, and joins the noise.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from ofe_teach.laplace._engine.cholesky import Array, Pattern
from ofe_teach.laplace._engine.gaussian import Gaussian, Rows
from ofe_teach.laplace._engine.likelihoods import Normal, Poisson


@dataclass(frozen=True)
class Model:
    likelihood: Normal | Poisson
    observed: np.ndarray  # the positions of the rows that have a response
    y: Array  # of those rows
    offset: Array  # of those rows
    design: Rows  # of those rows
    contrasts: Rows  # of all priors
    owner: np.ndarray  # for each contrast, the position of its SD in `sds`
    border: Array  # the rows that give 0 when multiplied by x, then those that pick the anchors
    anchor_owner: np.ndarray
    pattern: Pattern
    sds: Array  # the noise's, then each prior's; NaN where it is a hyperparameter
    ranks: Array  # for each SD, the number of independent values that it governs
    log_constant: float  # what `Approximation.log_density` lacks of log p(y, log SDs)
    scales: Array  # prior means of the free SDs
    names: pd.Index  # of the free SDs
    pairs: np.ndarray  # rows of two free SDs whose effects add up on the same levels
    twin: int  # the position of its SD in `sds`, or 0 if there is none
    twin_levels: tuple[np.ndarray, np.ndarray]  # in `reported`: all, and that of each observed row
    unfolded: Callable[[], "Model"]  # the same model, with the twin in x
    reported: Rows  # the linear predictor of every row, then the levels of every effect
    reported_offset: Array
    places: dict[str, tuple[slice, pd.Index]]  # of each name in `reported`, with its levels
    fixed: list[str]  # the names of the fixed effects, after the intercept
    labels: pd.Index  # of every row, as the caller had them

    def all_sds(self, log_sds: Array) -> Array:
        sds = self.sds.copy()
        sds[np.isnan(sds)] = np.exp(log_sds)
        return sds

    @cached_property
    def least_squares(self) -> tuple[Array, Array]:
        """What normal data with an SD of 1 add to the precision's values, and to the slope at 0."""
        design = self.design
        return design.products.sum(axis=0), design.transposed @ (self.y - self.offset)

    def predictor(self, x: Array) -> Array:
        return self.offset + self.design.matrix @ x

    def log_joint(self, x: Array, sds: Array) -> float:
        """log p(y | x, SDs) + log p(x | SDs), up to a constant."""
        standardised = self.contrasts.matrix @ x / sds[self.owner]
        log_prior = -0.5 * standardised @ standardised - self.ranks[1:] @ np.log(sds[1:])
        return self.likelihood.log_density(self.y, self.predictor(x), sds[0]) + log_prior


@dataclass(frozen=True)
class Approximation:
    """The normal distribution that matches the mode and curvature of p(x | SDs, y)."""

    model: Model
    log_sds: Array
    sds: Array  # all of them; the noise's includes its twin's
    mode: Array
    gaussian: Gaussian

    @cached_property
    def log_density(self) -> float:
        """log p(log SDs | y), up to a constant: the joint density divided by the Gaussian's."""
        ratio = np.exp(self.log_sds) / self.model.scales
        log_prior = (np.log(ratio) - ratio).sum()  # exponential, as a density of the logarithm
        return log_prior + self.model.log_joint(self.mode, self.sds) - self.gaussian.log_det / 2

    @cached_property
    def derivatives(self) -> tuple[Array, Array, Array]:
        model = self.model
        return model.likelihood.derivatives(model.y, model.predictor(self.mode), self.sds[0])

    @cached_property
    def predictor_variances(self) -> Array:
        return self.model.design.products @ self.gaussian.covariances

    @cached_property
    def shift(self) -> Array:
        """Mean minus mode, to first order in the likelihood's skew (simplified Laplace)."""
        if isinstance(self.model.likelihood, Normal):
            return np.zeros_like(self.mode)
        pull = self.model.design.transposed @ (self.derivatives[2] * self.predictor_variances)
        return self.gaussian.solve(pull) / 2

    def gradient(self) -> Array:
        """Of ``log_density``. Each SD is pulled towards the mean square of what it governs."""
        model, contrasts = self.model, self.model.contrasts
        at_mode = contrasts.matrix @ self.mode
        # The shift enters because the curvature changes as the mode moves.
        squares = at_mode * (at_mode + 2 * (contrasts.matrix @ self.shift))
        squares += contrasts.products @ self.gaussian.covariances
        totals = np.bincount(model.owner, squares, len(self.sds)).astype(float)
        totals[0] = ((model.y - model.predictor(self.mode)) ** 2 + self.predictor_variances).sum()
        slopes = totals / self.sds**2 - model.ranks
        if model.twin:
            slopes[model.twin] = slopes[0] * (self.sds[model.twin] / self.sds[0]) ** 2
            slopes[0] -= slopes[model.twin]
        return slopes[np.isnan(model.sds)] + 1 - np.exp(self.log_sds) / model.scales

    def report(self) -> tuple[Array, Array]:
        """The mean and the variance of each reported value."""
        model, rows = self.model, self.model.observed
        means = model.reported_offset + model.reported.matrix @ (self.mode + self.shift)
        variances = model.reported.products @ self.gaussian.covariances
        if model.twin:  # It takes its share of each residual. Where there is none, it is its prior.
            every, levels = model.twin_levels
            own = self.sds[model.twin] ** 2
            share = own / self.sds[0] ** 2
            means[levels] = share * (model.y - means[rows])
            means[rows] += means[levels]
            variances[every] = own
            variances[levels] += share**2 * variances[rows] - share * own
            variances[rows] = (1 - share) ** 2 * variances[rows] - share * own
            variances[: len(model.labels)] += own
        return means, np.maximum(variances, 1e-300)


def approximate(
    model: Model, log_sds: Array, start: Array | None = None, held: Array | None = None
) -> Approximation:
    """Newton's method: replace each row's log likelihood by a parabola, solve, and repeat.

    With ``held``, the combination ``held @ x`` keeps the value that it has at ``start``.
    """
    sds = model.all_sds(log_sds)
    sds[0] = np.hypot(sds[0], sds[model.twin] if model.twin else 0)
    strengths = sds[model.anchor_owner] ** -2
    prior = model.contrasts.to_precision @ sds[model.owner] ** -2
    border = model.border if held is None else np.vstack([held, model.border])
    exact = isinstance(model.likelihood, Normal)  # One step is enough, from anywhere.
    if exact and held is None:
        precision, pull = model.least_squares
        gaussian = Gaussian(model.pattern, prior + precision / sds[0] ** 2, border, strengths)
        return Approximation(model, log_sds, sds, gaussian.solve(pull / sds[0] ** 2), gaussian)

    x = start
    eta = np.log(model.y + 0.5) if x is None else model.predictor(x)
    for _step in range(100):
        slope, curvature, _ = model.likelihood.derivatives(model.y, eta, sds[0])
        precision = prior + model.design.to_precision @ curvature
        gaussian = Gaussian(model.pattern, precision, border, strengths)
        if x is None:
            x = gaussian.solve(model.design.transposed @ (slope + curvature * (eta - model.offset)))
        else:
            restoring = model.contrasts.matrix @ x / sds[model.owner] ** 2
            pull = model.design.transposed @ slope - model.contrasts.transposed @ restoring
            step = gaussian.solve(pull)
            # A long step can overshoot, where the parabolas no longer hold. Halve it till it gains.
            while not exact and np.abs(model.design.matrix @ step).max() > 0.5:
                if model.log_joint(x + step, sds) > model.log_joint(x, sds):
                    break
                step /= 2
            x = x + step
        before, eta = eta, model.predictor(x)
        if exact or np.abs(eta - before).max() < 1e-7:
            return Approximation(model, log_sds, sds, x, gaussian)
    raise np.linalg.LinAlgError("Newton's method found no mode of the effects")
