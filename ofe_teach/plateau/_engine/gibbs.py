"""The sampler behind ``fit``. Each step leaves the posterior unchanged, and none needs tuning.

Everything is in standard units. Field 0 belongs to the line and field 1 to the plateau. A
Student-t error is a normal error whose precision, the cell's ``weight``, is drawn from a gamma.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.random import Generator

from ofe_teach._chains import Run
from ofe_teach._compile import exact, finite
from ofe_teach.plateau import model as prior
from ofe_teach.plateau._engine.cells import draw_pair, reflect_pair
from ofe_teach.plateau._engine.spatial import Table, apart, roughness, row_times, tabulate, times

MAPS = ["intercept", "plateau"]


class Data(NamedTuple):
    crop_yield: np.ndarray
    seen: np.ndarray
    terms: np.ndarray  # (2, cell): ones, and the rates
    q_terms: np.ndarray  # (point, 2, cell): each of the table's matrices, applied to the terms
    student: bool
    priors: prior.Priors


class State(NamedTuple):
    coefficients: np.ndarray  # mean height of the line, mean plateau, slope
    fields: np.ndarray  # (2, cell): departures from those means
    sigma: np.ndarray  # SD of each field
    point: np.ndarray  # each field's place on the table's grid
    noise: np.ndarray  # sigma_e, nu


def sample(problem: prior.Problem, thin: int, extend: bool, run: Run) -> None:
    """Fill ``run.kept``."""
    rng = np.random.default_rng(run.seed)
    table = tabulate(problem.trial, problem.covariance)
    with run.compiling():
        data = prepare(table, problem)
        states = [start(table, data, rng) for _ in range(run.chains)]
        advance(states[0], table, data, rng, 0)
    for state in states:
        advance(state, table, data, rng, run.tune * thin)

    reach = "length" if problem.covariance == "exponential" else "rho"
    for stretch in run.stretches(MAPS, extend):
        for draw in stretch:
            run.progress.show(f"Sampling{' for longer' * (run.length > 1)}: {draw / run.draws:.0%}")
            for chain, state in enumerate(states):
                advance(state, table, data, rng, thin * run.length)
                (*means, slope), (sigma_e, nu) = state.coefficients, state.noise
                kept = problem.in_user_units(means, slope, state.sigma, sigma_e, state.fields)
                for name in MAPS:  # Most of the memory: seven digits are plenty.
                    kept[name] = kept[name].astype(np.float32)
                kept[f"{reach}_a"], kept[f"{reach}_p"] = table.grid[state.point]
                run.keep(chain, draw, kept | {"nu": nu} if data.student else kept)


def prepare(table: Table, problem: prior.Problem) -> Data:
    terms = np.array([np.ones(len(problem.rate)), problem.rate])
    q_terms = np.array([times(table, np.full(2, k), terms) for k in range(len(table.grid))])
    return Data(problem.crop_yield, problem.seen, terms, q_terms, problem.student, problem.priors)


def start(table: Table, data: Data, rng: Generator) -> State:
    """Smooth priors, and fields through the yields, with a slope and join that differ by chain."""
    rate, points, sharing = data.terms[1], len(table.grid), data.priors.sharing
    slope, join = rng.uniform(0.5, 1.5), rng.uniform(0.25, 1.5) * rate.max()
    plateau = data.crop_yield + data.seen * slope * np.maximum(join - rate, 0)
    return State(
        coefficients=np.array([plateau.mean() - slope * join, plateau.mean(), slope]),
        fields=np.array([plateau - plateau.mean()] * 2),
        sigma=rng.uniform(0.5, 1.5, 2 // sharing).repeat(sharing),
        point=rng.integers(3 * points // 5, 4 * points // 5, 2 // sharing).repeat(sharing),
        noise=np.array([rng.uniform(0.2, 0.6), rng.uniform(3, 10)]),
    )


@exact
def advance(state: State, table: Table, data: Data, rng: Generator, sweeps: int) -> None:
    """Change ``state`` in place."""
    for _ in range(sweeps):
        weight = _update_noise(state, data, rng)
        for turn in range(4):
            _update_cells(state, table, data, weight, rng, turn == 0)
            for j in range(0 if turn == 3 else 2, 3):
                _update_coefficient(j, state, data, rng)
        _update_covariances(state, table, data, _slide(state, table, data, rng), rng)
        _move_with_fields(state, data, weight, rng)
        _stretch_noise(state, table, data, rng)  # Last, since it leaves the weights behind.


@finite
def _residuals(coefficients: np.ndarray, fields: np.ndarray, data: Data) -> np.ndarray:
    (height, level, slope), residuals = coefficients, data.crop_yield.copy()
    for i in range(len(residuals)):
        residuals[i] -= min(height + slope * data.terms[1, i] + fields[0, i], level + fields[1, i])
    return residuals


@exact
def _update_noise(state: State, data: Data, rng: Generator) -> np.ndarray:
    """Metropolis steps for σe and ν with the weights integrated out; then the weights."""
    squares = data.seen * _residuals(state.coefficients, state.fields, data) ** 2
    count, (sigma_e, nu) = data.seen.sum(), state.noise
    current = _log_noise(sigma_e, nu, squares, count, data.student)
    for _ in range(3):
        step = rng.standard_normal() * min(11 / math.sqrt(count), 1)
        new_nu = prior.NU_LEAST + (nu - prior.NU_LEAST) * math.exp(step) if data.student else nu
        # Heavier tails go with a smaller scale, so the two move together.
        step = rng.standard_normal() * 1.8 / math.sqrt(count) + 0.8 * (1 / nu - 1 / new_nu)
        proposed = _log_noise(sigma_e * math.exp(step), new_nu, squares, count, data.student)
        if current - proposed < rng.standard_exponential():
            sigma_e, nu, current = sigma_e * math.exp(step), new_nu, proposed
    state.noise[0], state.noise[1] = sigma_e, nu
    if not data.student:
        return data.seen / sigma_e**2
    return data.seen * rng.chisquare(nu + 1, len(squares)) / (nu * sigma_e**2 + squares)


@exact
def _log_noise(sigma_e: float, nu: float, squares: np.ndarray, count: int, student: bool) -> float:
    """The log posterior of log σe and log(ν − 2)."""
    total = (prior.NOISE_SHAPE - count) * math.log(sigma_e) - prior.NOISE_RATE * sigma_e
    if not student:
        return total - squares.sum() / (2 * sigma_e**2)
    total += math.log(nu * (nu - prior.NU_LEAST)) - prior.NU_RATE * nu
    total += count * (math.lgamma((nu + 1) / 2) - math.lgamma(nu / 2) - math.log(nu) / 2)
    product, scale = 1.0, 1 / (nu * sigma_e**2)
    for square in squares:  # Logarithms are slow, so take few.
        product *= 1 + square * scale
        if product > 1e100:
            total, product = total - (nu + 1) / 2 * math.log(product), 1.0
    return total - (nu + 1) / 2 * math.log(product)


@finite
def _update_cells(
    state: State, table: Table, data: Data, weight: np.ndarray, rng: Generator, draw: bool
) -> None:
    """Given its neighbours, draw each cell's line and plateau; or else reflect them."""
    (height, level, slope), fields, (k, m) = state.coefficients, state.fields, state.point
    q_u, q_v, columns, own = table.entries[k], table.entries[m], table.columns, table.variances
    (sd_u, sd_v), r, crop_yield = state.sigma, data.priors.correlation, data.crop_yield
    for i, rate in enumerate(data.terms[1]):
        pair = height + slope * rate + fields[0, i], level + fields[1, i]
        pulls = row_times(q_u, q_v, columns, fields, i)
        means = pair[0] - pulls[0] * own[k, i], pair[1] - pulls[1] * own[m, i]
        variances = sd_u**2 * own[k, i], sd_v**2 * own[m, i]
        if draw:
            moved = draw_pair(rng, means, variances, r, crop_yield[i], weight[i])
        else:
            moved = reflect_pair(rng, pair, means, variances, r, crop_yield[i], weight[i])
        fields[0, i] += moved[0] - pair[0]
        fields[1, i] += moved[1] - pair[1]


