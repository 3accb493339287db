"""What both routes share: the trial in standard units, and the priors' log densities.

Yields have mean 0 and SD 1, and the terms are 1, z and z² − 1. So the sampler meets the same
numbers whether yields came in tonnes or in bushels. A name such as ``d_factor`` is the derivative
of the log density with respect to ``factor``.
"""

from typing import NamedTuple

import numpy as np

from ofe_teach._checks import observations
from ofe_teach.fields import Trial
from ofe_teach.svc.model import PAIRS, Priors, powers, standard_basis


class StandardPriors(NamedTuple):
    b_mean: np.ndarray
    b_to_prior: np.ndarray  # gives each term's coefficient in units of its prior SD
    u_basis: np.ndarray  # the terms of the local effects' prior, each with mean square 1
    u_scale: np.ndarray
    sigma_e_scale: float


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
        )

    def least_squares(self) -> np.ndarray:
        return np.linalg.lstsq(self.terms, self.crop_yield)[0]

    def in_user_units(
        self, b: np.ndarray, factor: np.ndarray, fields: np.ndarray, sigma_e: np.ndarray
    ) -> dict[str, np.ndarray]:
        """A draw from each chain, as the user sees it. Its local effects are factor @ fields."""
        b = b @ self.to_user.T + self.offset
        factor = self.to_user @ factor
        covariance = factor @ factor.mT
        sigma_u = np.sqrt(np.linalg.diagonal(covariance))
        first, second = PAIRS
        # The maps are nearly all of a fit's memory, and seven digits are plenty.
        beta = factor.astype(np.float32) @ fields.astype(np.float32, copy=False)
        beta += b[..., None].astype(np.float32)
        return {
            "b": b,
            "sigma_u": sigma_u,
            "corr_u": covariance[:, first, second] / (sigma_u[:, first] * sigma_u[:, second]),
            "sigma_e": self.spread * sigma_e,
            "beta": beta.mT,
        }
