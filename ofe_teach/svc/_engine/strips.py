"""The spatial model when each column of the lattice has one rate.

The three local effects then reach the yields only through their sum, one field with covariance
``along ⊗ K``, where ``K = across ∘ (X V Xᵀ)`` has a row for each strip. The sampler moves that
field's standard scores: its distance from its approximate conditional mean, in approximate
conditional SDs. Prior, likelihood and Jacobian are exact, so the approximation costs only speed.
"""

from math import log, sqrt
from typing import Any, NamedTuple

import numpy as np

from ofe_teach import kronecker
from ofe_teach._compile import fast
from ofe_teach.svc._engine.lattice import (
    Axis,
    Lattice,
    ar1_times,
    likelihood,
    pilot,
    sum_of_logs,
    wave_precision,
)
from ofe_teach.svc._engine.problem import Hyper, StandardPriors, b_prior, hyper_prior, unpack


def has_strips(lattice: Lattice) -> bool:
    """Whether all the observed cells of each column share a rate."""
    col = lattice.observed % lattice.shape[1]
    return len(set(zip(col, lattice.problem.rate, strict=True))) == len(set(col))


class _Strips(NamedTuple):
    crop_yield: np.ndarray
    terms: np.ndarray  # X: one row a strip
    yield_waves: np.ndarray  # the pilot's working yields, as waves along each strip
    along: Axis
    priors: StandardPriors


class _StripState(NamedTuple):
    """The field at one position, with the steps towards it that its gradient needs."""

    hyper: Hyper
    response: np.ndarray  # X b
    loading: np.ndarray  # X L: how each strip's rate weighs the three fields
    across: np.ndarray  # correlation between strips
    values: np.ndarray  # eigenvalues of K
    vectors: np.ndarray
    signal: np.ndarray  # this and the next two are indexed by wave and eigenvector
    scores: np.ndarray
    sd: np.ndarray
    rotated: np.ndarray  # the field is rotated @ vectors.T


class StripDensity:
    def __init__(self, lattice: Lattice) -> None:
        self.lattice, self.pilot, (rows, cols) = lattice, pilot(lattice), lattice.shape
        terms = np.tile([1.0, 0, 0], (cols, 1))
        terms[lattice.observed % cols] = lattice.problem.terms
        working_yield = self.pilot.working_yield + (terms - lattice.terms) @ self.pilot.b
        waves = lattice.along.waves @ working_yield
        self.data = _Strips(lattice.crop_yield, terms, waves, lattice.along, lattice.problem.priors)
        self.size = 3 + len(self.pilot.free) + rows * cols

    def start(self, rng: np.random.Generator) -> np.ndarray:
        return self.pilot.start(self.size, rng)

    def __call__(self, position: np.ndarray) -> tuple[float, np.ndarray]:
        return _log_density(position.copy(), self.data)  # nutpie's array may be read-only

    def record(self, position: np.ndarray, rng: np.random.Generator) -> dict[str, Any]:
        """Draw three fields from their prior, then correct them so that they give this sum."""
        state, (rows, cols) = _state(position.copy(), self.data), self.lattice.shape
        along = kronecker.ar1_cholesky(state.hyper.rho_along, rows)
        across = kronecker.ar1_cholesky(state.hyper.rho_across, cols)
        fields = along @ rng.normal(size=(3, rows, cols)) @ across.T
        loading = np.ascontiguousarray(state.loading.T)[:, None, :]
        shortfall = state.rotated - (loading * fields).sum(axis=0) @ state.vectors
        fields += (loading * (shortfall / state.values @ state.vectors.T)) @ state.across
        return self.lattice.draw(position[:3], state.hyper, fields)


@fast
def _state(position: np.ndarray, data: _Strips) -> _StripState:
    rows, cols = data.crop_yield.shape
    hyper = unpack(position, data.priors)
    loading = data.terms @ hyper.factor
    covariance, across = loading @ loading.T, np.empty((cols, cols))
    response, residual = np.zeros(cols), data.yield_waves.copy()
    for i in range(cols):
        correlation = 1.0
        for j in range(i, cols):
            across[i, j] = across[j, i] = correlation
            covariance[i, j] = covariance[j, i] = covariance[i, j] * correlation
            correlation *= hyper.rho_across
        for k in range(3):
            response[i] += data.terms[i, k] * position[k]
        residual[0, i] -= sqrt(rows) * response[i]  # a constant is all in the flat wave
    values, vectors = np.linalg.eigh(covariance)

    signal = residual @ vectors
    scores = position[-rows * cols :].reshape(rows, cols) @ vectors
    along, _ = wave_precision(data.along, hyper.rho_along)
    sd, weights = np.empty((rows, cols)), np.empty((rows, cols))
    for i in range(rows):
        for j in range(cols):
            sd[i, j] = sqrt(values[j] / (along[i] + hyper.information * values[j]))
            weights[i, j] = sd[i, j] * (hyper.information * sd[i, j] * signal[i, j] + scores[i, j])
    rotated = data.along.waves.T @ weights
    return _StripState(
        hyper, response, loading, across, values, vectors, signal, scores, sd, rotated
    )


