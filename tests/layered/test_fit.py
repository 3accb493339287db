from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from libpysal.graph import Graph
from scipy import stats

from ofe_teach import covariance, layered, sampling

TRIAL = layered.simulate(rows=3)
TABLE = TRIAL.data.query("depth in [140, 160, 200, 240, 300]")
ROOK = covariance.adjacency(covariance.lattice_neighbours(*np.divmod(np.arange(54), 18))).toarray()


def brief(table=TABLE, **options):
    with pytest.warns(sampling.ConvergenceWarning, match="NOT CONVERGED"):
        return layered.fit(table, **{"draws": 10, "tune": 10, "knots": []} | options)


def cut(columns):
    """The rook's neighbours, with no link from these columns of the lattice to the rest."""
    inside = np.isin(np.arange(54) % 18, columns)
    return ROOK * (inside[:, None] == inside)


@pytest.fixture(scope="module")
def fit():
    gappy = TABLE.assign(water=TABLE["water"].mask((TABLE["site"] == 20) & (TABLE["depth"] == 200)))
    return layered.fit(gappy.query("not (site == 30 and depth > 200)"), knots=[200])


def test_the_truth_is_recovered(fit):
    assert fit.converged and "3 readings missing" in repr(fit)
    for name in ("curve", "sigma", "tau", "rho", "field"):
        draws = fit.idata["posterior"][name]
        z = (draws.mean(("chain", "draw")) - TRIAL.truth[name]) / draws.std(("chain", "draw"))
        assert abs(z).max() < 4.5 and (z**2).mean() < 3, name


def test_a_run_that_is_short_of_draws_goes_on():
    table = TABLE.query("depth == 300")
    options = {"knots": None, "car": "intrinsic", "draws": 100, "tune": 30, "chains": 8}
    assert not brief(table, extend=False, **options).converged
    longer = layered.fit(table, **options)
    assert longer.converged and longer.idata.attrs["times_as_long"] > 1
    assert longer.idata["posterior"].sizes["draw"] == 100


def test_a_run_that_has_converged_stops(fit):
    assert fit.idata.attrs["times_as_long"] == 1


def test_missing_readings_are_predicted_with_less_certainty(fit):
    spread = fit.fitted().std(("chain", "draw"))
    assert spread.notnull().all()
    assert spread.sel(site=20, depth=200) > 1.1 * spread.sel(site=21, depth=200)
    assert spread.sel(site=30, depth=300) > 1.1 * spread.sel(site=31, depth=300)


def test_contrasts_and_slopes_are_those_of_the_curves(fit):
    curve = fit.idata["posterior"]["curve"].to_numpy()
    np.testing.assert_allclose(fit.contrast([1, 2], 9), curve[..., :2].mean(-1) - curve[..., 8])
    slope = (curve[:, :, -1] - curve[:, :, -2]) / 60
    np.testing.assert_allclose(fit.deepest_slope(), slope, atol=1e-12)
    assert fit.summary().loc["beta[level, 9]", "mean"] == pytest.approx(curve[..., 0, 8].mean())
    for wrong in ("wheat", [], [1, 10]):
        with pytest.raises(ValueError, match="Choose one or more"):
            fit.contrast(wrong, 1)
    with pytest.raises(ValueError, match="Only a spline"):
        brief(knots=None).deepest_slope()


@pytest.mark.parametrize("car", ["proper", "intrinsic"])
def test_both_dics_match_scipy(car):
    result = brief(TABLE.iloc[1:], car=car)
    readings = result.idata["observed_data"]["reading"].to_numpy()
    treatment, seen = TABLE.groupby("site")["treatment"].first() - 1, np.isfinite(readings)

    def deviances(at):
        errors = readings - at["curve"].values[:, treatment]
        sigma, tau = at["sigma"].values, at["tau"].values
        given = stats.norm.logpdf(errors, at["field"], sigma[:, None])[seen].sum()
        shape = np.linalg.pinv(np.diag(ROOK.sum(1)) - float(at.get("rho", 1)) * ROOK, 1e-10)
        marginal = sum(
            stats.multivariate_normal.logpdf(e[k], cov=(t**2 * shape + s**2 * np.eye(54))[k][:, k])
            for e, k, s, t in zip(errors, seen, sigma, tau, strict=True)
        )
        return -2 * np.array([given, marginal])

    posterior = result.idata["posterior"].to_dataset()
    mean = np.mean([deviances(posterior.isel(chain=c, draw=d)) for c, d in np.ndindex(4, 10)], 0)
    p_d = mean - deviances(posterior.mean(("chain", "draw")))
    ours = [result.dic(), result.dic(marginal=True)]
    np.testing.assert_allclose(ours, np.transpose([mean, p_d, mean + p_d]), rtol=1e-5)


def test_names_order_and_units_do_not_matter():
    names = [f"T{k}" for k in range(12)]  # Three are unused.
    theirs = pd.DataFrame(
        {
            "core": TABLE["site"].map("P{:02}".format),
            "metres": TABLE["depth"] / 100,
            "crop": pd.Categorical(TABLE["treatment"].map("T{}".format), names),
            "theta": (TABLE["water"] / 100).astype("Float64"),
            "x": TABLE["x"] + 5e5,
            "y": TABLE["y"] + 5e6,
        }
    ).sample(frac=1, random_state=1)
    result = brief(theirs, response="theta", site="core", depth="metres", treatment="crop")
    np.testing.assert_allclose(100 * result.contrast("T1", "T7"), brief().contrast(1, 7), rtol=1e-6)


