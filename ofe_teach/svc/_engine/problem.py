"""What every fast route shares: the trial in standard units, and the priors' log densities.

Yields have mean 0 and SD 1, and the terms are 1, z and z² − 1. So the sampler meets the same
numbers whether yields came in tonnes or in bushels. A name such as ``d_factor`` is the derivative
of the log density with respect to ``factor``.
"""

from math import exp, log, sqrt, tanh
from typing import Any, NamedTuple

import numpy as np

from ofe_teach._checks import observations
from ofe_teach._compile import fast
from ofe_teach.fields import Trial
from ofe_teach.svc.model import PAIRS, Priors, powers, standard_basis


class StandardPriors(NamedTuple):
    b_mean: np.ndarray
    b_to_prior: np.ndarray  # gives each term's coefficient in units of its prior SD
    u_basis: np.ndarray  # the terms of the local effects' prior, each with mean square 1
    u_scale: np.ndarray
    sigma_e_scale: float
    student: bool


class Problem:
    def __init__(self, trial: Trial, priors: Priors, student: bool) -> None:
        self.trial, self.student = trial, student
        self.seen = trial.data["crop_yield"].notna().to_numpy()
        crop_yield, self.rate = observations(trial)
        centre, self.spread = crop_yield.mean(), crop_yield.std()
        basis = standard_basis(self.rate)
        self.crop_yield = (crop_yield - centre) / self.spread
        self.terms = powers(self.rate) @ basis

        # Coefficients in the user's units are to_user @ standard coefficients + offset.
        self.to_user, self.offset = self.spread * basis, np.array([centre, 0, 0])
        u_basis = np.linalg.solve(self.to_user, priors.u_basis * priors.sigma_u)
        u_scale = np.sqrt(((self.terms @ u_basis) ** 2).mean(axis=0))
        self.priors = StandardPriors(
            b_mean=np.linalg.solve(self.to_user, priors.b_basis @ priors.b_mean - self.offset),
            b_to_prior=np.linalg.solve(priors.b_basis * priors.b_sd, self.to_user),
            u_basis=u_basis / u_scale,
            u_scale=u_scale,
            sigma_e_scale=float(priors.sigma_e / self.spread),
            student=bool(student),
        )

    def least_squares(self) -> np.ndarray:
        return np.linalg.lstsq(self.terms, self.crop_yield)[0]

    def in_user_units(
        self, b: np.ndarray, factor: np.ndarray, local: np.ndarray, sigma_e: float
    ) -> dict[str, Any]:
        """One draw as the user sees it. ``factor @ factor.T`` is the covariance of ``local``."""
        factor = self.to_user @ factor
        covariance = factor @ factor.T
        sigma_u = np.sqrt(covariance.diagonal())
        return {
            "b": self.to_user @ b + self.offset,
            "sigma_u": sigma_u,
            "corr_u": (covariance / np.outer(sigma_u, sigma_u))[PAIRS],
            "sigma_e": self.spread * sigma_e,
            # The maps are nearly all of a fit's memory, and seven digits are plenty.
            "beta": ((b + local) @ self.to_user.T + self.offset).astype(np.float32),
        }


class Hyper(NamedTuple):
    factor: np.ndarray  # L: the covariance of the three local effects is L @ L.T
    rho_along: float
    rho_across: float
    sigma_e: float
    nu: float
    information: float  # Fisher's, from one yield about its mean


@fast
def unpack(position: np.ndarray, priors: StandardPriors) -> Hyper:
    """Read the hyperparameters from a position of the sampler.

    A position starts with three coefficients; then three log SDs and three atanh partial
    correlations; logit ρ along and across; a log error scale; and, if Student-t, log(ν − 1).
    The SDs and correlations are those of the prior's own terms: in any others, a prior that the
    data do not overrule becomes a thin curved ridge.
    """
    factor, _ = _triangular(priors.u_basis @ _own_factor(position))

    # A smaller ν goes with a smaller scale. Building that in leaves the two free numbers nearly
    # uncorrelated, which about doubles their ESS.
    nu = 1 + exp(position[12]) if priors.student else np.inf
    efficiency = 1 - 2 / (nu + 3)
    sigma_e = exp(position[11]) * efficiency
    rho_along, rho_across = 1 / (1 + exp(-position[9])), 1 / (1 + exp(-position[10]))
    return Hyper(factor, rho_along, rho_across, sigma_e, nu, efficiency / sigma_e**2)


