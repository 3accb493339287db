"""What a user meets: labels, gaps, failures and refusals."""

import numpy as np
import pandas as pd
import pytest
from scipy import linalg, optimize, sparse

from ofe_teach import laplace
from ofe_teach.laplace._engine import mixture

REGION, YEAR = np.divmod(np.arange(48), 6)
CHAIN = np.eye(8, k=1) + np.eye(8, k=-1)
Y = np.random.default_rng(1).normal(100 + 8 * np.sin(REGION) + 3 * YEAR, 4)


def effects(rows=slice(None)):
    return {"region": laplace.besag(REGION[rows], CHAIN), "year": laplace.rw1(YEAR[rows])}


def quick(y=Y, terms=None, **options):
    return laplace.fit(y, effects() if terms is None else terms, **{"integration": "ccd"} | options)


def test_a_missing_response_is_predicted_and_informs_nothing():
    kept = np.arange(48) % 7 > 0
    gaps, dropped = quick(np.where(kept, Y, np.nan)), quick(Y[kept], effects(kept))
    np.testing.assert_allclose(gaps.predict()[kept], dropped.predict(), rtol=1e-6)
    assert gaps.dic == pytest.approx(dropped.dic)
    assert np.sqrt(np.mean((gaps.predict()["mean"] - Y)[~kept] ** 2)) < 0.7 * Y.std()


@pytest.mark.parametrize("unit", [1e-6, 1e6])
def test_units_do_not_matter(unit):
    np.testing.assert_allclose(
        quick((Y + 500) * unit).predict(())["sd"] / unit, quick().predict(())["sd"], rtol=1e-3
    )


def test_a_graph_is_matched_by_its_ids():
    from libpysal.graph import Graph

    names = np.array(list("hcafbged"))
    graph = Graph.from_sparse(sparse.csr_array(CHAIN), ids=list(names))
    by_name = quick(terms=effects() | {"region": laplace.besag(names[REGION], graph)})
    np.testing.assert_allclose(by_name.effect("region").loc[names], quick().effect("region"), 1e-5)
    with pytest.raises(ValueError, match="Not on the map: 'z'"):
        laplace.bym(["a", "z"], graph)


def test_a_walk_may_visit_levels_that_have_no_row():
    fit = quick(terms={"year": laplace.rw1(YEAR, levels=range(9))})
    assert fit.effect("year")["sd"].loc[6:].is_monotonic_increasing
    assert fit.effect("year").index.tolist() == list(range(9))


def test_a_map_of_islands_is_an_independent_effect():
    islands = quick(terms={"region": laplace.besag(REGION, np.zeros((8, 8)))})
    plain = quick(terms={"region": laplace.independent(REGION)})
    np.testing.assert_allclose(islands.effect("region"), plain.effect("region"))


def test_the_published_precision_is_scaled():
    precision = laplace.bym(REGION, CHAIN).precisions["besag"].toarray()
    assert np.log(np.linalg.pinv(precision).diagonal()).mean() == pytest.approx(0, abs=1e-9)


@pytest.mark.parametrize("order", [1, 2])
def test_a_large_map_is_scaled_as_a_small_one_is(monkeypatch, order):
    pieces = linalg.block_diag(CHAIN, [[0]], CHAIN[:3, :3])
    dense = laplace.besag([0], pieces, order=order)._priors["besag"]
    monkeypatch.setattr("ofe_teach.laplace._effects._MAX_DENSE", 0)
    ours = laplace.besag([0], pieces, order=order)._priors["besag"]
    np.testing.assert_allclose(ours.precision.toarray(), dense.precision.toarray())
    assert ours.log_det == pytest.approx(dense.log_det)


def test_the_rule_follows_the_number_of_sds_and_a_warm_start_finds_the_same_mode():
    two = laplace.fit(Y, {"year": laplace.rw1(YEAR)})
    four = laplace.fit(Y, effects() | {"region": laplace.bym(REGION, CHAIN)})
    assert (two.integration, four.integration) == ("grid", "ccd")
    assert four.mode.index.tolist() == ["noise", "region.besag", "region.independent", "year"]
    assert len(four.points) == 25 and four.points["weight"].sum() == pytest.approx(1)
    warm = quick(terms={"year": laplace.rw1(YEAR)}, integration="mode", start=four.mode)
    assert repr(warm) == "Converged: 7 latent values, 2 unknown SDs, 1 point (mode)"
    np.testing.assert_allclose(warm.mode, two.mode, rtol=1e-2)


