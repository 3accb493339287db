"""The exchange updates against `design.model`, and the farmer's chain against `seasons.model`."""

import arviz as az
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from ofe_teach import design, sampling
from ofe_teach.design import _information, model, seasons
from ofe_teach.design._engine import exchange
from ofe_teach.design.seasons import Design
from tests.helpers.design import INFORMED, LEVELS, SMALL, exponential_fields, grid, live, swapped

NAMES = ["intercept", "slope", "plateau", "v", "phi", "plateaus"]


@given(
    seed=st.integers(0, 10**6),
    join=st.sampled_from([None, 70, 100, [60, 110, 120]]),
    varying=st.sets(st.integers(0, 2), min_size=1),
)
def test_low_rank_updates_agree_with_plain_recomputation(seed, join, varying):
    rng = np.random.default_rng(seed)
    fields = exponential_fields(rng.uniform(0, 5, (11, 2)))
    fields = [field if k in varying else None for k, field in enumerate(fields)]
    layout = rng.permutation([0, *LEVELS, *rng.choice(LEVELS, 6)])
    problem = _information.make_problem(layout, fields, 0.7, join)
    state, pairs = exchange.start(layout, problem), rng.integers(11, size=(25, 2))
    thresholds = rng.choice([-np.inf, np.inf], 25)
    gains = exchange.exchange(state, pairs, thresholds, 25)

    for (i, j), threshold, gain in zip(pairs, thresholds, gains, strict=True):
        before, after = model.criterion(np.array([layout, swapped(layout, i, j)]), *problem)
        assert np.isnan(gain) == (layout[i] == layout[j])
        assert np.nan_to_num(gain) == pytest.approx(after - before, abs=1e-6)
        if gain > threshold and abs(gain) > exchange.NEGLIGIBLE:
            layout = swapped(layout, i, j)
    np.testing.assert_array_equal(state.rates, layout)
    assert model.criterion(layout, *problem) == pytest.approx(
        design.log_det(layout, fields, 0.7, join=join)
    )


def test_rounding_does_not_build_up_over_thousands_of_swaps():
    rng, fields, layout = np.random.default_rng(1), exponential_fields(grid(6, 10)), LEVELS * 15
    problem = _information.make_problem(np.array(layout), fields, 1.0, None)
    state, pairs = exchange.start(np.array(layout), problem), rng.integers(60, size=(5000, 2))
    gains = exchange.exchange(state, pairs, np.full(5000, -np.inf), 3000)
    before, after = model.criterion(np.array([layout, state.rates]), *problem)
    assert np.isfinite(gains).sum() == 3000
    assert np.nansum(gains) == pytest.approx(after - before, abs=1e-7)


@pytest.mark.slow
def test_the_chain_agrees_with_pymc():
    farm = seasons.draw_farms(2, SMALL)[0]
    ours = live(Design((30, 110, 250), (2, 2, 2)), farm, INFORMED, "full")
    theirs = sampling.sample(seasons.pymc_model(ours), draws=1500, target_accept=0.9)

    fast = seasons.first_belief(SMALL, INFORMED)
    for rates, yields in zip(ours.rates, ours.yields, strict=True):
        fast = seasons.update(fast, rates, yields)
    for name in NAMES:  # Four standard errors, if its draws are worth 25 independent ones.
        quick, plain = (idata["posterior"][name] for idata in (fast.idata, theirs))
        over = ("chain", "draw")
        assert (abs(quick.mean(over) - plain.mean(over)) < 0.8 * plain.std(over)).all()
        assert (abs(quick.std(over) / plain.std(over) - 1) < 0.57).all()

    a, b = (az.summary(idata, NAMES, round_to="none") for idata in (ours.idata, theirs))
    for column in ("mean", "sd"):
        error = np.hypot(a[f"mcse_{column}"].to_numpy(), b[f"mcse_{column}"].to_numpy())
        assert abs((a[column].to_numpy() - b[column].to_numpy()) / error).max() < 4


def test_the_pymc_model_needs_a_harvest_and_leaves_out_missing_yields():
    belief = seasons.first_belief(SMALL, INFORMED)
    with pytest.raises(ValueError, match="Call update first"):
        seasons.pymc_model(belief)
    yields = seasons.draw_farms(2, SMALL)[0].harvest(100, 1)
    yields[5] = np.nan
    built = seasons.pymc_model(seasons.update(belief, 100, yields))
    assert built.rvs_to_values[built["crop_yield"]].data.tolist() == np.delete(yields, 5).tolist()