@fast
def hyper_prior(
    position: np.ndarray, hyper: Hyper, slope: Hyper, priors: StandardPriors, gradient: np.ndarray
) -> float:
    """The log prior of the free numbers, Jacobian included.

    ``slope`` holds the derivatives of the rest of the log density in each part of ``hyper``. The
    derivatives of the whole in the free numbers are written into ``gradient``.
    """
    factor, value = _own_factor(position), 0.0
    d_factor = priors.u_basis.T @ _through_triangular(priors.u_basis @ factor, slope.factor)
    for row in range(3):
        d_log_rest = d_factor[row, row] * factor[row, row]
        rest_squared = factor[row, row] ** 2
        for col in range(row - 1, -1, -1):
            partial, power = 5 + row + col, 3 - col  # LKJ(1) and the Jacobian of tanh, together
            correlation = tanh(position[partial])
            rest_squared += factor[row, col] ** 2
            value += power / 2 * log(1 - correlation**2)
            gradient[partial] = d_factor[row, col] * sqrt(rest_squared) * (1 - correlation**2)
            gradient[partial] -= (d_log_rest + power) * correlation
            d_log_rest += d_factor[row, col] * factor[row, col]
        relative_variance = rest_squared / priors.u_scale[row] ** 2
        value += position[3 + row] - relative_variance / 2
        gradient[3 + row] = d_log_rest + 1 - relative_variance

    along, across = hyper.rho_along, hyper.rho_across
    value += log(along * (1 - along) * across * (1 - across))
    gradient[9] = slope.rho_along * along * (1 - along) + 1 - 2 * along
    gradient[10] = slope.rho_across * across * (1 - across) + 1 - 2 * across

    relative = hyper.sigma_e / priors.sigma_e_scale
    value += log(hyper.sigma_e) - 0.5 * relative**2
    d_log_sigma = slope.sigma_e * hyper.sigma_e + 1 - relative**2
    d_log_information = slope.information * hyper.information
    gradient[11] = d_log_sigma - 2 * d_log_information

    if priors.student:
        nu_value, d_nu = nu_prior(hyper.nu)
        value += nu_value
        d_nu += (d_log_sigma - d_log_information) * 2 / ((hyper.nu + 1) * (hyper.nu + 3))
        gradient[12] = (slope.nu + d_nu) * (hyper.nu - 1)
    return value


@fast
def b_prior(b: np.ndarray, priors: StandardPriors) -> tuple[float, np.ndarray]:
    """Log prior density of the field-wide coefficients, and its gradient."""
    value, gradient = 0.0, np.zeros(3)
    for term in range(3):
        score = 0.0
        for k in range(3):
            score += priors.b_to_prior[term, k] * (b[k] - priors.b_mean[k])
        value -= score**2 / 2
        for k in range(3):
            gradient[k] -= score * priors.b_to_prior[term, k]
    return value, gradient


@fast
def nu_prior(nu: float) -> tuple[float, float]:
    """Log density of Gamma(2, 0.1), with the Jacobian of log(ν − 1), and its slope in ν."""
    return log(nu * (nu - 1)) - 0.1 * nu, 1 / nu + 1 / (nu - 1) - 0.1


@fast
def _own_factor(position: np.ndarray) -> np.ndarray:
    """The Cholesky factor that has these log SDs and partial correlations."""
    factor = np.zeros((3, 3))
    for row in range(3):
        remaining = exp(position[3 + row])
        for col in range(row):
            correlation = tanh(position[5 + row + col])
            factor[row, col] = remaining * correlation
            remaining *= sqrt(1 - correlation**2)
        factor[row, row] = remaining
    return factor


@fast
def _triangular(matrix: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """A lower triangular matrix and a rotation whose product is ``matrix``, by Gram–Schmidt."""
    lower, rotation = np.zeros((3, 3)), matrix.copy()
    for i in range(3):
        lower[i, i] = sqrt(rotation[i, 0] ** 2 + rotation[i, 1] ** 2 + rotation[i, 2] ** 2)
        for k in range(3):
            rotation[i, k] /= lower[i, i]
        for j in range(i + 1, 3):
            for k in range(3):
                lower[j, i] += rotation[j, k] * rotation[i, k]
            for k in range(3):
                rotation[j, k] -= lower[j, i] * rotation[i, k]
    return lower, rotation


@fast
def _through_triangular(matrix: np.ndarray, d_lower: np.ndarray) -> np.ndarray:
    """The derivative in ``matrix``, given the derivative in its triangular part."""
    lower, rotation = _triangular(matrix)
    mirrored = lower.T @ d_lower
    mirrored[0, 1], mirrored[0, 2], mirrored[1, 2] = mirrored[1, 0], mirrored[2, 0], mirrored[2, 1]
    d_matrix = mirrored @ rotation
    for i in range(2, -1, -1):  # Solves lower.T @ x = d_matrix.
        for k in range(3):
            for j in range(i + 1, 3):
                d_matrix[i, k] -= lower[j, i] * d_matrix[j, k]
            d_matrix[i, k] /= lower[i, i]
    return d_matrix
