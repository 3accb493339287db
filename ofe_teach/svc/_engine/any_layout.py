"""The spatial model for any layout of rates.

The local effects are ``L`` times three independent AR1 × AR1 fields, each written as cosine waves.
The sampler moves standard scores of those waves. ``L`` is triangular, so the first field carries
the level, which is nearly all that the data know: it is centred on what the other two leave
unexplained. Prior, likelihood and Jacobian are exact, so the approximation costs only speed.

A position starts with the field-wide averages of the coefficients, which the data pin down. That
leaves each field's own average to its prior, and ``b`` follows from the two.
"""

from math import log, sqrt
from typing import Any, NamedTuple

import numpy as np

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


class _Cells(NamedTuple):
    crop_yield: np.ndarray
    terms: np.ndarray  # (3, rows, columns), like every array of three fields here
    moments: np.ndarray  # mean products of the terms, over the observed cells
    working_yield: np.ndarray  # this and the next two are the pilot's
    level: np.ndarray
    information: float
    along: Axis
    across: Axis
    priors: StandardPriors


class _CellState(NamedTuple):
    """The fields at one position, with the steps towards them that their gradient needs."""

    hyper: Hyper
    b: np.ndarray
    loading: np.ndarray  # how each cell's rate weighs the three fields
    strength: np.ndarray  # the mean square of each field's loading
    sd: np.ndarray  # of each wave, given the data
    signal: np.ndarray  # waves of what is left for the first field to explain
    fields: np.ndarray
    averages: np.ndarray  # of each field
    mean: np.ndarray  # of each cell's yield


class AnyLayoutDensity:
    def __init__(self, lattice: Lattice) -> None:
        self.lattice, self.pilot, problem = lattice, pilot(lattice), lattice.problem
        self.data = _Cells(
            crop_yield=lattice.crop_yield,
            terms=np.ascontiguousarray(np.moveaxis(lattice.terms, 2, 0)),
            moments=problem.terms.T @ problem.terms / len(problem.terms),
            working_yield=self.pilot.working_yield,
            level=self.pilot.level - self.pilot.level.mean(),
            information=self.pilot.information,
            along=lattice.along,
            across=lattice.across,
            priors=problem.priors,
        )
        self.size = 3 + len(self.pilot.free) + lattice.terms.size

    def start(self, rng: np.random.Generator) -> np.ndarray:
        return self.pilot.start(self.size, rng)

    def __call__(self, position: np.ndarray) -> tuple[float, np.ndarray]:
        return _log_density(position.copy(), self.data)  # nutpie's array may be read-only

    def record(self, position: np.ndarray, rng: np.random.Generator) -> dict[str, Any]:
        state = _state(position.copy(), self.data)
        return self.lattice.draw(state.b, state.hyper, state.fields)


@fast
def _to_waves(field: np.ndarray, data: _Cells) -> np.ndarray:
    return data.along.waves @ field @ data.across.waves.T


@fast
def _from_waves(waves: np.ndarray, data: _Cells) -> np.ndarray:
    return data.along.waves.T @ waves @ data.across.waves


@fast
def _state(position: np.ndarray, data: _Cells) -> _CellState:
    shape, (rows, cols) = data.terms.shape, data.level.shape
    hyper, scores = unpack(position, data.priors), position[-3 * rows * cols :]
    factor, information = hyper.factor, hyper.information
    along, _ = wave_precision(data.along, hyper.rho_along)
    across, _ = wave_precision(data.across, hyper.rho_across)
    loading = (factor.T @ data.terms.reshape(3, -1)).reshape(shape)
    squares = factor.T @ data.moments @ factor

    b, strength, averages = position[:3].copy(), np.empty(3), np.empty(3)
    sd, waves, fields = np.empty(shape), np.empty(shape), np.empty(shape)
    for k in range(3):
        strength[k], known = squares[k, k], information if k == 0 else data.information
        for i in range(rows):
            for j in range(cols):
                informed = known * strength[k] if i + j > 0 else 0.0
                sd[k, i, j] = 1 / sqrt(along[i] * across[j] + informed)
                waves[k, i, j] = sd[k, i, j] * scores[(k * rows + i) * cols + j]
        averages[k] = waves[k, 0, 0] / sqrt(rows * cols)
        for term in range(3):
            b[term] -= factor[term, k] * averages[k]

    second, third = _from_waves(waves[1], data), _from_waves(waves[2], data)
    mean, left = np.empty((rows, cols)), np.empty((rows, cols))
    for i in range(rows):
        for j in range(cols):
            fields[1, i, j], fields[2, i, j] = second[i, j], third[i, j]
            mean[i, j] = b[0] + b[1] * data.terms[1, i, j] + b[2] * data.terms[2, i, j]
            mean[i, j] += loading[1, i, j] * second[i, j] + loading[2, i, j] * third[i, j]
            # The first field also tilts the response a little; the pilot's level says how much.
            tilt = (loading[0, i, j] / factor[0, 0] - 1) * data.level[i, j]
            left[i, j] = data.working_yield[i, j] - mean[i, j] - tilt
            left[i, j] -= loading[0, i, j] * averages[0]

    signal = _to_waves(left, data)
    signal[0, 0] = 0
    for i in range(rows):
        for j in range(cols):
            waves[0, i, j] += factor[0, 0] * information * sd[0, i, j] ** 2 * signal[i, j]
    first = _from_waves(waves[0], data)
    for i in range(rows):
        for j in range(cols):
            fields[0, i, j] = first[i, j]
            mean[i, j] += loading[0, i, j] * first[i, j]
    return _CellState(hyper, b, loading, strength, sd, signal, fields, averages, mean)


