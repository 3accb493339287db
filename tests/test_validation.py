"""Folds and hold-out scores, against plain loops."""

from dataclasses import replace
from types import SimpleNamespace

import arviz as az
import numpy as np
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

from ofe_teach import fields, gwr, mixed, simulate, validation
from tests.helpers.held_out import HIDDEN, TRIAL, fit_to_the_rest, predictive

pytestmark = pytest.mark.xdist_group("held_out")


@pytest.fixture(params=["normal", "student"])
def fit(request):
    return fit_to_the_rest(request.param)


def test_scores_are_those_of_the_hidden_cells(fit):
    scores = validation.score(fit, TRIAL)
    assert scores.index.tolist() == np.flatnonzero(HIDDEN).tolist()
    for cell, found in scores.iterrows():
        plain, crop_yield = predictive(fit, cell), TRIAL.data["crop_yield"][cell]
        density, pit = plain.pdf(crop_yield).mean(), plain.cdf(crop_yield).mean()
        expected = crop_yield, plain.median().mean(), np.log(density), pit
        np.testing.assert_allclose(found, expected, atol=1e-3)


def test_scoring_the_wrong_trial_is_refused(fit):
    with pytest.raises(ValueError, match="No yield was hidden"):
        validation.score(fit, fit.trial)
    for other in (replace(TRIAL, data=TRIAL.data[::-1]), simulate.svc_trial(12, 9, seed=2)):
        with pytest.raises(ValueError, match="other cells"):
            validation.score(fit, other)


@given(st.integers(2, 4), st.integers(1, 6), st.integers(1, 5), st.integers(0, 99))
def test_folds_keep_blocks_whole_and_share_them_evenly(k, rows, cols, seed):
    fold = validation.folds(TRIAL, k, block=(rows, cols), seed=seed)
    assert ((fold == -1) == TRIAL.data["crop_yield"].isna()).all()
    cells = TRIAL.data.assign(fold=fold).dropna()
    blocks = cells.groupby([cells.row // rows, cells.col // cols])["fold"]
    counts = np.bincount(blocks.first())
    assert (blocks.nunique() == 1).all() and len(counts) == k and np.ptp(counts) <= 1


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: validation.folds(TRIAL, 1), "k must be"),
        (lambda: validation.folds(TRIAL, 10, block=(12, 1)), "fewer folds"),
        (lambda: validation.folds(TRIAL, block=3), "two positive"),
        (lambda: validation.hold_out(TRIAL, validation.folds(TRIAL)), "True or False"),
    ],
)
def test_bad_input_is_named(call, message):
    with pytest.raises(ValueError, match=message):
        call()


def test_a_table_is_not_taken_for_a_trial(fit):
    for action in (
        fields.fill_gaps,
        validation.folds,
        lambda table: validation.hold_out(table, HIDDEN),
        lambda table: validation.score(fit, table),
    ):
        with pytest.raises(ValueError, match=r"fields.Trial\(table\)"):
            action(TRIAL.data)


def test_gwr_is_scored_as_weighted_least_squares():
    local = gwr.fit(validation.hold_out(TRIAL, HIDDEN), 30)
    scores = validation.score(local, TRIAL)
    assert scores.index.tolist() == np.flatnonzero(HIDDEN).tolist()
    seen = local.trial.data.dropna()
    design = np.vander(seen["rate"] / 100, 3)
    for cell, found in scores.iterrows():
        x, y, rate, crop_yield = TRIAL.data.loc[cell, ["x", "y", "rate", "crop_yield"]]
        weighted = design.T * np.exp(
            -(np.hypot(seen.x - x, seen.y - y).to_numpy() ** 2) / 30**2 / 2
        )
        shares = np.vander([rate / 100], 3)[0] @ np.linalg.solve(weighted @ design, weighted)
        plain = stats.norm(
            shares @ seen["crop_yield"], local.sigma_e * np.hypot.reduce([1, *shares])
        )
        expected = crop_yield, plain.mean(), plain.logpdf(crop_yield), plain.cdf(crop_yield)
        np.testing.assert_allclose(found, expected, rtol=1e-5)


def own_fit(**posterior):
    """One chain of two draws, in which every cell's mean yield is 70 and then 90."""
    means = xr.DataArray(np.tile([[[70.0], [90.0]]], len(HIDDEN)), dims=("chain", "draw", "cell"))
    idata = az.from_dict({"posterior": {name: np.array([x]) for name, x in posterior.items()}})
    rest = validation.hold_out(TRIAL, HIDDEN)
    return SimpleNamespace(trial=rest, idata=idata, fitted=lambda: means)


def test_any_fit_with_draws_of_sigma_e_is_scored():
    scores = validation.score(own_fit(sigma_e=[5.0, 8.0]), TRIAL)
    densities = stats.norm([70, 90], [5, 8]).pdf(scores[["crop_yield"]])
    np.testing.assert_allclose(scores["log_density"], np.log(densities.mean(axis=1)))
    with pytest.raises(ValueError, match="named 'sigma_e'"):
        validation.score(own_fit(noise=[5.0, 8.0]), TRIAL)


def test_another_kind_of_fit_is_refused():
    reml = mixed.reml(TRIAL.data.dropna(), "crop_yield ~ rate", spatial=False)
    for other in (reml, TRIAL, None):
        with pytest.raises(ValueError, match="own_field.fit, svc.fit, plateau.fit or gwr.fit"):
            validation.score(other, TRIAL)