def test_a_huge_grid_gives_way_or_is_refused(monkeypatch):
    monkeypatch.setattr(mixture, "_MAX_GRID_POINTS", 20)
    assert laplace.fit(Y, effects()).integration == "ccd"
    with pytest.raises(ValueError, match="would pass 20 points"):
        quick(integration="grid")


# With weights, an effect for each row is not known for the noise's twin, and its ridge remains.
@pytest.mark.parametrize("weight", [1, 2])
def test_an_effect_that_repeats_the_noise_still_predicts(weight):
    y = np.where(YEAR == 5, np.nan, Y)
    both = quick(y, effects() | {"cell": laplace.independent(range(48), weights=[weight] * 48)})
    assert both.converged and "rough" not in repr(quick(y))
    np.testing.assert_allclose(both.predict()[YEAR == 5], quick(y).predict()[YEAR == 5], rtol=0.05)


@pytest.mark.parametrize("weight", [1, 2])
def test_a_thin_ridge_does_not_spoil_the_other_effects(weight):
    region, year = np.divmod(np.arange(800), 100)
    y = np.random.default_rng(1).normal(np.sin(region) + np.sin(year / 9), 1)
    terms = {"region": laplace.besag(region, CHAIN), "decade": laplace.rw1(year // 10)}
    cell = laplace.independent(range(800), weights=[weight] * 800)
    plain, both = quick(y, terms), quick(y, terms | {"cell": cell})
    assert ("rough" in repr(both)) == (weight == 2)
    ours, theirs = (fit.hyperparameters().loc[list(terms)] for fit in (both, plain))
    np.testing.assert_allclose(ours, theirs, rtol=0.05)


def test_only_a_long_fit_shows_progress(monkeypatch, capsys):
    monkeypatch.setattr("sys.stderr.isatty", lambda: True)
    monkeypatch.setattr(mixture, "_QUIET_SECONDS", np.inf)
    quick()
    assert capsys.readouterr().err == ""
    monkeypatch.setattr(mixture, "_QUIET_SECONDS", 0)
    quick()
    lines = capsys.readouterr().err.split("\r")[1:]
    assert lines[0].startswith("Trying value 1 ") and lines[-1].startswith("Tried")


def test_an_optimiser_that_stops_early_is_reported(monkeypatch):
    real = optimize.minimize
    monkeypatch.setattr(
        optimize, "minimize", lambda *a, **k: real(*a, **k | {"options": {"maxiter": 1}})
    )
    with pytest.warns(laplace.ApproximationWarning, match="NOT CONVERGED: the search"):
        fit = quick()
    assert not fit.converged and len(fit.points) == 1
    assert fit.hyperparameters().isna().all(axis=None) and fit.predict().notna().all(axis=None)


@pytest.mark.filterwarnings("error")
def test_data_with_no_noise_have_no_mode():
    assert not quick(2.0 * YEAR + REGION, warn=False).converged


def test_a_higher_peak_is_reported(monkeypatch):
    # The search is made to accept its start, as it would a lower peak.
    monkeypatch.setattr(mixture.integration, "climb", lambda *_: None)
    monkeypatch.setattr(mixture.integration, "standardise", lambda _, mode: 0.2 * np.eye(len(mode)))
    assert "higher peak" in repr(quick(warn=False))


COUNTS = {"likelihood": "poisson"}
REFUSALS = [
    (lambda: quick(Y[:-1]), "48 rows and the response 47"),
    (lambda: quick(Y[:, None]), "one number for each row"),
    (lambda: quick(Y * np.nan), "Every response is missing"),
    (lambda: quick(Y * np.inf), "48 infinite"),
    (lambda: quick(["high"] * 48), "plain numbers"),
    (lambda: quick(np.full(48, 0.1)), "does not vary"),
    (lambda: quick(likelihood="binomial"), "'normal' or 'poisson'"),
    (lambda: quick(**COUNTS), "whole numbers"),
    (lambda: quick(0 * YEAR, **COUNTS), "Every count is zero"),
    (lambda: quick(YEAR, noise_sd=1, **COUNTS), "no noise SD"),
    (lambda: quick(YEAR, {"first": laplace.fixed(YEAR == 0)}, **COUNTS), "only zero counts"),
    (lambda: quick(offset=[1, 2]), "one offset for each"),
    (lambda: quick(noise_sd=0), "positive number"),
    (lambda: quick(start={"noise": -1}), "positive number"),
    (lambda: quick(start=[1, 2, 3]), "by name"),
    (lambda: quick(integration="eb"), "integration must be"),
    (lambda: quick(terms=[laplace.rw1(YEAR)]), "by name"),
    (lambda: quick(terms={"noise": laplace.rw1(YEAR)}), "Rename"),
    (lambda: quick(terms={"x": laplace.fixed({"a": YEAR, "b": 1 - YEAR})}), "column 'b'"),
    (lambda: quick(terms={"x": laplace.rw1(YEAR, weights=0 * YEAR)}), "weight 0"),
    (lambda: quick(terms=dict.fromkeys("abcd", laplace.rw1(YEAR)), integration="grid"), "most 4"),
    (lambda: quick(np.arange(50_001), {}), "limit is 50,000"),
    (lambda: laplace.fixed(pd.Series([1, None], name="rain")), "'rain': 1 missing"),
    (lambda: laplace.fixed(pd.date_range("2020", periods=3)), "plain numbers"),
    (lambda: laplace.independent(["a", None]), "labels are missing"),
    (lambda: laplace.independent("region"), "one label for each row"),
    (lambda: laplace.independent(YEAR, weights=[1]), "one weight for each"),
    (lambda: laplace.independent(YEAR, sd=1, scale=1), "not both"),
    (lambda: laplace.rw1([3, 3]), "two distinct"),
    (lambda: laplace.rw1([0.3, 0.1 + 0.2, 1]), "almost equal"),
    (lambda: laplace.rw1([1, 5], levels=[1, 2]), "walk's levels: 5"),
    (lambda: laplace.besag([0, -1], CHAIN), "Not on the map: -1"),
    (lambda: laplace.besag([0], np.triu(CHAIN)), "neighbour's neighbour"),
    (lambda: laplace.besag([0], np.kron(np.eye(101), 1 - np.eye(2))), "101 pieces"),
    (lambda: laplace.bym(REGION, CHAIN, sd=1), "two SDs"),
    (lambda: quick().effect("county"), "no effect 'county'"),
    (lambda: quick().predict([5, 95]), "between 0 and 1"),
    (lambda: quick().exceedance([1, 2]), "one threshold"),
    (lambda: quick().marginal("year", 1999), "no level 1999"),
    (lambda: quick().marginal("year", 1, "exact"), "method must be"),
    (lambda: quick().draws(10**9), "size must be"),
]


@pytest.mark.parametrize("action, message", REFUSALS, ids=[message for _, message in REFUSALS])
def test_refusals(action, message):
    with pytest.raises(ValueError, match=message):
        action()


def test_predictions_keep_the_labels_of_a_filtered_table():
    table = pd.DataFrame({"y": Y})[YEAR > 1]
    fit, plain = (quick(y, effects(YEAR > 1)) for y in (table["y"], Y[YEAR > 1]))
    for method in ("predict", "predictor"):
        joined = table.assign(mean=getattr(fit, method)()["mean"])
        np.testing.assert_allclose(joined["mean"], getattr(plain, method)()["mean"])
    assert fit.marginal("predictor", 0).equals(plain.marginal("predictor", 0))


def test_the_summary_has_the_fixed_effects_and_the_sds():
    fit = quick(terms=effects() | {"line": laplace.fixed({"a": np.sin(np.arange(48))}, sd=9)})
    table = fit.summary()
    assert list(table.index) == [
        "intercept",
        "line[a]",
        "SD of noise",
        "SD of region",
        "SD of year",
    ]
    parts = fit.effect("intercept"), fit.effect("line"), fit.hyperparameters()
    np.testing.assert_array_equal(table, np.vstack(parts))
    assert list(quick(terms={}, noise_sd=4).summary().index) == ["intercept"]


@pytest.mark.parametrize("likelihood", ["normal", "poisson"])
def test_fitted_is_the_expected_response_under_the_callers_labels(likelihood):
    counts = pd.Series(Y.round(), pd.MultiIndex.from_arrays([REGION, YEAR]))
    fit = quick(counts, likelihood=likelihood)
    fitted = fit.fitted(2000, seed=2)
    assert fitted.shape == (1, 2000, 48) and fitted["row"].values.tolist() == counts.index.tolist()
    np.testing.assert_allclose(fitted.mean(("chain", "draw")), fit.predict(())["mean"], atol=0.4)
    assert (fitted.std(("chain", "draw")).values < 0.7 * fit.predict(())["sd"]).all()
    assert fitted.equals(fit.fitted(2000, seed=2)) and not fitted.equals(fit.fitted(2000))
