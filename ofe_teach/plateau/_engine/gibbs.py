"""The sampler behind ``fit``. Each step leaves the posterior unchanged, and none needs tuning.

Everything is in standard units. Field 0 belongs to the line and field 1 to the plateau. A
Student-t error is a normal error whose precision, the cell's ``weight``, is drawn from a gamma.
"""

import math
from typing import NamedTuple

import numpy as np

from ofe_teach._chains import Run
from ofe_teach._compile import exact, finite
from ofe_teach.plateau import model as prior
from ofe_teach.plateau._engine.cells import draw_pair, reflect
from ofe_teach.plateau._engine.spatial import Table, earlier, later, quadratic_form, tabulate, times


class Data(NamedTuple):
    """The cells in the order of the table, whose matrices are applied to 1 and the rate once."""

    crop_yield: np.ndarray
    seen: np.ndarray
    terms: np.ndarray  # (2, cell): ones, and the rates
    q_terms: np.ndarray  # (point, 2, cell)
    student: bool


class State(NamedTuple):
    coefficients: np.ndarray  # mean height of the line, mean plateau, slope
    fields: np.ndarray  # (2, cell): departures from those means
    sigma: np.ndarray  # SD of each field
    point: np.ndarray  # each field's place on the table's grid
    noise: np.ndarray  # sigma_e, nu


def sample(problem: prior.Problem, covariance: str, student: bool, thin: int, run: Run) -> None:
    """Fill ``run.kept``, one chain after another."""
    rng, table = np.random.default_rng(run.seed), tabulate(problem.trial, covariance)
    data = prepare(table, problem.crop_yield, problem.rate, problem.seen, student)
    states = [start(table, data, rng) for _ in range(run.chains)]
    with run.compiling():
        advance(states[0], table, data, rng, 0)

    places = np.argsort(table.order)
    reach = "length" if covariance == "exponential" else "rho"
    for chain, state in enumerate(states):
        for draw in range(-run.tune, run.draws):
            done = chain + (run.tune + draw) / (run.tune + run.draws)
            run.progress.show(f"Sampling: {done / run.chains:.0%}")
            advance(state, table, data, rng, thin)
            if draw < 0:
                continue
            (*means, slope), (sigma_e, nu) = state.coefficients, state.noise
            fields = state.fields[:, places]
            kept = problem.in_user_units(means, slope, state.sigma, sigma_e, fields)
            for name in ("intercept", "plateau"):  # Most of the memory: seven digits are plenty.
                kept[name] = kept[name].astype(np.float32)
            kept[f"{reach}_a"], kept[f"{reach}_p"] = table.grid[state.point]
            run.keep(chain, draw, kept | {"nu": nu} if student else kept)


def prepare(
    table: Table, crop_yield: np.ndarray, rate: np.ndarray, seen: np.ndarray, student: bool
) -> Data:
    terms = np.array([np.ones(len(rate)), rate[table.order]])
    q_terms = np.array([[times(q, table.starts, term) for term in terms] for q in table.entries])
    return Data(crop_yield[table.order], seen[table.order], terms, q_terms, student)