@exact
def _update_coefficient(j: int, state: State, data: Data, rng: Generator) -> None:
    """Trade a coefficient against its field, so that no line or plateau moves: a centred step."""
    f, t = (0, 1) if j == 2 else (j, 0)  # its field and its term
    r, scale = data.priors.correlation, data.priors.sds[j]
    q_term, variance = data.q_terms[state.point[f], t], state.sigma[f] ** 2 * (1 - r**2)
    precision = q_term @ data.terms[t] / variance + scale**-2
    pull = (q_term @ state.fields[f] - r * (q_term @ state.fields[1 - f])) / variance
    step = (pull - state.coefficients[j] / scale**2) / precision
    # The slope is reflected, as the cells are.
    step += step if j == 2 else rng.standard_normal() / math.sqrt(precision)
    if j < 2 or state.coefficients[j] + step > 0:
        state.coefficients[j] += step
        for i in range(len(q_term)):
            state.fields[f, i] -= step * data.terms[t, i]


@exact
def _slide(state: State, table: Table, data: Data, rng: Generator) -> np.ndarray:
    """Move every join at once, and keep each fitted yield. Returns the fields' roughness."""
    r, residuals = data.priors.correlation, _residuals(state.coefficients, state.fields, data)
    rough = roughness(table, state.point, state.fields, r)
    for _ in range(2):
        size, moved = 0.5 * 20 ** -rng.random(), state.coefficients.copy()
        moved[1] += size * rng.standard_normal()
        moved[2] += 0.3 * size * rng.standard_normal()
        shift = _residuals(moved, state.fields, data) - residuals
        new_rough = roughness(table, state.point, state.fields + shift, r)
        lost = _log_coefficients(state.coefficients, data) - _log_coefficients(moved, data)
        if lost + (new_rough - rough) @ state.sigma**-2 / 2 < rng.standard_exponential():
            state.coefficients[1], state.coefficients[2], rough = moved[1], moved[2], new_rough
            np.add(state.fields, shift, state.fields)
    return rough


