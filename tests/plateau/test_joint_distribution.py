"""A joint-distribution test of the sampler, with independent replicates.

Draw parameters from the priors and yields from the model. The parameters are then one exact draw
from their posterior, so the sampler must leave their joint distribution with the yields as it was.
Alternating sweeps with fresh yields lets any error build up. No mixing is assumed.
"""

import numpy as np
import pytest
from scipy import stats

from ofe_teach.plateau._engine import gibbs
from tests.helpers.plateau import Model

pytestmark = pytest.mark.slow
LIMIT = 4.5  # Among 12 × 33 statistics, chance would exceed it once in 350 runs.


def statistics(model, state, crop_yield):
    line, plateau = model.sides(state)
    residual = ((crop_yield - np.minimum(line, plateau)) / state.noise[0])[model.seen]
    white = (model.whiten[state.point] @ state.fields[..., None])[..., 0] / state.sigma[:, None]
    logs = np.log([*state.sigma, *state.noise])
    unknowns = np.concatenate([state.coefficients, logs, state.point])
    maps = [*white.mean(axis=1), *(white**2).mean(axis=1), *white[:, 0] ** 2]
    maps += [(white[0] * white[1]).mean(), white[0] @ model.rate]
    maps += [(line < plateau).mean(), (abs(line - plateau) < 0.3).mean()]
    fit = [np.tanh(residual).mean(), np.log1p(residual**2).mean(), (abs(residual) > 3).mean()]
    fit += [np.tanh(residual) @ np.tanh(line - plateau)[model.seen], *np.tanh(residual[:1])]
    return np.concatenate([unknowns, unknowns**2, maps, fit])


def largest_drift(model, table=None, replicates=1500, **faults):
    """The largest z-score of the change in any statistic, over 8 × 3 sweeps."""
    rng, table = np.random.default_rng(1), table or model.table
    data = gibbs.prepare(table, model.problem)._replace(**faults)
    changes = []
    for _ in range(replicates):
        state = model.parameters(rng)
        for turn in range(8):
            data.crop_yield[:] = model.yields(state, rng)
            if turn == 0:
                before = statistics(model, state, data.crop_yield)
            gibbs.advance(state, table, data, rng, 3)
        changes.append(statistics(model, state, data.crop_yield) - before)
    changes = np.array(changes)
    moved = changes.std(axis=0) > 0
    assert moved.sum() == (33 if data.student else 31)  # With normal errors, ν stays put.
    return abs(stats.ttest_1samp(changes[:, moved], 0).statistic).max()


@pytest.mark.parametrize("priors", ["tied", "separate"])
@pytest.mark.parametrize("student", [True, False])
@pytest.mark.parametrize("kind", ["car", "sar", "exponential"])
def test_the_sampler_keeps_the_joint_distribution(kind, student, priors):
    assert largest_drift(Model(kind, student, priors)) < LIMIT


@pytest.mark.parametrize("fault", ["determinant", "scale", "errors", "correlation"])
def test_a_faulty_sampler_does_not(fault):
    model = Model("sar", student=True, priors="tied" if fault == "correlation" else "separate")
    table = model.table
    faults = {"student": fault != "errors"}
    if fault == "determinant":  # 5% too small
        table = table._replace(log_root=0.95 * table.log_root)
    if fault == "scale":  # every field's SD 5% too small
        table = table._replace(entries=1.1 * table.entries, variances=table.variances / 1.1)
    if fault == "correlation":
        faults["priors"] = model.problem.priors._replace(correlation=0.3)
    assert largest_drift(model, table, replicates=1000, **faults) > LIMIT
