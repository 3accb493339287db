import multiprocessing
import subprocess
import sys
from concurrent.futures import Executor, Future, ProcessPoolExecutor, ThreadPoolExecutor
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st
from scipy.spatial.distance import pdist

from ofe_teach import sampling
from ofe_teach.design import seasons
from ofe_teach.design.seasons import Design, Farmer, Setting

SMALL = Setting(rows=3, cols=4, years=3)
ESSAY = Design((35, 130, 165, 230), (2, 3, 5, 5))
PLANS = [Design(), Design((60,), (1,)), Design((0, 100), (1, 1), years=1), Design(learn=False)]


@pytest.fixture(scope="module")
def farms():
    return seasons.draw_farms(4, SMALL)


@pytest.fixture(scope="module")
def serial(farms):
    return seasons.study(PLANS, farms)


def test_farms_have_the_stated_distribution():
    farms = seasons.draw_farms(3000, SMALL, antithetic=False)
    row, col = np.divmod(np.arange(12), 4)
    touching = abs(row[:, None] - row) + abs(col[:, None] - col) == 1
    expected = np.linalg.inv(0.003 * (np.diag(touching.sum(axis=1)) - 0.5 * touching))
    plateaus = np.array([farm.plateaus for farm in farms])
    assert plateaus.mean() == pytest.approx(194, abs=0.4)
    assert np.cov(plateaus.T) == pytest.approx(expected, abs=0.09 * expected.max())
    for name, sd in {"v": 20, "phi": 5, "noise": 3}.items():
        assert np.std([getattr(farm, name) for farm in farms]) == pytest.approx(sd, rel=0.03)
    assert len({farm.pair for farm in farms}) == 3000


def test_twins_mirror_only_the_weather_and_more_farms_keep_the_first(farms):
    assert np.array_equal(farms[3].phi, -farms[2].phi) and np.array_equal(farms[3].v, -farms[2].v)
    assert farms[0].pair == farms[1].pair != farms[2].pair
    assert not np.allclose(abs(farms[0].noise), abs(farms[1].noise))
    assert np.array_equal(seasons.draw_farms(8, SMALL)[3].plateaus, farms[3].plateaus)


def test_farms_can_be_drawn_from_the_priors():
    farms = seasons.draw_farms(1000, SMALL, drawn_from=Farmer(slope=(0.5, 0.1)))
    slopes = [farm.slope for farm in farms]
    assert (np.mean(slopes), np.std(slopes)) == pytest.approx((0.5, 0.1), abs=0.01)


def test_expected_profit_is_the_mean_over_simulated_weather(farms):
    farm, rates = farms[0], np.linspace(0, 300, 12)
    v = np.random.default_rng(1).normal(0, 20, (200_000, 1))
    yields = np.minimum(105 + 0.7 * rates, farm.plateaus + v).mean(axis=0)
    assert farm.expected_profit(rates) == pytest.approx(4.5 * yields - 0.45 * rates, abs=0.7)


@given(st.floats(-0.5, 2), st.floats(0.05, 3))
def test_no_rate_beats_the_best(farms, slope, price):
    farm = replace(farms[0], slope=slope, setting=replace(SMALL, input_price=price))
    searched = np.max([farm.expected_profit(rate) for rate in range(0, 301, 4)], axis=0)
    assert (farm.expected_profit(farm.best_rates()) >= searched - 1e-9).all()


@pytest.mark.parametrize(("first", "last"), [(70, 46), (30, 20), (15, 10)])
def test_trials_shrink_to_the_essays_sizes(first, last):
    assert {d.replication(8).sum() for d in seasons.random_designs(first, 10)} == {last}


@given(st.lists(st.integers(1, 30), min_size=1, max_size=6), st.floats(0, 1), st.integers(1, 8))
def test_replication_is_the_nearest_whole_numbers(plots, shrink, year):
    found = Design(range(len(plots)), plots, shrink=shrink).replication(year)
    quota = np.array(plots) * (1 - shrink) ** (year - 1)
    assert abs(found - quota).max() < 1 and abs(found.sum() - quota.sum()) <= 0.5 + 1e-9


