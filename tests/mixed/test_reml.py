import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import linalg, optimize, stats

from ofe_teach import datasets, mixed
from ofe_teach.mixed._engine import likelihood as _likelihood
from ofe_teach.sampling import ConvergenceWarning


def ar1(rho, size):
    return linalg.toeplitz(rho ** np.arange(size))


def simulated(rows=12, cols=8, missing=0, noise=1.0, seed=1):
    """Eight varieties in complete blocks of two rows, on AR1 × AR1 ground with a nugget."""
    rng = np.random.default_rng(seed)
    row, col = np.divmod(np.arange(rows * cols), cols)
    gen = np.concatenate([rng.permutation(8) for _ in range(rows * cols // 8)])
    ground = np.linalg.cholesky(np.kron(ar1(0.7, rows), ar1(0.5, cols))) @ rng.normal(size=row.size)
    y = 30 + gen + 3 * ground + rng.normal(0, 4, rows)[row // 2] + rng.normal(0, noise, row.size)
    y[rng.choice(row.size, missing, replace=False)] = np.nan
    labels = {"gen": [f"V{k}" for k in gen], "rep": [f"R{k // 2}" for k in row]}
    return pd.DataFrame({"row": row, "col": col, "crop_yield": y} | labels)


def dummies(column):
    return pd.get_dummies(column, dtype=float).to_numpy()


TABLE = simulated(missing=7)
SEEN = TABLE["crop_yield"].notna().to_numpy()
FORMULA = "crop_yield ~ gen + (1|rep)"


@pytest.fixture(scope="module")
def fit():
    return mixed.reml(TABLE, FORMULA, nugget=True)


def test_alliance_matches_asreml(real_data):
    as_published = pd.read_csv(datasets.fetch("stroup.nin.txt"), sep="\t")  # fillers as Lancer
    for table in (
        datasets.alliance_wheat().data,
        as_published.rename(columns={"yield": "crop_yield"}),
    ):
        result = mixed.reml(table, "crop_yield ~ gen", row="row", col="col")
        assert result.converged
        found = result.variance, result.rho_col, result.rho_row
        assert found == pytest.approx((48.7, 0.6555, 0.4375), rel=0.005)


def test_slate_hall_matches_asreml(real_data):
    table = datasets.slate_hall_wheat().data
    result = mixed.reml(table, "crop_yield ~ gen + row + (1|row) + (1|col)")
    assert result.converged
    assert result.random_variances == pytest.approx({"1|row": 20290, "1|col": 2519}, rel=0.005)
    found = result.variance, result.rho_col, result.rho_row, result.fixed.loc["row", "estimate"]
    assert found == pytest.approx((23950, 0.439, 0.125, 31.72252), rel=0.005)


def test_the_peak_is_that_of_the_density_of_error_contrasts(fit):
    """REML by its definition: the likelihood of the contrasts that no fixed effect can move."""
    x, z = dummies(TABLE["gen"])[SEEN], dummies(TABLE["rep"])
    contrasts = linalg.null_space(x.T)

    def density(variance, block, nugget, rho_row, rho_col):
        v = variance * np.kron(ar1(rho_row, 12), ar1(rho_col, 8)) + block * z @ z.T
        v = contrasts.T @ (v + nugget * np.eye(96))[SEEN][:, SEEN] @ contrasts
        return stats.multivariate_normal(cov=v).logpdf(contrasts.T @ TABLE["crop_yield"][SEEN])

    plain = optimize.minimize(
        lambda point: -density(*point),
        [5, 5, 1, 0.5, 0.5],
        bounds=[(0.01, 100)] * 3 + [(-0.99, 0.99)] * 2,
        tol=1e-12,
    )
    found = fit.variance, fit.random_variances["1|rep"], fit.nugget, fit.rho_row, fit.rho_col
    assert fit.converged and found == pytest.approx(plain.x, rel=0.002)
    jacobian = np.linalg.slogdet(x.T @ x)[1] / 2
    assert fit.log_likelihood == pytest.approx(density(*found) - jacobian, abs=1e-8)


def test_effects_and_predictions_solve_hendersons_equations(fit):
    w = np.hstack([dummies(TABLE["gen"]), dummies(TABLE["rep"]), np.eye(96)])
    ground = fit.variance * np.kron(ar1(fit.rho_row, 12), ar1(fit.rho_col, 8))
    penalty = linalg.block_diag(
        np.zeros((8, 8)), np.eye(6) / fit.random_variances["1|rep"], np.linalg.inv(ground)
    )
    errors = np.linalg.inv(w[SEEN].T @ w[SEEN] / fit.nugget + penalty)
    effects = errors @ w[SEEN].T @ TABLE["crop_yield"][SEEN] / fit.nugget
    plain = np.column_stack([effects, np.sqrt(errors.diagonal())])

    means = fit.means("gen")
    assert means["rank"].tolist() == list(range(1, 9)) and means["mean"].is_monotonic_decreasing
    np.testing.assert_allclose(means.sort_index()[["mean", "se"]], plain[:8])
    np.testing.assert_allclose(fit.random["1|rep"], plain[8:14])
    np.testing.assert_allclose(fit.spatial_effect, effects[14:])
    np.testing.assert_allclose(fit.predicted, w @ effects)

    against_first = np.eye(8)[1:] - np.eye(8)[0]
    se = np.sqrt(np.diag(against_first @ errors[:8, :8] @ against_first.T))
    differences = np.column_stack([against_first @ effects[:8], se])
    np.testing.assert_allclose(fit.differences("gen", "V0").sort_index(), differences)
    np.testing.assert_allclose(fit.fixed.iloc[1:], differences)


@settings(max_examples=15)
@given(seed=st.integers(0, 10_000))
def test_a_balanced_trial_gives_the_analysis_of_variance(seed):
    rng = np.random.default_rng(seed)
    y = rng.normal(size=(5, 7)) + rng.normal(0, rng.uniform(0, 1), (5, 1))
    table = pd.DataFrame(y).melt(ignore_index=False, var_name="gen").reset_index(names="rep")
    result = mixed.reml(table, "value ~ C(gen) + (1|rep)", spatial=False)

    within = ((y - y.mean(0) - y.mean(1)[:, None] + y.mean()) ** 2).sum() / 24
    between = 7 * y.mean(1).var(ddof=1)
    pooled = (24 * within + 4 * between) / 28
    expected = (within, (between - within) / 7) if between > within else (pooled, 0)
    assert result.converged and (result.rho_row, result.rho_col) == (0, 0)
    assert (result.variance, result.random_variances["1|rep"]) == pytest.approx(expected, abs=1e-3)
    np.testing.assert_allclose(result.means("gen")["mean"].sort_index(), y.mean(0))


@settings(max_examples=10)
@given(seed=st.integers(0, 10_000), power=st.integers(-6, 6), shift=st.integers(-50, 50))
def test_order_units_numbering_and_missing_rows_do_not_matter(fit, seed, power, shift):
    table = TABLE.dropna().sample(frac=1, random_state=seed)
    table = table.assign(crop_yield=(table["crop_yield"] + shift) * 10.0**power)
    table = table.assign(across=shift - table.pop("row"), along=table.pop("col") + shift)
    other = mixed.reml(table, FORMULA, row="along", col="across", nugget=True)
    assert (other.rho_col, other.rho_row) == pytest.approx((fit.rho_row, fit.rho_col), rel=1e-3)
    assert other.variance / 100.0**power == pytest.approx(fit.variance, rel=1e-3)
    predicted = other.predicted / 10.0**power - shift
    np.testing.assert_allclose(predicted, fit.predicted[table.index], rtol=1e-4)


@given(rhos=st.tuples(*[st.floats(-0.9, 0.9)] * 2), variance=st.floats(0.1, 5))
def test_the_gradient_is_the_slope(rhos, variance):
    table = simulated(4, 4)
    lags = [np.abs(np.subtract.outer(*[table[name].to_numpy()] * 2)) for name in ("row", "col")]
    y = table["crop_yield"].to_numpy() / 5
    likelihood = _likelihood.Likelihood(y, np.ones((16, 1)), lags, [np.eye(16)])
    point = np.array([variance, 0.5, *rhos])
    slopes = optimize.approx_fprime(point, lambda at: likelihood(at[:2], at[2:])[0], 1e-7)
    np.testing.assert_allclose(likelihood(point[:2], point[2:])[1], slopes, atol=1e-3)


def test_random_slopes_are_shrunk_by_the_textbook_weight():
    rng = np.random.default_rng(1)
    rate, slopes = np.array([-60.0, -20, 20, 60]), rng.normal(0.1, 0.05, (9, 1))
    y = 50 + slopes * rate + rng.normal(0, 2, (9, 4))
    table = pd.DataFrame({"y": y.ravel(), "rate": np.tile(rate, 9), "zone": np.arange(36) // 4})
    result = mixed.reml(table, "y ~ rate + (0 + rate|zone)", spatial=False)
    own, noise = y @ rate / (rate @ rate), result.variance / (rate @ rate)
    between = result.random_variances["rate|zone"]
    assert between == pytest.approx(own.var(ddof=1) - noise, rel=1e-3)
    shrunk = (own - own.mean()) * between / (between + noise)
    np.testing.assert_allclose(result.random["rate|zone"]["estimate"], shrunk)


def test_means_hold_a_covariate_at_its_average():
    result = mixed.reml(TABLE, "crop_yield ~ 0 + gen + row")
    b = result.fixed["estimate"]
    expected = b["gen[V3]"] + b["row"] * TABLE["row"][SEEN].mean()
    assert result.means("gen").loc["V3", "mean"] == pytest.approx(expected)


@pytest.mark.parametrize("dtype", ["str", "category", object])
@pytest.mark.parametrize("formula", [FORMULA, "crop_yield ~ C(gen) + (1|rep:col)"])
def test_plots_that_cannot_be_predicted_are_nan(dtype, formula):
    table = simulated().astype({"crop_yield": "Float64"}).set_axis(["same label"] * 96)
    table.iloc[:2, 2:4] = pd.NA  # two fillers, with no yield and no variety
    table.loc[table["gen"] == "V7", "crop_yield"] = pd.NA
    result = mixed.reml(table.astype({"gen": dtype}), formula)
    assert result.predicted.isna().tolist() == table["crop_yield"].isna().tolist()
    assert result.spatial_effect.notna().all()
    assert sorted(result.means("gen").index) == [f"V{k}" for k in range(7)]


def test_a_single_row_has_one_correlation():
    result = mixed.reml(simulated(1, 400, noise=0), "crop_yield ~ gen")
    assert result.converged and np.isnan(result.rho_row)
    assert result.rho_col == pytest.approx(0.5, abs=0.13)  # three standard errors


def test_a_search_cut_short_says_so(monkeypatch):
    monkeypatch.setattr(_likelihood, "_MAX_ITERATIONS", 1)
    with pytest.warns(ConvergenceWarning, match="do not rely"):
        result = mixed.reml(TABLE, FORMULA)
    assert not result.converged and "NOT CONVERGED" in repr(result)


@pytest.mark.parametrize("nugget", [False, True])
def test_a_correlation_at_its_limit_says_so(nugget):
    table = TABLE.assign(crop_yield=np.sin(TABLE["col"] ** 2))
    with pytest.warns(ConvergenceWarning, match="whole rows or columns"):
        assert not mixed.reml(table, "crop_yield ~ 1", nugget=nugget).converged


def test_repr(fit):
    text = repr(fit)
    assert "89 plots" in text and "variance of (1|rep)" in text and "Converged" in text
    assert f"{fit.rho_row:.4g}" in text and f"{fit.nugget:.4g}" in text


@pytest.mark.parametrize(
    ("formula", "message"),
    [
        ("crop_yield ~ variety", "no column 'variety'.*Choose from"),
        ("crop_yield ~ gen + (1|block)", "no column 'block'"),
        ("crop_yield ~ gen + I(table)", "no column 'table'"),
        ("crop_yield ~ gen +", "Cannot read"),
        ("gen", "Cannot read"),
        (None, "Cannot read"),
        ("gen ~ rep", "must hold numbers"),
        ("crop_yield ~ smooth(row)", "does not suit"),
        ("crop_yield ~ np.log(row)", "infinite"),
        ("crop_yield ~ gen + offset(row)", "no offset"),
        ("crop_yield ~ 0 + (1|gen)", "needs a fixed effect"),
        ("crop_yield ~ rep + C(row)", "singular"),
        ("crop_yield ~ row + I(2 * row)", r"singular: 'I\(2 \* row\)'"),
        ("crop_yield ~ C(row):C(col)", "too few"),
        ("crop_yield ~ I(crop_yield)", "exactly"),
        ("crop_yield ~ gen + (1|gen)", "already explain"),
        ("crop_yield ~ 1 + (1|rep) + (1|C(rep))", "groups the plots in the same way"),
        ("crop_yield ~ 1 + (1|row:col)", "level for every plot"),
        ("crop_yield ~ 1 + (0 + gen|rep)", "left of the bar"),
    ],
)
def test_a_bad_formula(formula, message):
    with pytest.raises(ValueError, match=message) as caught:
        mixed.reml(TABLE, formula, nugget=True)
    assert not isinstance(caught.value, np.linalg.LinAlgError)


@pytest.mark.parametrize(
    ("table", "options", "message"),
    [
        (pd.concat([TABLE, TABLE[5:6]]), {}, "Duplicate plots: row 0, col 5"),
        (TABLE, {"row": "range"}, "no column 'range'"),
        (TABLE, {"row": "col"}, "two different columns"),
        (TABLE, {"spatial": False, "nugget": True}, "all nugget"),
        (TABLE, {"nugget": 2.5}, "True or False"),
        (TABLE.assign(row=TABLE["row"] * 1.5), {}, "whole numbers"),
        (TABLE.assign(row=TABLE["row"] * 4), {}, "adjacent"),
        (TABLE.assign(row=TABLE["row"].replace(3, np.nan)), {}, "whole numbers"),
        (TABLE.assign(row=TABLE["row"].replace(3, 10**8)), {}, "typo"),
        (TABLE.assign(gen=TABLE["gen"].replace("V1", None)), {}, "a yield but no 'gen'"),
        (TABLE.assign(crop_yield=np.nan), {}, "nothing to fit"),
        (TABLE.assign(crop_yield=np.inf), {}, "infinite"),
        (TABLE.assign(crop_yield=5.0), {}, "exactly"),
        (TABLE.rename(columns={"rep": "gen"}), {}, "share a name"),
        (TABLE[:0], {}, "nothing to fit"),
        (simulated()[:10], {}, "too few for 8 fixed effects and 3"),
        (pd.concat([TABLE] * 27), {}, "plots for reml, and the limit is 2,500"),
        (TABLE.to_dict(), {}, "DataFrame"),
    ],
)
def test_a_bad_table(table, options, message):
    with pytest.raises(ValueError, match=message) as caught:
        mixed.reml(table, "crop_yield ~ gen", **options)
    assert not isinstance(caught.value, np.linalg.LinAlgError)


def test_asking_for_what_the_fit_lacks(fit):
    with pytest.raises(ValueError, match=r"fixed factors, \['gen'\].*\.random"):
        fit.means("rep")
    with pytest.raises(ValueError, match="No gen 'V9'.*Choose from"):
        fit.differences("gen", "V9")


def test_importing_does_not_import_a_sampler():
    script = "import sys; from ofe_teach import mixed; print(*sys.modules)"
    loaded = subprocess.check_output([sys.executable, "-c", script], text=True).split()
    assert "ofe_teach.mixed" in loaded and not {"pymc", "nutpie", "arviz"} & set(loaded)


def test_the_summary_and_the_fitted_values(fit):
    table, fixed = fit.summary(), fit.fixed
    np.testing.assert_allclose(table.loc[fixed.index, ["mean", "sd"]], fixed)
    wald = stats.norm.interval(0.95, fixed["estimate"], fixed["se"])
    np.testing.assert_allclose(table.loc[fixed.index, ["lower", "upper"]].T, wald)
    rest = table.drop(fixed.index)
    assert rest["mean"].to_dict() == {
        "variance of (1|rep)": fit.random_variances["1|rep"],
        "residual variance": fit.variance,
        "rho_row": fit.rho_row,
        "rho_col": fit.rho_col,
        "nugget": fit.nugget,
    }
    assert rest[["sd", "lower", "upper"]].isna().all(axis=None)
    np.testing.assert_array_equal(fit.fitted(), fit.predicted)


@pytest.mark.filterwarnings("error")
def test_the_notice_can_be_turned_off(monkeypatch):
    monkeypatch.setattr(_likelihood, "_MAX_ITERATIONS", 1)
    assert not mixed.reml(TABLE, FORMULA, warn=False).converged
