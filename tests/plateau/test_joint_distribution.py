"""A joint-distribution test of the sampler, with independent replicates.

Draw parameters from the priors and yields from the model. The parameters are then one exact draw
from their posterior, so the sampler must leave their joint distribution with the yields as it was.
Alternating sweeps with fresh yields lets any error build up. No mixing is assumed.
"""

from dataclasses import replace

import numpy as np
import pytest
from scipy import special, stats

from ofe_teach import covariance, simulate
from ofe_teach.plateau._engine import gibbs, spatial

pytestmark = pytest.mark.slow
LIMIT = 4.5  # Among 6 × 33 statistics, chance would exceed it once in 700 runs.


class Model:
    """The model as documented, in standard units, from dense matrices."""

    def __init__(self, kind, student):
        whole = simulate.svc_trial(5, 4)
        trial = replace(whole, data=whole.data.drop([0, 9]))
        self.table, self.student = spatial.tabulate(trial, kind), student
        cells = trial.data.iloc[self.table.order]
        self.rate, self.seen = cells["rate"].to_numpy() / 60, np.arange(18) % 8 > 0
        grid = self.table.grid
        if kind == "exponential":
            matrices = [covariance.exponential(cells[["x", "y"]], length) for length in grid]
            self.chance = np.full(len(grid), 1 / len(grid))
        else:
            graph = covariance.adjacency(covariance.lattice_neighbours(cells["row"], cells["col"]))
            precision = getattr(covariance, f"{kind}_precision")
            matrices = [np.linalg.inv(precision(graph, rho).toarray()) for rho in grid]
            edges = special.expit(np.convolve(special.logit(grid), [0.5, 0.5], "valid"))
            self.chance = np.diff([0, *edges, 1])
        self.factors = np.linalg.cholesky([c / c.diagonal().mean() for c in matrices])
        self.whiten = np.linalg.inv(self.factors)

    def parameters(self, rng):
        sigma, point = abs(rng.normal(size=2)), rng.choice(len(self.chance), 2, p=self.chance)
        shapes = (self.factors[point] @ rng.normal(size=(2, 18, 1)))[..., 0]
        nu = next(nu for nu in rng.gamma(2, 10, 20) if nu > 2)
        coefficients = np.append(rng.normal(0, 2, 2), abs(rng.normal(0, 2)))
        noise = np.array([rng.gamma(3, 1 / 6), nu])
        return gibbs.State(coefficients, sigma[:, None] * shapes, sigma, point, noise)

    def sides(self, state):
        height, level, slope = state.coefficients
        return height + slope * self.rate + state.fields[0], level + state.fields[1]

    def yields(self, state, rng):
        errors = rng.standard_t(state.noise[1], 18) if self.student else rng.normal(size=18)
        return self.seen * (np.minimum(*self.sides(state)) + state.noise[0] * errors)

    def statistics(self, state, crop_yield):
        line, plateau = self.sides(state)
        residual = ((crop_yield - np.minimum(line, plateau)) / state.noise[0])[self.seen]
        white = (self.whiten[state.point] @ state.fields[..., None])[..., 0] / state.sigma[:, None]
        logs = np.log([*state.sigma, *state.noise])
        unknowns = np.concatenate([state.coefficients, logs, state.point])
        maps = [*white.mean(axis=1), *(white**2).mean(axis=1), *white[:, 0] ** 2]
        maps += [(white[0] * white[1]).mean(), white[0] @ self.rate]
        maps += [(line < plateau).mean(), (abs(line - plateau) < 0.3).mean()]
        fit = [np.tanh(residual).mean(), np.log1p(residual**2).mean(), (abs(residual) > 3).mean()]
        fit += [np.tanh(residual) @ np.tanh(line - plateau)[self.seen], *np.tanh(residual[:1])]
        return np.concatenate([unknowns, unknowns**2, maps, fit])


def largest_drift(model, table=None, student=None, replicates=1500):
    """The largest z-score of the change in any statistic, over 8 × 6 sweeps."""
    rng, table = np.random.default_rng(1), table or model.table
    in_order = table._replace(order=np.arange(18))
    student = model.student if student is None else student
    data = gibbs.prepare(in_order, np.zeros(18), model.rate, model.seen, student)
    changes = []
    for _ in range(replicates):
        state = model.parameters(rng)
        for turn in range(8):
            data.crop_yield[:] = model.yields(state, rng)
            if turn == 0:
                before = model.statistics(state, data.crop_yield)
            gibbs.advance(state, table, data, rng, 6)
        changes.append(model.statistics(state, data.crop_yield) - before)
    changes = np.array(changes)
    moved = changes.std(axis=0) > 0
    assert moved.sum() == (33 if student else 31)  # With normal errors, ν stays put.
    return abs(stats.ttest_1samp(changes[:, moved], 0).statistic).max()


@pytest.mark.parametrize("student", [True, False])
@pytest.mark.parametrize("kind", ["car", "sar", "exponential"])
def test_the_sampler_keeps_the_joint_distribution(kind, student):
    assert largest_drift(Model(kind, student)) < LIMIT


@pytest.mark.parametrize("fault", ["determinant", "scale", "errors"])
def test_a_faulty_sampler_does_not(fault):
    model = Model("sar", student=True)
    table = model.table
    if fault == "determinant":  # 5% too small
        prior = np.log(model.chance)
        table = table._replace(log_weight=prior + 0.95 * (table.log_weight - prior))
    if fault == "scale":  # every field's SD 5% too small
        table = table._replace(entries=1.1 * table.entries)
    assert largest_drift(model, table, student=fault != "errors", replicates=1000) > LIMIT