@fast
def _log_density(position: np.ndarray, data: _Strips) -> tuple[float, np.ndarray]:
    state, (rows, cols) = _state(position, data), data.crop_yield.shape
    hyper, response, _, _, values, vectors, signal, scores, sd, rotated = state
    rho, gradient = hyper.rho_along, np.empty(len(position))

    mean = rotated @ vectors.T
    for i in range(rows):
        for j in range(cols):
            mean[i, j] += response[j]
    value, d_mean, d_sigma, d_nu = likelihood(data.crop_yield, mean, hyper)
    b_value, d_b = b_prior(position, data.priors)
    value += b_value + sum_of_logs(sd)

    # The prior: each column of `rotated` is an AR1 series, whose variance is an eigenvalue.
    weighted, weighted_slope = ar1_times(rotated, rho)
    d_rotated = d_mean @ vectors
    turning = d_rotated.T @ rotated
    value -= (rows - 1) * cols * log(1 - rho**2) / 2
    d_along, d_values = (rows - 1) * cols * rho / (1 - rho**2), np.empty(cols)
    for j in range(cols):
        form = 0.0
        for i in range(rows):
            form += rotated[i, j] * weighted[i, j] / values[j]
            d_along -= rotated[i, j] * weighted_slope[i, j] / (2 * values[j])
            d_rotated[i, j] -= weighted[i, j] / values[j]
        value -= (form + rows * log(values[j])) / 2
        d_values[j] = (form - rows) / (2 * values[j])

    # The chain rule, back through _state from its last line to its first.
    along, along_slope = wave_precision(data.along, rho)
    d_weights = data.along.waves @ d_rotated
    d_signal, d_scores, d_information = np.empty((rows, cols)), np.empty((rows, cols)), 0.0
    for i in range(rows):
        for j in range(cols):
            d_scores[i, j] = d_weights[i, j] * sd[i, j]
            d_signal[i, j] = d_scores[i, j] * sd[i, j] * hyper.information
            d_log_gain = d_signal[i, j] * signal[i, j]
            d_precision = -(sd[i, j] ** 2) * (d_log_gain + (d_scores[i, j] * scores[i, j] + 1) / 2)
            d_information += d_log_gain / hyper.information + d_precision
            d_along += d_precision * along_slope[i] / values[j]
            d_values[j] -= d_precision * along[i] / values[j] ** 2
    turning += signal.T @ d_signal + scores.T @ d_scores
    d_factor, d_across = _through_eigenvectors(state, data.terms, d_values, turning)

    d_position, head = d_scores @ vectors.T, len(position) - rows * cols
    for j in range(cols):
        d_response = 0.0
        for i in range(rows):
            d_response += d_mean[i, j]
            gradient[head + i * cols + j] = d_position[i, j]
        for k in range(cols):
            d_response -= sqrt(rows) * vectors[j, k] * d_signal[0, k]
        for k in range(3):
            d_b[k] += d_response * data.terms[j, k]
    gradient[0], gradient[1], gradient[2] = d_b[0], d_b[1], d_b[2]
    slope = Hyper(d_factor, d_along, d_across, d_sigma, d_nu, d_information)
    return value + hyper_prior(position, hyper, slope, data.priors, gradient), gradient


@fast
def _through_eigenvectors(
    state: _StripState, terms: np.ndarray, d_values: np.ndarray, turning: np.ndarray
) -> tuple[np.ndarray, float]:
    """Derivatives in L and ρ across, given that ``turning`` is ``vectors.T @ d_vectors``."""
    cols, values = len(terms), state.values
    d_k = np.zeros((cols, cols))
    for i in range(cols):
        d_k[i, i] = d_values[i]
        for j in range(i):
            if values[i] - values[j] > 1e-12 * values[-1]:
                turn = (turning[j, i] - turning[i, j]) / (2 * (values[i] - values[j]))
                d_k[i, j] = d_k[j, i] = turn
    d_k = state.vectors @ d_k @ state.vectors.T

    d_loading, d_log_across = np.zeros((cols, 3)), 0.0
    for i in range(cols):
        for j in range(cols):
            for k in range(3):
                part = d_k[i, j] * state.across[i, j] * state.loading[j, k]
                d_loading[i, k] += 2 * part
                d_log_across += abs(i - j) * part * state.loading[i, k]
    return terms.T @ d_loading, d_log_across / state.hyper.rho_across
