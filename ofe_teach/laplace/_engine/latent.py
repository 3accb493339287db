"""A latent Gaussian model, its Gaussian approximation, and the density of its hyperparameters.

All effects are stacked in one latent vector x, and the linear predictor is η = offset + design @ x.
The hyperparameters are the logarithms of those SDs that are not held fixed.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from ofe_teach.laplace._engine.cholesky import Array, Pattern
from ofe_teach.laplace._engine.gaussian import Gaussian, Rows, constrain
from ofe_teach.laplace._engine.likelihoods import Normal, Poisson

_MAX_NEWTON_STEPS = 100


@dataclass(frozen=True)
class Model:
    likelihood: Normal | Poisson
    observed: np.ndarray  # the positions of the rows that have a response
    y: Array  # of those rows
    offset: Array  # of those rows
    design: Rows  # of those rows
    contrasts: Rows  # of all priors
    owner: np.ndarray  # for each contrast, the position of its SD in `sds`
    sums: Array  # sums @ x = 0
    anchors: np.ndarray
    anchor_owner: np.ndarray
    pattern: Pattern
    sds: Array  # the noise's, then each prior's; NaN where it is a hyperparameter
    ranks: Array  # for each SD, the number of independent values that it governs
    log_constant: float  # what `Approximation.log_density` lacks of log p(y, log SDs)
    scales: pd.Series  # prior means of the free SDs, by name
    reported: Rows  # the linear predictor of every row, then the levels of every effect
    reported_offset: Array
    places: dict[str, tuple[slice, pd.Index]]  # of each name in `reported`, with its levels
    fixed: list[str]  # the names of the fixed effects, after the intercept
    labels: pd.Index  # of every row, as the caller had them

    def all_sds(self, log_sds: Array) -> Array:
        sds = self.sds.copy()
        sds[np.isnan(sds)] = np.exp(log_sds)
        return sds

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
    sds: Array
    mode: Array
    gaussian: Gaussian

    @cached_property
    def log_sds(self) -> Array:
        return np.log(self.sds[np.isnan(self.model.sds)])

    @cached_property
    def log_density(self) -> float:
        """log p(log SDs | y), up to a constant: the joint density divided by the Gaussian's."""
        ratio = np.exp(self.log_sds) / self.model.scales.to_numpy()
        log_prior = (np.log(ratio) - ratio).sum()  # exponential, as a density of the logarithm
        return log_prior + self.model.log_joint(self.mode, self.sds) - self.gaussian.log_det / 2

    @cached_property
    def derivatives(self) -> tuple[Array, Array, Array]:
        model = self.model
        return model.likelihood.derivatives(model.y, model.predictor(self.mode), self.sds[0])

    @cached_property
    def predictor_variances(self) -> Array:
        return self.gaussian.variances(self.model.design)

    @cached_property
    def shift(self) -> Array:
        """Mean minus mode, to first order in the likelihood's skew (simplified Laplace)."""
        if not (third := self.derivatives[2]).any():
            return np.zeros_like(self.mode)
        pull = self.model.design.transposed @ (third * self.predictor_variances)
        return self.gaussian.solve(pull) / 2

    def gradient(self) -> Array:
        """Of ``log_density``. Each SD is pulled towards the mean square of what it governs."""
        model, contrasts = self.model, self.model.contrasts
        at_mode = contrasts.matrix @ self.mode
        # The shift enters because the curvature changes as the mode moves.
        squares = at_mode * (at_mode + 2 * (contrasts.matrix @ self.shift))
        totals = np.bincount(
            model.owner, squares + self.gaussian.variances(contrasts), len(self.sds)
        ).astype(float)
        totals[0] = ((model.y - model.predictor(self.mode)) ** 2 + self.predictor_variances).sum()
        free = np.isnan(model.sds)
        from_prior = 1 - self.sds[free] / model.scales.to_numpy()
        return (totals / self.sds**2 - model.ranks)[free] + from_prior


def approximate(
    model: Model, log_sds: Array, start: Array | None = None, held: Array | None = None
) -> Approximation:
    """Newton's method: replace each row's log likelihood by a parabola, solve, and repeat.

    With ``held``, the combination ``held @ x`` keeps the value that it has at ``start``.
    """
    sds = model.all_sds(log_sds)
    strengths = sds[model.anchor_owner] ** -2
    prior = model.contrasts.to_precision @ sds[model.owner] ** -2
    np.add.at(prior, model.pattern.starts[model.pattern.place[model.anchors]], strengths)
    constraints = model.sums if held is None else np.vstack([held, model.sums])

    x = start
    eta = model.likelihood.first_guess(model.y) if x is None else model.predictor(x)
    for _step in range(_MAX_NEWTON_STEPS):
        slope, curvature, _ = model.likelihood.derivatives(model.y, eta, sds[0])
        precision = prior + model.design.to_precision @ curvature
        gaussian = constrain(model.pattern, precision, constraints, model.anchors, strengths)
        if x is None:
            pull = model.design.transposed @ (slope + curvature * (eta - model.offset))
            x = gaussian.solve(pull)
        else:
            restoring = model.contrasts.matrix @ x / sds[model.owner] ** 2
            pull = model.design.transposed @ slope - model.contrasts.transposed @ restoring
            x = _climb(model, sds, x, gaussian.solve(pull))
        before, eta = eta, model.predictor(x)
        if isinstance(model.likelihood, Normal) or np.abs(eta - before).max() < 1e-7:
            return Approximation(model, sds, x, gaussian)
    raise np.linalg.LinAlgError("Newton's method found no mode of the effects")


def _climb(model: Model, sds: Array, x: Array, step: Array) -> Array:
    """A long step can overshoot, where the parabolas no longer hold. Halve it until it gains."""
    if isinstance(model.likelihood, Poisson):
        while np.abs(model.design.matrix @ step).max() > 0.5:
            if model.log_joint(x + step, sds) > model.log_joint(x, sds):
                break
            step = step / 2
    return x + step
