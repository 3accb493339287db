"""The chain against exact answers and simulation, and the fast update against the chain."""

import numpy as np
import pytest
from scipy import stats

from ofe_teach.design import seasons
from ofe_teach.design.seasons import Design, Farmer, Setting, _belief
from ofe_teach.design.seasons._engine import chain
from tests.helpers.design import INFORMED, SMALL, live


def draws(belief, name):
    values = belief.idata["posterior"][name].to_numpy()
    return values.reshape(-1, *values.shape[2:])


def test_with_the_line_out_of_reach_the_posterior_is_the_exact_normal_one():
    farm, farmer = seasons.draw_farms(2, SMALL)[0], Farmer(intercept=(900, 1), slope=(1, 0.01))
    yields = np.array([farm.harvest(300, year) for year in (1, 2)])
    yields[0, 0] = yields[:, 5] = np.nan
    belief = seasons.first_belief(SMALL, farmer, method="full")
    for harvest in yields:
        belief = seasons.update(belief, 300, harvest)

    seen = ~np.isnan(yields.ravel())
    prior = 50**2 + np.linalg.inv(SMALL.precision().toarray())
    plots = np.tile(np.eye(12), (2, 1))[seen]
    rest = np.kron(np.eye(2), 20**2 + 5**2 + 3**2 * np.eye(12))[np.ix_(seen, seen)]
    gain = prior @ plots.T @ np.linalg.inv(plots @ prior @ plots.T + rest)
    mean, covariance = 100 + gain @ (yields.ravel()[seen] - 100), prior - gain @ plots @ prior

    found = draws(belief, "plateaus")
    assert belief.convergence.converged
    assert found.mean(axis=0) == pytest.approx(mean, abs=1.5)
    assert found.std(axis=0) == pytest.approx(np.sqrt(np.diag(covariance)), rel=0.08)
    centre = np.eye(12) - 1 / 12  # Differences between plots are known far better than the level.
    assert found.mean(axis=0) @ centre == pytest.approx(mean @ centre, abs=1.5)
    expected = np.sqrt(np.diag(centre @ covariance @ centre))
    assert (found @ centre).std(axis=0) == pytest.approx(expected, rel=0.15)


@pytest.mark.parametrize("slope", [(0.7, 0.02), (1.5, 1.2), (-1, 0.1), (0.2, 0.01)])
def test_the_advice_is_the_best_rate_on_a_grid(slope):
    rng = np.random.default_rng(1)
    shared = rng.normal([105, slope[0], 194], [10, slope[1], 15], (40, 3))
    local = rng.normal([-20, 0, 20], 4, (40, 3))
    grid = np.linspace(0, 300, 1201)
    line = (shared[:, [0]] + shared[:, [1]] * grid)[:, None]
    plateau = (shared[:, [2]] + local)[..., None]
    d = (plateau - line) / 20
    mean = line * stats.norm.cdf(d) + plateau * stats.norm.sf(d) - 20 * stats.norm.pdf(d)
    best = grid[(4.5 * mean.mean(axis=0) - 0.45 * grid).argmax(axis=-1)]
    assert chain.best_rates(shared, local, Setting()) == pytest.approx(best, abs=0.4)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("method", ["fast", "full"])
def test_a_belief_has_the_shape_of_a_fit(method):
    assert not seasons.first_belief(method=method).converged
    farm = seasons.draw_farms(2, SMALL)[0]
    belief = live(Design((30, 110, 250), (2, 2, 2)), farm, INFORMED, method)
    assert belief.converged == (method == "full")

    table = belief.summary()
    assert table.index.name == "parameter"
    assert " ".join(table.index) == "intercept slope plateau v[1] v[2] phi[1] phi[2]"
    assert list(table)[:5] == ["mean", "sd", "lower", "median", "upper"]
    assert table.loc["phi[2]", "mean"] == pytest.approx(draws(belief, "phi")[:, 1].mean())

    fitted = belief.fitted()
    assert (fitted.name, fitted.dims) == ("fitted", ("chain", "draw", "year", "plot"))
    for year, rates in enumerate(belief.rates):
        line = draws(belief, "intercept")[:, None] + np.outer(draws(belief, "slope"), rates)
        plateaus = draws(belief, "plateaus") + draws(belief, "v")[:, [year]]
        expected = np.minimum(line, plateaus) + draws(belief, "phi")[:, [year]]
        np.testing.assert_allclose(fitted[:, :, year].to_numpy().reshape(-1, 12), expected)
    if belief.converged:
        error = fitted.mean(("chain", "draw")).to_numpy() - (belief.yields - farm.noise)
        assert np.sqrt(np.mean(error**2)) < SMALL.sigma_e


def test_an_update_leaves_the_earlier_belief_as_it_was():
    farm = seasons.draw_farms(2, SMALL)[0]
    before = seasons.update(seasons.first_belief(SMALL), 100, farm.harvest(100, 1))
    once, again = (seasons.update(before, 150, farm.harvest(150, 2)) for _ in range(2))
    assert len(before.rates) == 1 and np.array_equal(once.advice, again.advice)
    with pytest.raises(ValueError, match="1 to 2"):
        seasons.update(once, 100, farm.harvest(100, 1))