def test_neighbours_come_from_positions_a_graph_or_a_matrix():
    angle = 0.4
    turned = TABLE.assign(
        x=3 * TABLE["x"] * np.cos(angle) - TABLE["y"] * np.sin(angle),
        y=3 * TABLE["x"] * np.sin(angle) + TABLE["y"] * np.cos(angle),
    )
    order = np.random.default_rng(1).permutation(54)
    graph = Graph.from_dicts({i: np.flatnonzero(ROOK[i]).tolist() for i in order.tolist()})
    bare = TABLE.drop(columns=["x", "y"])
    for result in (brief(turned), brief(bare, neighbours=graph), brief(bare, neighbours=ROOK)):
        np.testing.assert_array_equal(result.idata["constant_data"]["neighbours"], ROOK)


def test_a_field_in_two_pieces():
    assert brief(neighbours=cut(range(6))).fitted().notnull().all()
    field = brief(neighbours=cut(range(6)), car="intrinsic").idata["posterior"]["field"].to_numpy()
    west = np.arange(54) % 18 < 6
    assert field.std() > 0.1
    np.testing.assert_allclose([field[..., west].sum(-1), field[..., ~west].sum(-1)], 0, atol=1e-4)


def test_own_priors_are_used():
    priors = replace(brief().priors, rho=(900, 100))
    rho = brief(priors=priors, tune=200).idata["posterior"]["rho"]
    assert float(rho.mean()) == pytest.approx(0.9, abs=0.02)
    for change in ({"rho": (1, -1)}, {"rho": 1.2}, {"df": 0}, {"beta_mean": [np.nan, 0]}):
        with pytest.raises(ValueError, match="The prior's"):
            replace(priors, **change)
    with pytest.raises(ValueError, match="numbers of values"):
        layered.fit(TABLE, knots=[200], priors=priors)


def changed(column, where, value):
    return TABLE.assign(**{column: TABLE[column].mask(TABLE.eval(where), value)})


ISLAND = ROOK * np.outer(np.arange(54) != 7, np.arange(54) != 7)
REFUSED = [
    (TRIAL, {}, "must be a DataFrame"),
    (TABLE, {"response": "moisture"}, "Pass response="),
    (TABLE, {"car": "sar"}, "'proper' or 'intrinsic'"),
    (TABLE, {"draws": 10**6}, "the limit is 1 GB"),
    (TABLE.iloc[:0], {}, "0 sites"),
    (pd.concat([TABLE, TABLE]), {}, "one date at a time"),
    (TABLE.astype({"depth": str}), {}, "finite numbers"),
    (changed("water", "site == 3", np.inf), {}, "'water': 5 infinite values"),
    (changed("water", "depth == 160", np.nan), {}, "no reading at depth 160"),
    (changed("water", "depth == 160", 0.1), {}, "no two readings"),
    (changed("water", "treatment == 2 and depth == 300", np.nan), {}, "Treatment 2 has"),
    (changed("treatment", "site == 3", np.nan), {}, "5 rows have no 'treatment'"),
    (changed("treatment", "site == 3 and depth == 300", 99), {}, "one treatment.*: 3"),
    (changed("x", "site == 3 and depth == 300", 99), {}, "same x and y.*: 3"),
    (changed("x", "site == 3", 0), {}, "share a position: 0, 3"),
    (TABLE.drop(columns="x"), {}, "pass neighbours="),
    (TABLE, {"knots": [300]}, "strictly between 140 and 300"),
    (TABLE, {"knots": 3}, "must be a list"),
    (TABLE, {"knots": [250, 260]}, "fewer knots"),
    (TABLE, {"neighbours": ISLAND}, "no neighbour: 7"),
    (TABLE, {"neighbours": ISLAND, "car": "intrinsic"}, "no neighbour: 7"),
    (TABLE[::-1], {"neighbours": ROOK}, "sorted by site"),
    (TABLE.query("site > 0"), {"neighbours": Graph.from_dense(ROOK)}, "only one of them has: 0"),
    (
        changed("water", "x == 0 and depth == 160", np.nan),
        {"neighbours": cut([0]), "car": "intrinsic"},
        "each separate piece",
    ),
]


@pytest.mark.parametrize(("table", "options", "message"), REFUSED, ids=[r[2] for r in REFUSED])
def test_what_cannot_be_fitted_is_refused(table, options, message):
    with pytest.raises(ValueError, match=message):
        layered.fit(table, **options)


@pytest.mark.parametrize("rho", [1.0, 1.5, -1.0, np.nan])
def test_rho_out_of_range_is_refused(rho):
    with pytest.raises(ValueError, match="rho must"):
        layered.simulate(rho=rho)


@pytest.mark.parametrize("between_layers", [0, 0.7])
def test_simulated_fields_have_the_stated_covariance(between_layers):
    truth = layered.simulate(rho=0.9, between_layers=between_layers).truth
    lattice = covariance.lattice_neighbours(*np.divmod(np.arange(108), 18))
    root = np.linalg.cholesky(covariance.car_precision(lattice, 0.9).toarray())
    white = (truth["field"] / truth["tau"]).to_numpy() @ root
    assert white.var() == pytest.approx(1, abs=0.15)
    assert (white[1:] * white[:-1]).mean() == pytest.approx(between_layers, abs=0.15)
