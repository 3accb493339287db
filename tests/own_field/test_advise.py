"""Each verdict, and each check, going both ways."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from ofe_teach import fields, own_field, simulate
from ofe_teach.fields import Trial
from ofe_teach.own_field._money import with_allowance
from tests.helpers import farms
from tests.helpers.advice import same_everywhere, varying


def failed(advice):
    return advice.checks.index[~advice.checks["passed"]].tolist()


def advise(cells, usual_rate=50, **about):
    return own_field.advise(Trial(cells, **about), 200, 1, usual_rate)


def true_gain(advice):
    best = advice.trial.data["best"]
    return 0.02 * ((advice.usual_rate - best) ** 2 - (advice.plan["rate"] - best) ** 2).mean()


def test_a_response_that_varies_gets_a_map():
    advice = varying()
    assert advice.verdict == "variable" and not failed(advice)
    plan = advice.plan
    best = advice.trial.data["best"]
    assert (plan["rate"] - best).abs().mean() < 8
    assert best.between(plan["rate_lower"] - 3, plan["rate_upper"] + 3).mean() > 0.85
    assert advice.gain["lower"] < true_gain(advice) < advice.gain["upper"]


def test_a_fee_is_taken_from_the_gain_and_a_large_one_rules_the_map_out():
    cheap, dear = (own_field.advise(varying().fit, 200, 1, 50, fee) for fee in (5, 100))
    assert cheap.verdict == "variable"
    np.testing.assert_allclose(cheap.gain, varying().gain - 5)
    assert dear.verdict == "uniform" and failed(dear) == ["pays"]


def test_one_response_gets_one_rate():
    advice = same_everywhere()
    assert advice.verdict == "uniform" and advice.trusted
    assert advice.plan["rate"].nunique() == 1
    assert advice.plan["rate"].iloc[0] == pytest.approx(100, abs=5)
    assert advice.gain["lower"] < true_gain(advice) < advice.gain["upper"]
    assert list(advice.plan) == list(varying().plan)
    assert len(advice.doubts) == 1  # That it is one season.


def test_a_usual_rate_that_is_best_is_kept():
    advice = own_field.advise(same_everywhere().fit, 200, 1, 100, rate_step=10)
    assert advice.verdict == "usual" and advice.trusted and not advice.gain.any()
    assert "found nothing better" in str(advice)


@pytest.mark.slow
def test_two_parcels_get_their_own_rates():
    west, east = (farms.small_trial(lambda x, b=b: b + 0 * x, seed=b).data for b in (70, 170))
    east = east.assign(row=east["row"] + 30, x=east["x"] + 300)
    advice = advise(pd.concat([west, east]), 120)
    assert advice.verdict == "variable"
    assert (advice.plan["rate"] - advice.trial.data["best"]).abs().max() <= 10


def test_single_strips_get_a_verdict_and_not_a_traceback():
    cells = farms.small_trial().data
    advice = advise(cells.assign(rate=cells["col"] // 5 * 75.0), 75)
    assert advice.verdict == "usual" and failed(advice) == ["replicated"]
    assert (advice.plan["rate"] == 75).all() and "not replicated" in str(advice)


@pytest.mark.parametrize(
    ("change", "check"),
    [
        (lambda cells: cells.assign(rate=100.0 * (cells["col"] % 2)), "rates"),
        (lambda cells: cells.assign(rate=80.0), "rates"),
        (lambda cells: cells.assign(rate=np.nan), "rates"),
        (lambda cells: cells.assign(crop_yield=8.0), "cells"),
        (lambda cells: cells.query("row < 2 and col < 5"), "cells"),
        (lambda cells: cells.query("row == 0"), "cells"),
    ],
)
def test_a_trial_that_cannot_answer_says_why(change, check):
    advice = advise(change(farms.small_trial().data))
    assert advice.verdict == "usual" and check in failed(advice) and advice.fit is None


@pytest.mark.slow
def test_a_rate_that_was_not_what_the_file_says_is_caught():
    cells = farms.small_trial().data
    cells.loc[cells["rate"] == 50, "crop_yield"] -= 1
    advice = advise(cells)
    assert advice.verdict == "usual" and "misfit" in failed(advice)
    assert advice.by_rate.set_index("rate")["residual"].idxmin() == 50


@pytest.mark.slow
def test_a_small_but_clear_miss_is_a_doubt():
    cells = farms.small_trial(noise=0.05).data
    cells.loc[cells["rate"] == 50, "crop_yield"] -= 0.2
    advice = advise(cells)
    assert advice.trusted and any("below the curve" in doubt for doubt in advice.doubts)


@pytest.mark.slow
def test_what_cleaning_found_reaches_the_verdict():
    cells = farms.small_trial().data
    advice = advise(cells, confounded=("Two combines.",), doubts=("A wet day.",))
    assert advice.verdict == "usual" and failed(advice)[0] == "confounded"
    assert "Two combines." in advice.reasons and "A wet day." in advice.doubts


@pytest.mark.slow
def test_a_trial_that_lost_most_of_its_points_is_not_trusted():
    cells = farms.small_trial().data
    dropped = pd.concat([cells] * 4).assign(reason="field edge")
    assert "used" in failed(advise(cells, dropped=dropped))


def test_a_usual_rate_far_from_the_trial_is_not_compared():
    assert "usual" in failed(own_field.advise(same_everywhere().fit, 200, 1, 400))


@pytest.mark.slow
def test_rates_that_were_tried_in_one_corner_give_no_map():
    cells = farms.small_trial(lambda x: 40 + x, (40, 10)).data
    cells.loc[cells["row"] >= 12, ["crop_yield", "rate"]] = np.nan
    advice = advise(cells)
    assert advice.verdict != "variable" and "mixed" in failed(advice)


def test_a_fit_that_failed_is_not_trusted():
    fit = same_everywhere().fit
    stuck = replace(fit, models=fit.models.assign(converged=False))
    assert "NOT CONVERGED" in repr(stuck)
    assert own_field.advise(stuck, 200, 1, 50).verdict == "usual"


def test_intervals_that_are_too_narrow_are_not_trusted():
    fit = same_everywhere().fit
    sure = [replace(s, sds={k: sd / 5 for k, sd in s.sds.items()}) for s in fit._solutions]
    assert "covered" in failed(own_field.advise(replace(fit, _solutions=sure), 200, 1, 50))


@pytest.mark.slow
def test_points_are_put_on_a_lattice():
    points = fields.clean(simulate.monitor_trial(432, 192, optimum_sd=0))
    advice = own_field.advise(points, 180, 1.1, 60)
    assert advice.verdict == "uniform" and len(advice.plan) < len(points.data)


@pytest.mark.parametrize("prices", [(200, 1000), (200_000, 1)])
def test_prices_in_the_wrong_unit_are_a_doubt(prices):
    assert "Check that the prices" in str(own_field.advise(same_everywhere().fit, *prices, 50))


@pytest.mark.parametrize("cleaned", [False, True])
def test_points_that_were_not_cleaned_are_a_doubt(cleaned):
    points = simulate.harvest(100, 1, artefacts=[])
    points = fields.clean(points, warn=False) if cleaned else points
    assert ("not cleaned" in str(own_field.advise(points, 200, 1, 50))) != cleaned


@pytest.mark.parametrize(
    "bad", [{"crop_price": 0}, {"usual_rate": -1}, {"map_fee": "4"}, {"rate_step": 150}]
)
def test_a_bad_setting_is_named(bad):
    settings = {"crop_price": 200, "input_price": 1} | bad
    with pytest.raises(ValueError, match=next(iter(bad))):
        own_field.advise(farms.small_trial(), **settings)


@given(st.floats(-100, 100), st.floats(0, 30))
def test_the_allowance_keeps_the_mean_and_adds_its_variance(mean, sd):
    gain = np.random.default_rng(1).normal(mean, sd, 4000)
    wider = with_allowance(gain)
    assert wider.mean() == pytest.approx(gain.mean(), abs=1e-9)
    assert wider.std() == pytest.approx(np.hypot(gain.std(), 0.15 * gain.mean()), 0.03, 1e-9)


@pytest.mark.slow
def test_poor_headlands_at_the_usual_rate_do_not_inflate_the_gain():
    raw = simulate.harvest(200, 3, artefacts=["headlands"])
    rate = raw.data["rate"]
    no_response = raw.data["crop_yield"] - 0.03 * rate + 0.0001 * rate**2
    points = replace(raw, data=raw.data.assign(crop_yield=no_response))
    advice = own_field.advise(fields.clean(points, warn=False), 200, 1, usual_rate=100, map_fee=5)
    assert advice.verdict == "uniform" and advice.plan["rate"].max() <= 10
    assert advice.gain["lower"] < 100 < advice.gain["upper"] < 165  # The input that is saved.


@pytest.mark.slow
def test_a_combine_that_reads_low_does_not_pass_for_a_response():
    points = simulate.harvest(200, 2, artefacts=[]).data
    is_second = points["rate"] < 75
    points["crop_yield"] *= np.where(is_second, 0.85, 1)
    two = Trial(points.assign(machine=np.where(is_second, "B", "A")))
    advice = own_field.advise(fields.clean(two, warn=False), 200, 1, 100)
    assert advice.verdict == "usual" and "machine" in advice.reasons[0]