def start(table: Table, data: Data, rng: np.random.Generator) -> State:
    """Smooth priors, and fields through the yields, with a slope and join that differ by chain.

    From a rough plateau that few cells reach, a chain can take thousands of sweeps to escape.
    """
    rate = data.terms[1]
    slope, join = rng.uniform(0.5, 1.5), rng.uniform(0.25, 0.65) * rate.max()
    plateau = data.crop_yield + data.seen * slope * np.maximum(join - rate, 0)
    level, points = plateau.mean(), len(table.grid)
    return State(
        coefficients=np.array([level - slope * join, level, slope]),
        fields=np.array([plateau - level] * 2),
        sigma=rng.uniform(0.5, 1.5, 2),
        point=rng.integers(3 * points // 5, 4 * points // 5, 2),
        noise=np.array([rng.uniform(0.2, 0.6), rng.uniform(3, 10)]),
    )


@exact
def advance(state: State, table: Table, data: Data, rng: np.random.Generator, sweeps: int) -> None:
    """Change ``state`` in place."""
    for _ in range(sweeps):
        weight = _update_noise(state, data, rng)
        _draw_cells(state, table, data, weight, rng)
        for f in range(2):
            _reflect_cells(f, state, table, data, weight, rng)
        _update_coefficient(2, state, data, rng)
        for f in range(2):
            _update_coefficient(f, state, data, rng)
            _update_covariance(f, state, table, rng)
        _move_with_fields(state, data, weight, rng)


@exact
def _update_noise(state: State, data: Data, rng: np.random.Generator) -> np.ndarray:
    """Metropolis steps for σe and ν with the weights integrated out; then the weights."""
    (height, level, slope), fields = state.coefficients, state.fields
    mean = np.minimum(height + slope * data.terms[1] + fields[0], level + fields[1])
    squares = data.seen * (data.crop_yield - mean) ** 2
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
    return data.seen * rng.chisquare(nu + 1, len(mean)) / (nu * sigma_e**2 + squares)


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


@exact
def _draw_cells(
    state: State, table: Table, data: Data, weight: np.ndarray, rng: np.random.Generator
) -> None:
    (height, level, slope), u, v = state.coefficients, state.fields[0], state.fields[1]
    q_u, q_v, starts = table.entries[state.point[0]], table.entries[state.point[1]], table.starts
    later_u, later_v = later(q_u, starts, u), later(q_v, starts, v)
    (var_u, var_v), rate, crop_yield = state.sigma**2, data.terms[1], data.crop_yield
    for i in range(len(u)):
        line, own_u, own_v = (
            height + slope * rate[i],
            q_u[starts[i + 1] - 1],
            q_v[starts[i + 1] - 1],
        )
        means = (
            line - (earlier(q_u, starts, u, i) + later_u[i]) / own_u,
            level - (earlier(q_v, starts, v, i) + later_v[i]) / own_v,
        )
        pair = draw_pair(rng, means, (var_u / own_u, var_v / own_v), crop_yield[i], weight[i])
        u[i], v[i] = pair[0] - line, pair[1] - level


@exact
def _reflect_cells(
    f: int, state: State, table: Table, data: Data, weight: np.ndarray, rng: np.random.Generator
) -> None:
    (height, level, slope), starts, crop_yield = state.coefficients, table.starts, data.crop_yield
    u, other, q = state.fields[f], state.fields[1 - f], table.entries[state.point[f]]
    rate, precision, later_u = data.terms[1], state.sigma[f] ** -2, later(q, starts, u)
    for i in range(len(u)):
        # Heights are measured from this field's own mean.
        trends, own = (height + slope * rate[i], level), q[starts[i + 1] - 1]
        mean = -(earlier(q, starts, u, i) + later_u[i]) / own
        limit, target = trends[1 - f] + other[i] - trends[f], crop_yield[i] - trends[f]
        image, lost = reflect(u[i], mean, own * precision, limit, target, weight[i])
        if lost < 1e-10 or lost < rng.standard_exponential():
            u[i] = image


@exact
def _update_coefficient(j: int, state: State, data: Data, rng: np.random.Generator) -> None:
    """Trade a coefficient against its field, so that no line or plateau moves: a centred step."""
    f, t, scale = (0, 1, prior.SLOPE_SD) if j == 2 else (j, 0, prior.MEAN_SD)
    term, q_term = data.terms[t], data.q_terms[state.point[f], t]
    precision = q_term @ term / state.sigma[f] ** 2 + scale**-2
    pull = q_term @ state.fields[f] / state.sigma[f] ** 2 - state.coefficients[j] / scale**2
    if j < 2:
        step = pull / precision + rng.standard_normal() / math.sqrt(precision)
    else:  # The slope is reflected, as the cells are.
        step = 2 * pull / precision
    if j < 2 or state.coefficients[j] + step > 0:
        state.coefficients[j] += step
        state.fields[f] -= step * term


@exact
def _update_covariance(f: int, state: State, table: Table, rng: np.random.Generator) -> None:
    """Given the field: ρ together with the SD that keeps uᵀQu / σ² the same; then the SD."""
    u, point, sigma = state.fields[f], state.point[f], state.sigma[f]
    roughness = quadratic_form(table.entries[point], table.starts, u)
    reach = 1 + int(8 * rng.random())
    new_point = point + reach if rng.random() < 0.5 else point - reach
    # Fetching another matrix is slow, and ρ keeps up if it moves in one sweep of three.
    if rng.random() < 1 / 3 and 0 <= new_point < len(table.grid):
        new_roughness = quadratic_form(table.entries[new_point], table.starts, u)
        ratio = math.sqrt(new_roughness / roughness)
        gain = table.log_weight[new_point] - table.log_weight[point] - len(u) * math.log(ratio)
        if _log_sd(sigma) - _log_sd(sigma * ratio) - gain < rng.standard_exponential():
            point, sigma, roughness = new_point, sigma * ratio, new_roughness
    new_sigma = math.sqrt(roughness / rng.chisquare(len(u)))
    if _log_sd(sigma) - _log_sd(new_sigma) < rng.standard_exponential():
        sigma = new_sigma
    state.point[f], state.sigma[f] = point, sigma


@exact
def _move_with_fields(
    state: State, data: Data, weight: np.ndarray, rng: np.random.Generator
) -> None:
    """Non-centred steps, of any size, which free a field that the yields say little about."""
    current = _log_given_shapes(state, data, weight)
    for j in range(5):
        step, f = rng.standard_normal() * 100 ** -rng.random(), j - 3
        if j < 3:
            state.coefficients[j] += step
        else:
            state.sigma[f] *= math.exp(step)
            state.fields[f] *= math.exp(step)
        proposed = _log_given_shapes(state, data, weight)
        if state.coefficients[2] > 0 and current - proposed < rng.standard_exponential():
            current = proposed
        elif j < 3:
            state.coefficients[j] -= step
        else:
            state.sigma[f] /= math.exp(step)
            state.fields[f] /= math.exp(step)


@finite
def _log_given_shapes(state: State, data: Data, weight: np.ndarray) -> float:
    """The log posterior of the coefficients and log SDs, given each field divided by its SD."""
    height, level, slope = state.coefficients
    u, v, rate = state.fields[0], state.fields[1], data.terms[1]
    total = (height**2 + level**2) / prior.MEAN_SD**2 + (slope / prior.SLOPE_SD) ** 2
    for i in range(len(u)):
        mean = min(height + slope * rate[i] + u[i], level + v[i])
        total += weight[i] * (data.crop_yield[i] - mean) ** 2
    return _log_sd(state.sigma[0]) + _log_sd(state.sigma[1]) - total / 2


@exact
def _log_sd(sigma: float) -> float:
    """The prior of log σ."""
    return math.log(sigma) - (sigma / prior.FIELD_SD) ** 2 / 2
