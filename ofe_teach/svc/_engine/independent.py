"""The models without spatial correlation.

Each cell's local effects meet one yield, so they integrate out and merely add to its variance. A
Student-t error is a normal one whose precision has a Gamma weight; the sampler moves those weights.
The local level and the noise add the same variance at every rate, so the data fix only their sum:
the sampler moves that sum and its split.
"""

from typing import NamedTuple

import numpy as np
from scipy.special import digamma, expit, gammaln

from ofe_teach.svc._engine.problem import Problem


class _State(NamedTuple):
    value: np.ndarray
    parts: np.ndarray  # the four variances, in units of their prior scales
    nu: np.ndarray
    log_weight: np.ndarray  # this and the rest are for each yield
    weight: np.ndarray
    slope: np.ndarray  # of the log weight in its scaled score
    noise: np.ndarray
    variance: np.ndarray
    error: np.ndarray


class IndependentRoute:
    """``free`` is b; the log variance from level and noise, from slope and from bend; the logit of
    the level's share; and, if Student-t, log(ν − 1). ``scores`` are those of the weights."""

    def __init__(self, problem: Problem, chains: int, rng: np.random.Generator) -> None:
        self.problem = problem
        self.rng = rng
        self.scales = [4, 5, 7][: 2 + problem.student]
        self.partners: list[int] = []
        self.from_prior = problem.priors.u_basis * problem.priors.u_scale
        self.u_terms = (problem.terms @ self.from_prior).T
        self.squares = self.u_terms**2
        # What each part adds to the average variance when its SD equals its prior scale.
        self.unit = np.append(problem.priors.u_scale, problem.priors.sigma_e_scale) ** 2

        b = problem.least_squares()
        log_variance = np.log((problem.crop_yield - problem.terms @ b).var() + 1e-6)
        self.free = rng.normal(size=(chains, 7 + problem.student))
        self.free[:, :4] = np.append(b, log_variance) + 0.05 * self.free[:, :4]
        self.free[:, 4:6] += log_variance - 4
        self.free[:, 7:] = 0.3 * self.free[:, 7:] + 2.5
        self.scores = rng.normal(size=(chains, len(problem.terms) * problem.student))
        self.state = self.evaluate(self.free, self.scores)

    def _state(self, free: np.ndarray, scores: np.ndarray) -> _State:
        """All but the value."""
        parts = np.exp(free[:, [3, 4, 5, 3]]) / self.unit
        parts[:, ::3] *= expit(free[:, 6:7] * [1, -1])
        nu = 1 + np.exp(free[:, 7:])
        error = self.problem.crop_yield - free[:, :3] @ self.problem.terms.T
        log_weight = np.zeros_like(error)
        slope, weight = np.ones((2, *error.shape))
        if self.problem.student:
            parts[:, 3:] *= (nu - 1) / (nu + 1)  # Heavier tails need a smaller scale.
            # A rising curve near x − x²/6 skews a normal into the log of a Gamma.
            spread = scores * np.sqrt(2 / nu)
            root = np.sqrt(1 + spread * spread / 6)
            log_weight = spread - 2 * root + (2 - 2 / (3 * nu))
            slope = 1 - spread / (3 * root)
            weight = np.exp(log_weight)
        noise = parts[:, 3:] * self.unit[3] / weight
        variance = parts[:, :3] @ self.squares + noise
        value = np.zeros(len(free))
        return _State(value, parts, nu, log_weight, weight, slope, noise, variance, error)

    def evaluate(self, free: np.ndarray, scores: np.ndarray) -> _State:
        priors = self.problem.priors
        state = value, parts, nu, log_weight, weight, slope, _, variance, error = self._state(
            free, scores
        )
        value -= (((free[:, :3] - priors.b_mean) @ priors.b_to_prior.T) ** 2).sum(axis=1) / 2
        value += (np.log(parts) - parts).sum(axis=1) / 2
        value -= (np.log(variance / slope**2) + error**2 / variance).sum(axis=1) / 2
        if self.problem.student:
            half = nu[:, 0] / 2
            value += np.log(half) + free[:, 7] + half * ((log_weight - weight).sum(axis=1) - 0.2)
            value += error.shape[1] * ((half - 0.5) * np.log(half) - gammaln(half))
        return state

    def gradient(self, free: np.ndarray, scores: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        priors = self.problem.priors
        _, parts, nu, log_weight, weight, slope, noise, variance, error = self._state(free, scores)
        pull = error / variance
        d_variance = (pull * pull - 1 / variance) / 2
        d_log_parts = (1 - parts) / 2
        d_log_parts[:, :3] += d_variance @ self.squares.T * parts[:, :3]
        d_log_parts[:, 3] += np.vecdot(d_variance, noise)
        d_level, d_slope, d_bend, d_noise = d_log_parts.T[..., None]
        d_share = d_level - (d_level + d_noise) * expit(free[:, 6:7])
        d_b = (priors.b_mean - free[:, :3]) @ priors.b_to_prior.T @ priors.b_to_prior
        d_free = [d_b + pull @ self.problem.terms, d_level + d_noise, d_slope, d_bend, d_share]
        if not self.problem.student:
            return np.hstack(d_free), scores
        half = nu / 2
        d_log_weight = half * (1 - weight) - d_variance * noise
        d_nu = 1 / nu + 1 / (nu - 1) - 0.1 + 2 * d_noise / (nu**2 - 1)
        d_nu += error.shape[1] * (np.log(half) + 1 - 1 / nu - digamma(half)) / 2
        spread = scores / np.sqrt(half)
        square = 1 + spread * spread / 6
        d_spread = d_log_weight * slope - 1 / (3 * square * np.sqrt(square) * slope)
        d_nu += (log_weight - weight).sum(axis=1, keepdims=True) / 2
        d_nu -= np.vecdot(d_spread, spread)[:, None] / (2 * nu)
        d_nu += d_log_weight.sum(axis=1, keepdims=True) * 2 / (3 * nu**2)
        return np.hstack([*d_free, d_nu * (nu - 1)]), d_spread / np.sqrt(half)

    def between(self, tuning: bool) -> dict[str, np.ndarray]:
        """Draw local effects and errors from their prior, then share out what is left over."""
        seen = np.flatnonzero(self.problem.seen)
        _, parts, nu, *_, noise, variance, error = self.state
        sd = np.sqrt(parts[:, :3, None])
        loading = sd * self.u_terms
        fields = self.rng.normal(size=(len(parts), 3, len(self.problem.seen)))
        left = self.rng.normal(error, np.sqrt(noise)) - (loading * fields[..., seen]).sum(axis=1)
        fields[..., seen] += loading * (left / variance)[:, None]

        sigma_e = np.sqrt(parts[:, 3] * self.unit[3])
        draw = self.problem.in_user_units(
            self.free[:, :3], self.from_prior * sd.mT, fields, sigma_e
        )
        del draw["corr_u"]
        return draw | ({"nu": nu[:, 0]} if self.problem.student else {})

    def learn(self) -> None:
        """This route has no guide."""