def test_a_trial_is_spread_out_leaves_the_rest_alone_and_stops(farms):
    design, advice = Design((0, 10), (1, 3), years=2, shrink=0), np.arange(100.0, 112)
    rates = design.lay_out(advice, farms[0], 2)
    trial = rates != advice
    assert sorted(rates[trial]) == [0, 10, 10, 10] and advice.min() == 100
    assert pdist(np.column_stack(np.divmod(np.flatnonzero(trial), 4))).min() == 2
    assert np.array_equal(design.lay_out(advice, farms[0], 3), advice)


def test_random_designs_are_all_different():
    designs = seasons.random_designs(3, 6, levels=2, choices=[0, 50, 100])
    assert len(set(designs)) == 6 and {d.plots for d in designs} == {(1, 2), (2, 1)}


def test_a_study_is_the_plain_loop(farms, serial):
    farm, design = farms[3], PLANS[2]
    belief, expected, realised = seasons.first_belief(SMALL, seed=farm.seed), 0, 0
    for year in (1, 2, 3):
        rates = design.lay_out(belief.advice, farm, year)
        yields = farm.harvest(rates, year)
        belief = seasons.update(belief, rates, yields)
        expected += farm.expected_profit(rates).mean() / 1.1**year
        realised += (4.5 * yields - 0.45 * rates).mean() / 1.1**year
    assert serial.npv(0.1).iloc[3, 2] == pytest.approx(expected)
    assert serial.npv(0.1, realised=True).iloc[3, 2] == pytest.approx(realised)
    error = np.mean((belief.advice - farm.best_rates()) ** 2)
    assert serial.in_year(3, "rate_mse").iloc[3, 2] == pytest.approx(error)
    pd.testing.assert_frame_equal(serial.npv(0, years=1), serial.in_year(1))


def test_a_farmer_who_does_not_learn_keeps_the_first_rate(farms, serial):
    habit = [3 * farm.expected_profit(300).mean() for farm in farms]
    assert serial.npv(0)["No trial, no learning"].tolist() == pytest.approx(habit)


def test_a_result_does_not_depend_on_what_else_was_run(farms, serial):
    assert seasons.study(PLANS[1:2], farms[2:3]).npv().iloc[0, 0] == serial.npv().iloc[2, 1]


def test_the_error_counts_a_pair_once(serial):
    values = pd.Series([1.0, 3, 5, 7], serial.npv().index)
    assert seasons.average(values).tolist() == [4, 2]
    assert seasons.average(values.to_frame("a")).loc["a"].tolist() == [4, 2]


def test_threads_give_identical_results(farms, serial):
    with ThreadPoolExecutor(2) as pool:
        found = seasons.study(PLANS, farms, executor=pool)
    xr.testing.assert_identical(found.results, serial.results)


@pytest.mark.slow
def test_spawned_processes_give_identical_results(farms, serial):
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        found = seasons.study(PLANS, farms, executor=pool)
    xr.testing.assert_identical(found.results, serial.results)


@pytest.mark.slow
def test_a_dask_cluster_gives_identical_results(farms, serial, tmp_path):
    distributed = pytest.importorskip("distributed")
    cluster = distributed.LocalCluster(
        n_workers=2,
        threads_per_worker=1,
        host="127.0.0.1",
        dashboard_address=None,
        # Even with no dashboard, the scheduler serves a status page. Keep that on loopback too.
        scheduler_kwargs={"dashboard": False, "dashboard_address": "127.0.0.1:0"},
        local_directory=str(tmp_path),
    )
    with cluster, distributed.Client(cluster) as client:
        found = seasons.study(PLANS, farms, executor=client.get_executor())
        with pytest.raises(ValueError, match="get_executor"):
            seasons.study(PLANS, farms, executor=client)
    xr.testing.assert_identical(found.results, serial.results)


@pytest.mark.slow
def test_neither_the_dask_extra_nor_pymc_is_imported():
    script = (
        "import sys\n"
        "from ofe_teach.design import seasons\n"
        "seasons.study([seasons.Design()], seasons.draw_farms(2)).npv()\n"
        "assert not {'distributed', 'pymc'} & set(sys.modules)"
    )
    subprocess.run([sys.executable, "-c", script], check=True)


def test_a_failed_task_cancels_the_rest(farms):
    futures = [Future() for _ in PLANS]
    futures[0].set_exception(MemoryError())

    class Failing(Executor):
        def submit(self, *_, waiting=iter(futures)):  # noqa: B008
            return next(waiting)

    with pytest.raises(MemoryError):
        seasons.study(PLANS, farms, executor=Failing())
    assert all(future.cancelled() for future in futures[1:])