@exact
def _update_covariances(
    state: State, table: Table, data: Data, rough: np.ndarray, rng: Generator
) -> None:
    """Given the fields: ρ together with the SD that keeps uᵀQu / σ² the same; then the SD."""
    sharing, new_points = data.priors.sharing, state.point.copy()
    for f in range(0, 2, sharing):
        step = (1 + int(8 * rng.random())) * (1 if rng.random() < 0.5 else -1)
        new_points[f] = new_points[f + sharing - 1] = (state.point[f] + step) % len(table.grid)
    new_rough = roughness(table, new_points, state.fields, data.priors.correlation)
    for f in range(0, 2, sharing):
        point, new_point, sigma = state.point[f], new_points[f], state.sigma[f]
        form, count = rough[f : f + sharing].sum(), sharing * len(data.seen)
        ratio = math.sqrt(new_rough[f : f + sharing].sum() / form)
        gain = table.log_prior[new_point] - table.log_prior[point] - count * math.log(ratio)
        gain += sharing * (table.log_root[new_point] - table.log_root[point])
        if _log_sd(sigma) - _log_sd(sigma * ratio) - gain < rng.standard_exponential():
            point, sigma, form = new_point, sigma * ratio, form * ratio**2
        new_sigma = math.sqrt(form / rng.chisquare(count))
        if _log_sd(sigma) - _log_sd(new_sigma) < rng.standard_exponential():
            sigma = new_sigma
        state.point[f : f + sharing], state.sigma[f : f + sharing] = point, sigma


@exact
def _move_with_fields(state: State, data: Data, weight: np.ndarray, rng: Generator) -> None:
    """Non-centred steps, of any size, which free a field that the yields say little about."""
    current, sharing = _log_given_shapes(state, data, weight), data.priors.sharing
    for j in range(3 + 2 // sharing):
        step = rng.standard_normal() * 100 ** -rng.random()
        _nudge(j, step, state, sharing)
        proposed = _log_given_shapes(state, data, weight)
        if current - proposed < rng.standard_exponential():
            current = proposed
        else:
            _nudge(j, -step, state, sharing)


@exact
def _nudge(j: int, step: float, state: State, sharing: int) -> None:
    """Shift one of the three coefficients, or stretch an SD with its fields."""
    if j < 3:
        state.coefficients[j] += step
    else:
        for f in range(j - 3, j - 3 + sharing):
            state.sigma[f] *= math.exp(step)
            np.multiply(state.fields[f], math.exp(step), state.fields[f])


@exact
def _stretch_noise(state: State, table: Table, data: Data, rng: Generator) -> None:
    """Scale σe and every residual by one factor, which is normal but for the prior's power."""
    residuals = data.seen * _residuals(state.coefficients, state.fields, data)
    way = apart(np.zeros_like(state.fields) + residuals, data.priors.correlation)
    product, fields = times(table, state.point, way), apart(state.fields, data.priors.correlation)
    pull, precision = -prior.NOISE_RATE * state.noise[0], 0.0
    for f in range(2):
        pull += product[f] @ fields[f] / state.sigma[f] ** 2
        precision += product[f] @ way[f] / state.sigma[f] ** 2
    step = pull / precision + rng.standard_normal() / math.sqrt(precision)
    if step > -1 and rng.random() < (1 + step) ** (prior.NOISE_SHAPE - 1):
        state.noise[0] *= 1 + step
        np.add(state.fields, -step * residuals, state.fields)


@exact
def _log_given_shapes(state: State, data: Data, weight: np.ndarray) -> float:
    """The log posterior of the coefficients and log SDs, given each field divided by its SD."""
    total = (_log_sd(state.sigma[0]) + _log_sd(state.sigma[1])) / data.priors.sharing
    misfit = weight @ _residuals(state.coefficients, state.fields, data) ** 2
    return total + _log_coefficients(state.coefficients, data) - misfit / 2


@exact
def _log_coefficients(coefficients: np.ndarray, data: Data) -> float:
    (height, level, slope), sds = coefficients, data.priors.sds
    squares = (height / sds[0]) ** 2 + (level / sds[1]) ** 2 + (slope / sds[2]) ** 2
    return -squares / 2 if slope > 0 else -math.inf


@exact
def _log_sd(sigma: float) -> float:
    """The prior of log σ."""
    return math.log(sigma) - (sigma / prior.FIELD_SD) ** 2 / 2
