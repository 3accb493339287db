"""The judges' reference posterior, and their reading of a fit."""

import arviz as az
import numpy as np
import pymc as pm
import pytest

from ofe_teach import sampling
from ofe_teach.course._check import Hint
from ofe_teach.course._exercises import _posteriors as judge
from ofe_teach.course._exercises import _reference


@pytest.mark.slow
def test_the_reference_agrees_with_nuts():
    rng = np.random.default_rng(1)
    group, x = np.repeat(np.arange(6), 4), rng.normal(size=24)
    y = 3 + x + rng.normal(size=6)[group] + rng.normal(size=24)
    with pm.Model() as model:
        b = pm.Normal("b", [2, 0], [2, 0.5])
        sd = pm.HalfNormal("sd", [2, 3])
        effect = sd[0] * pm.Normal("z", shape=6)
        pm.Deterministic("total", b.sum())
        pm.Normal("y", b[0] + b[1] * x + effect[group], sd[1], observed=y)
    idata = sampling.sample(model, draws=4000, target_accept=0.95, warn=False)

    parts = [(_reference.same(group), 2), (np.eye(24), 3)]
    exact = _reference.mixed_posterior(y, np.column_stack([x**0, x]), [2, 0], [2, 0.5], parts)
    assert judge.agrees(judge.draws(idata, "b", 2), exact.b, 0.08, 1.08)
    assert judge.agrees(judge.draws(idata, "sd", 2), exact.parameters, 0.08, 1.08)
    assert judge.agrees(judge.draws(idata, "total"), exact.combination([1, 1]), 0.08, 1.08)
    assert judge.fitted_to(idata, y[::-1]) and not judge.fitted_to(idata, y + 1)


NOISE = np.random.default_rng(1).normal(size=(4, 500))


@pytest.mark.parametrize(
    ("answer", "hint"),
    [
        (NOISE, "ndarray"),
        (az.from_dict({"prior": {"a": NOISE}}), "no posterior"),
        (az.from_dict({"posterior": {"b": NOISE}}), "only b"),
        (az.from_dict({"posterior": {"a": NOISE[:1]}}), "One chain"),
        (az.from_dict({"posterior": {"a": NOISE.reshape(4, 250, 2)}}), "not 2"),
        (az.from_dict({"posterior": {"a": 0 * NOISE}}), "never changes"),
        (az.from_dict({"posterior": {"a": NOISE + np.arange(4)[:, None]}}), "R-hat"),
    ],
)
def test_draws_that_cannot_be_judged_get_a_hint(answer, hint):
    with pytest.raises(Hint, match=hint):
        judge.draws(answer, "a")


@pytest.mark.parametrize(("diverged", "remedy"), [(False, "more draws"), (True, "target_accept")])
def test_the_remedy_for_bad_chains_depends_on_divergences(diverged, remedy):
    groups = {
        "posterior": {"a": NOISE + np.arange(4)[:, None]},
        "sample_stats": {"diverging": np.full(NOISE.shape, diverged)},
    }
    with pytest.raises(Hint, match=remedy):
        judge.draws(az.from_dict(groups), "a")


def test_a_posterior_must_have_the_right_place_and_width():
    right, wide = _reference.Estimate(0, 1), {"Too wide": lambda: _reference.Estimate(0, 2)}
    judge.expect_posterior(NOISE.ravel(), right, wide, "Other")
    for wrong, hint in [(2 * NOISE, "Too wide"), (NOISE / 2, "Other"), (NOISE + 1, "Other")]:
        with pytest.raises(Hint, match=hint):
            judge.expect_posterior(wrong.ravel(), right, wide, "Other")