def test_updates_that_do_not_converge_are_reported(monkeypatch):
    monkeypatch.setattr(sampling, "convergence", lambda *_: sampling.Convergence(1.5, 9, 0))
    farm = seasons.draw_farms(2, Setting(rows=1, cols=2, years=1))[0]
    farmer = Farmer(slope=(0.7, 0.01))
    with pytest.warns(sampling.ConvergenceWarning, match="1 of 1 updates"):
        found = seasons.study([Design()], [farm], farmer, method="full")
    assert "did not converge: 1" in repr(found)
    with pytest.warns(sampling.ConvergenceWarning, match="Year 1. NOT CONVERGED"):
        seasons.update(seasons.first_belief(farm.setting, farmer, method="full"), 100, [170, 175])


def first(**options):
    return seasons.first_belief(SMALL, **options)


@pytest.mark.parametrize(
    ("attempt", "message"),
    [
        (lambda f, s: Setting(rows=60, cols=60), "2,500 plots"),
        (lambda f, s: Setting(years=31), "years must be a whole number, from 1 to 30"),
        (lambda f, s: Setting(rho=1), "below 1"),
        (lambda f, s: Setting(sigma_e=0), "sigma_e must be a positive number"),
        (lambda f, s: Setting(crop_price=np.nan), "crop_price must be a positive number, not nan"),
        (lambda f, s: Farmer(slope=0.7), "a mean and an SD"),
        (lambda f, s: Design((0, 50), (1,)), "one number of plots for each"),
        (lambda f, s: Design(50, 1), "list of rates"),
        (lambda f, s: Design((50,), (0.15,)), "whole number"),
        (lambda f, s: Design((-5,), (1,)), "zero or more"),
        (lambda f, s: Design(shrink=10), "share"),
        (lambda f, s: seasons.random_designs(3), "at least 4 plots"),
        (lambda f, s: seasons.random_designs(9, choices=[0, 0, 9, 9]), "distinct"),
        (lambda f, s: seasons.random_designs(2, 4, levels=2, choices=[0, 1, 2]), "Only 3"),
        (lambda f, s: seasons.draw_farms(3), "pairs"),
        (lambda f, s: f[0].harvest(100, 0), "year"),
        (lambda f, s: f[0].harvest(100, 4), "1 to 3"),
        (lambda f, s: f[0].harvest([100, 200], 1), "each of the 12 plots"),
        (lambda f, s: first(farmer=Farmer(first_rate=400)), "max_rate"),
        (lambda f, s: first(method="nuts"), "'fast' or 'full'"),
        (lambda f, s: first().idata, "before the first harvest"),
        (lambda f, s: first().convergence, "one short chain|One short chain"),
        (lambda f, s: seasons.update(first(), 100, np.ones((3, 4))), "flat list"),
        (lambda f, s: seasons.update(first(), 100, np.full(12, np.nan)), "all missing"),
        (lambda f, s: seasons.study([ESSAY], f), "needs 15 plots"),
        (lambda f, s: seasons.study([Design((400,), (1,))], f), "above 300"),
        (lambda f, s: seasons.study([Design(), Design()], f), "twice"),
        (lambda f, s: seasons.study(Design(), f), "list"),
        (lambda f, s: seasons.study(PLANS, 30), "list"),
        (lambda f, s: seasons.study(PLANS, f + seasons.draw_farms(2)), "one setting"),
        (lambda f, s: seasons.study(PLANS, f, executor=2), "Executor"),
        (lambda f, s: s.npv(5), "0.05 for 5%"),
        (lambda f, s: s.npv(years=4), "years must be a whole number, from 1 to 3;"),
        (lambda f, s: s.in_year(1, "npv"), "result must be 'profit', 'realised' or 'rate_mse'"),
        (lambda f, s: seasons.average(s.npv().iloc[:2]), "at least two"),
        (lambda f, s: seasons.average(s.npv() - s.npv().iloc[:2]), "gaps"),
        (lambda f, s: seasons.average(s.npv().to_numpy()), "row for each farm"),
    ],
)
def test_bad_input_is_named(farms, serial, attempt, message):
    with pytest.raises(ValueError, match=message):
        attempt(farms, serial)
