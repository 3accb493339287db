"""The models without spatial correlation.

Each cell's local effects meet one yield, so they integrate out and merely add to its variance. A
Student-t error is a normal one whose precision has a Gamma weight; the sampler moves those weights.
The local level and the noise add the same variance at every rate, so the data fix only their sum:
the sampler moves that sum and its split.
"""

from math import lgamma
from typing import Any

import numpy as np
from scipy.special import digamma

from ofe_teach.svc._engine.problem import Problem, b_prior, nu_prior


class IndependentDensity:
    """A position is b; the log variance from level and noise, from slope and from bend; the logit
    of the level's share; and, if Student-t, log(ν − 1) and a standard score for each weight."""

    def __init__(self, problem: Problem) -> None:
        self.problem = problem
        self.from_prior = problem.priors.u_basis * problem.priors.u_scale
        self.u_terms = problem.terms @ self.from_prior
        self.squares = self.u_terms**2
        # What each part adds to the average variance when its SD equals its prior scale.
        self.unit = np.append(problem.priors.u_scale, problem.priors.sigma_e_scale) ** 2
        self.size = 7 + (1 + len(problem.terms)) * problem.student

    def start(self, rng: np.random.Generator) -> np.ndarray:
        position, b = rng.normal(size=self.size), self.problem.least_squares()
        variance = (self.problem.crop_yield - self.problem.terms @ b).var() + 1e-6
        position[:4] = np.append(b, np.log(variance)) + 0.05 * position[:4]
        position[4:6] += np.log(variance) - 4
        position[7:8] = 0.3 * position[7:8] + 2.5
        return position

    def _state(self, position: np.ndarray) -> tuple[float, np.ndarray, float, np.ndarray]:
        """The share, the four variances in units of their prior scales, ν and the log weights."""
        share = 1 / (1 + np.exp(-position[6]))
        parts = np.exp(position[[3, 4, 5, 3]]) * [share, 1, 1, 1 - share] / self.unit
        if not self.problem.student:
            return share, parts, np.inf, np.zeros(len(self.squares))
        nu = 1 + np.exp(position[7])
        parts[3] *= (nu - 1) / (nu + 1)  # Heavier tails need a smaller scale for the same spread.
        return share, parts, nu, position[8:] * np.sqrt(2 / nu)

    def __call__(self, position: np.ndarray) -> tuple[float, np.ndarray]:
        problem, b = self.problem, position[:3]
        share, parts, nu, log_weight = self._state(position)
        weight = np.exp(log_weight)
        noise = parts[3] * self.unit[3] / weight
        variance = self.squares @ parts[:3] + noise
        error = problem.crop_yield - problem.terms @ b
        pull = error / variance

        value, d_b = b_prior(b, problem.priors)
        value += (np.log(parts).sum() - parts.sum() - np.log(variance).sum() - pull @ error) / 2
        d_variance = (pull * pull - 1 / variance) / 2
        d_log_parts = np.append(d_variance @ self.squares * parts[:3], d_variance @ noise)
        d_log_parts += (1 - parts) / 2
        d_level, d_slope, d_bend, d_noise = d_log_parts
        d_share = d_level * (1 - share) - d_noise * share
        gradient = [d_b + pull @ problem.terms, [d_level + d_noise, d_slope, d_bend, d_share]]

        if problem.student:
            half, n, fit = nu / 2, len(weight), (log_weight - weight).sum()
            nu_value, d_nu = nu_prior(nu)
            value += nu_value + half * fit + n * ((half - 0.5) * np.log(half) - lgamma(half))
            d_log_weight = half * (1 - weight) - d_variance * noise
            d_nu += (fit + n * (np.log(half) + 1 - 1 / nu - digamma(half))) / 2
            d_nu += 2 * d_noise / (nu**2 - 1) - d_log_weight @ log_weight / (2 * nu)
            gradient += [[d_nu * (nu - 1)], d_log_weight / np.sqrt(half)]
        return value, np.concatenate(gradient)

    def record(self, position: np.ndarray, rng: np.random.Generator) -> dict[str, Any]:
        """Draw local effects and errors from their prior, then share out what is left over."""
        problem, b = self.problem, position[:3]
        _, parts, nu, log_weight = self._state(position)
        sd, sigma_e = np.sqrt(parts[:3]), np.sqrt(parts[3] * self.unit[3])
        noise = sigma_e**2 / np.exp(log_weight)

        local = sd * rng.normal(size=(len(problem.seen), 3))
        left = problem.crop_yield - problem.terms @ b - rng.normal(0, np.sqrt(noise))
        left -= (self.u_terms * local[problem.seen]).sum(axis=1)
        left /= self.squares @ parts[:3] + noise
        local[problem.seen] += left[:, None] * self.u_terms * parts[:3]

        draw = problem.in_user_units(b, self.from_prior * sd, local @ self.from_prior.T, sigma_e)
        del draw["corr_u"]
        return draw | ({"nu": nu} if problem.student else {})