def test_the_slope_turns_each_year_about_the_plots_on_its_line():
    rates = np.array([[40.0, 60, 300], [300, 300, 300], [100, 120, 140]])
    weights = np.array([[1.0, 1, 1], [1, 1, 1], [1, 1, 0]])
    shared = np.array([[100, 0.5, 200, 0, 0, 0, 0, 0, 0]])
    ways, _ = chain.aim(shared, np.zeros((1, 3)), chain.Records(rates, rates, weights))
    turns = ways[ways[:, chain.SLOPE] != 0]
    assert len(turns)
    for turn in turns:
        phi, v = turn[3::2], turn[4::2]
        # The second year has no plot on the line, and the third has a missing yield.
        assert turn[0] + phi + turn[1] * np.array([50, 80, 110]) == pytest.approx([0, 0, 0])
        assert turn[2] + phi + v == pytest.approx([0, 0, 0])


@pytest.mark.slow
def test_the_fast_update_does_not_settle_on_a_wrong_line():
    # These designs often reveal the line late, which is when a short chain can get caught.
    for design in Design(), Design((35, 230), (1, 1)):
        slopes = [draws(live(design, farm), "slope").mean() for farm in seasons.draw_farms(20)]
        assert slopes == pytest.approx([0.7] * 20, abs=0.15)


@pytest.mark.slow
@pytest.mark.parametrize("design", [Design(), Design((50, 100), (2, 2), years=1)], ids=str)
def test_fast_advice_earns_what_full_advice_does_from_the_same_records(design):
    gaps = []
    for farm in seasons.draw_farms(4, Setting(years=3)):
        fast, full = live(design, farm), seasons.first_belief(farm.setting, method="full")
        for rates, yields in zip(fast.rates, fast.yields, strict=True):
            full = seasons.update(full, rates, yields)
        gaps.append((farm.expected_profit(full.advice) - farm.expected_profit(fast.advice)).mean())
    assert np.mean(np.abs(gaps)) < 4  # Dollars a plot, where learning gains about 50.


@pytest.mark.slow
@pytest.mark.parametrize("plateau", [100, 200], ids=["line unseen", "line seen"])
def test_alternating_sweeps_and_new_harvests_keeps_the_prior(plateau):
    """If a sweep leaves the posterior unchanged, this chain's distribution is the prior."""
    setting, rng = Setting(rows=2, cols=2, years=2, sigma_e=12), np.random.default_rng(1)
    prior, rates = _belief.prior_arrays(setting, INFORMED, 2), rng.uniform(60, 200, (2, 4))
    weights = np.full((2, 4), 1 / (2 * 12**2))
    earlier = rng.normal([105, 0.7, plateau, 0, 0, 0, 0], [5, 0.05, 5, 5, 5, 5, 5], (5, 7))
    aim = chain.aim(earlier, np.zeros((5, 4)), chain.Records(rates, rates, weights))
    shared, local, states = prior.mean.copy(), np.zeros(4), []
    for _ in range(30_000):
        phi, v = shared[3::2, None], shared[4::2, None]
        mean = np.minimum(shared[0] + shared[1] * rates, shared[2] + local + v) + phi
        records = chain.Records(rates, rng.normal(mean, 12), weights)
        (shared,), (local,) = chain.run(shared, local, *aim, records, prior, 1, 2, rng)
        states.append([*shared, *local])

    states = np.array(states)
    z = (states[:, :7] - [105, 0.7, 194, 0, 0, 0, 0]) / [10, 0.1, 10, 5, 20, 5, 20]
    z = np.hstack([z, states[:, 7:] @ np.linalg.cholesky(setting.precision().toarray())])
    first, second = np.triu_indices(11)
    moments = np.hstack([z, z[:, first] * z[:, second] - (first == second)])
    batches = moments.reshape(50, -1, moments.shape[1]).mean(axis=1)
    assert abs(batches.mean(axis=0) / stats.sem(batches)).max() < 4


@pytest.mark.slow
def test_fast_intervals_are_calibrated_on_farms_drawn_from_the_priors():
    farms = seasons.draw_farms(400, Setting(years=3), antithetic=False, drawn_from=INFORMED)
    ranks = []
    for farm in farms:
        belief = live(Design((50, 200), (2, 2), years=1), farm, INFORMED)
        found = [draws(belief, name) for name in ("intercept", "slope", "plateaus", "v")]
        truth = farm.intercept, farm.slope, farm.plateaus, farm.v
        ranks.append([np.mean(a < b, axis=0).flat[-1] for a, b in zip(found, truth, strict=True)])
    # Each share has a standard error of 0.025 or less.
    assert np.mean(ranks, axis=0) == pytest.approx([0.5] * 4, abs=0.06)
    assert np.mean(abs(np.array(ranks) - 0.5) < 0.4, axis=0) == pytest.approx([0.8] * 4, abs=0.08)