@fast
def _field_prior(fields: np.ndarray, hyper: Hyper) -> tuple[float, np.ndarray, float, float]:
    """Log density of three AR1 × AR1 fields, and its derivatives in them and in each ρ."""
    (_, rows, cols), along, across = fields.shape, hyper.rho_along, hyper.rho_across
    steps_along, steps_across = 3 * (rows - 1) * cols, 3 * rows * (cols - 1)
    value = -(steps_along * log(1 - along**2) + steps_across * log(1 - across**2)) / 2
    d_along = steps_along * along / (1 - along**2)
    d_across = steps_across * across / (1 - across**2)
    d_fields = np.empty(fields.shape)
    for k in range(3):
        by_along, along_slope = ar1_times(fields[k], along)
        by_across, across_slope = ar1_times(fields[k].T, across)
        by_both, _ = ar1_times(by_across.T, along)
        for i in range(rows):
            for j in range(cols):
                value -= fields[k, i, j] * by_both[i, j] / 2
                d_fields[k, i, j] = -by_both[i, j]
                d_along -= along_slope[i, j] * by_across[j, i] / 2
                d_across -= by_along[i, j] * across_slope[j, i] / 2
    return value, d_fields, d_along, d_across


@fast
def _log_density(position: np.ndarray, data: _Cells) -> tuple[float, np.ndarray]:
    hyper, b, loading, strength, sd, signal, fields, averages, mean = _state(position, data)
    (rows, cols), gradient = data.level.shape, np.empty(len(position))
    factor, information, head = hyper.factor, hyper.information, len(position) - 3 * rows * cols

    value, d_mean, d_sigma, d_nu = likelihood(data.crop_yield, mean, hyper)
    prior, d_fields, d_along, d_across = _field_prior(fields, hyper)
    b_value, d_b = b_prior(b, data.priors)
    value += prior + b_value + sum_of_logs(sd)

    # The chain rule, back through _state from its last line to its first.
    for i in range(rows):
        for j in range(cols):
            d_fields[0, i, j] += d_mean[i, j] * loading[0, i, j]
    d_first, d_signal = _to_waves(d_fields[0], data), np.empty((rows, cols))
    for i in range(rows):
        for j in range(cols):
            d_signal[i, j] = factor[0, 0] * information * sd[0, i, j] ** 2 * d_first[i, j]
    d_signal[0, 0] = 0

    d_left, d_loading = _from_waves(d_signal, data), np.empty(fields.shape)
    d_first_average = d_level_sd = 0.0
    for i in range(rows):
        for j in range(cols):
            d_rest, guess = d_mean[i, j] - d_left[i, j], data.level[i, j] / factor[0, 0]
            for k in range(3):
                d_b[k] += d_rest * data.terms[k, i, j]
            for k in range(1, 3):
                d_fields[k, i, j] += d_rest * loading[k, i, j]
                d_loading[k, i, j] = d_rest * fields[k, i, j]
            d_loading[0, i, j] = d_mean[i, j] * fields[0, i, j]
            d_loading[0, i, j] -= d_left[i, j] * (guess + averages[0])
            d_first_average -= d_left[i, j] * loading[0, i, j]
            d_level_sd += d_left[i, j] * loading[0, i, j] * guess + d_signal[i, j] * signal[i, j]
    d_factor = data.terms.reshape(3, -1) @ d_loading.reshape(3, -1).T
    d_factor[0, 0] += d_level_sd / factor[0, 0]

    along, along_slope = wave_precision(data.along, hyper.rho_along)
    across, across_slope = wave_precision(data.across, hyper.rho_across)
    d_information, weighted_factor = 0.0, data.moments @ factor
    for k in range(3):
        d_waves = d_first if k == 0 else _to_waves(d_fields[k], data)
        d_average, d_informed = d_first_average * (k == 0), 0.0
        for term in range(3):
            d_average -= d_b[term] * factor[term, k]
        d_waves[0, 0] += d_average / sqrt(rows * cols)
        for i in range(rows):
            for j in range(cols):
                index = head + (k * rows + i) * cols + j
                gradient[index] = d_waves[i, j] * sd[k, i, j]
                d_log_gain = d_signal[i, j] * signal[i, j] if k == 0 else 0.0
                d_log_variance = d_log_gain + (gradient[index] * position[index] + 1) / 2
                d_precision = -(sd[k, i, j] ** 2) * d_log_variance
                d_along += d_precision * along_slope[i] * across[j]
                d_across += d_precision * along[i] * across_slope[j]
                d_informed += d_precision if i + j > 0 else 0.0
                d_information += d_log_gain / information
        d_information += d_informed * strength[k] if k == 0 else 0.0
        known = information if k == 0 else data.information
        for term in range(3):
            d_factor[term, k] += 2 * d_informed * known * weighted_factor[term, k]
            d_factor[term, k] -= d_b[term] * averages[k]
        gradient[k] = d_b[k]

    slope = Hyper(d_factor, d_along, d_across, d_sigma, d_nu, d_information)
    return value + hyper_prior(position, hyper, slope, data.priors, gradient), gradient
