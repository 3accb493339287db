"""The sampler against model.py: its densities, and NUTS on a small and noisy field."""

from dataclasses import replace

import arviz as az
import numpy as np
import pytest
from scipy import special

from ofe_teach import plateau, sampling, simulate
from ofe_teach.plateau._engine import gibbs, spatial
from ofe_teach.plateau.model import Problem

MODELS = [
    ("car", "student", "tied"),
    ("sar", "normal", "tied"),
    ("exponential", "normal", "separate"),
]


def small_trial():
    # The lowest rate is not zero, one yield is missing, and the cells are shuffled with a gap.
    trial = simulate.svc_trial(
        4,
        4,
        rates=(20, 120, 60, 180),
        b=(60, 0.2, -7e-4),
        sigma_u=(2, 0, 0),
        sigma_e=4,
        missing=0.07,
    )
    return replace(trial, data=trial.data.drop(5).sample(frac=1, random_state=1))


def largest_disagreement(kind, errors, priors):
    """Below each of the reference's quantiles should lie the same share of our draws."""
    fast = plateau.fit(small_trial(), kind, errors, priors=priors, draws=1500, thin=10).idata
    model = plateau.pymc_model(small_trial(), kind, errors, priors=priors)
    plain = sampling.sample(model, draws=6000, target_accept=0.9, warn=False)
    assert sampling.convergence(plain, list(fast["posterior"].data_vars)).r_hat <= 1.01
    scores = []
    for name in fast["posterior"].data_vars:
        ours, theirs = (idata["posterior"][name].astype(float) for idata in (fast, plain))
        for share in (0.1, 0.5, 0.9):
            cut = theirs.quantile(share, ("chain", "draw")).drop_vars("quantile")
            ess = [az.ess((each < cut).astype(float), method="mean") for each in (ours, theirs)]
            error = np.sqrt(share * (1 - share) * (1 / ess[0] + 1 / ess[1]))
            assert error.max() < 0.04, f"{name}: too few effective draws to compare"
            gap = abs((ours < cut).mean(("chain", "draw")) - share)
            if name.startswith(("rho", "length")):  # A cut may split a point of the grid.
                gap -= np.unique(ours, return_counts=True)[1].max() / ours.size / 2
            scores.append(float((gap / error).max()))
    return max(scores)


@pytest.mark.slow
@pytest.mark.parametrize(("kind", "errors", "priors"), MODELS)
def test_same_posterior(kind, errors, priors):
    assert largest_disagreement(kind, errors, priors) < 4.5


@pytest.mark.slow
@pytest.mark.parametrize(("kind", "errors", "priors"), MODELS)
def test_the_steps_use_the_models_densities(kind, errors, priors):
    problem = Problem(small_trial(), kind, errors, priors)
    student = errors == "student"
    table = spatial.tabulate(problem.trial, kind)
    data = gibbs.prepare(table, problem)
    sharing = problem.priors.sharing
    model = plateau.pymc_model(problem.trial, kind, errors, priors=priors)
    maps = [model["intercept"] - model["a_bar"], model["plateau"] - model["p_bar"]]
    outputs = [model.logp(), *model.replace_rvs_by_values(maps)]
    evaluate = model.compile_fn(outputs, inputs=model.value_vars, mode="FAST_COMPILE")
    rng = np.random.default_rng(1)
    cells = len(problem.seen)
    places = np.array([12, 30 if sharing == 1 else 12])  # on the grid of ρ or of lengths

    def at(point):
        """The model's log density at a point, and the same point as the sampler holds it."""
        log_density, *fields = evaluate(point)
        coefficients = np.append(point["means"], np.exp(point["slope_log__"]))
        noise = np.exp([point["noise_log__"], point.get("nu_interval__", 0)]) + [0, 2]
        fields = np.array(fields) / problem.spread
        sigma = np.exp(point["sigma_log__"]).repeat(sharing)
        return log_density, gibbs.State(coefficients, fields, sigma, places, noise)

    def moved(*prefixes):
        names = [name for name in start if name.startswith(prefixes)]
        return start | {name: rng.normal(0, 0.5, np.shape(start[name])) for name in names}

    shapes = {"means": 2, "sigma_log__": 2 // sharing, "z_a": cells, "z_p": cells}
    start = {
        value.name: rng.normal(0, 0.5, shapes.get(value.name, ())) for value in model.value_vars
    }
    for name, share in zip("ap"[::sharing], table.grid[places[::sharing]], strict=True):
        if kind == "exponential":
            share = np.interp(np.log(share), np.log(spatial.length_limits(problem.trial)), [0, 1])
        reach = "log_length" if kind == "exponential" else "rho"
        start[f"{reach}_{name}_interval__"] = np.array(special.logit(share))

    # The fields' prior: the model's z is what the table's precision whitens a field to.
    _, state = at(start)
    forms = spatial.roughness(table, places, state.fields, problem.priors.correlation)
    for form, name in zip(forms / state.sigma**2, ["z_a", "z_p"], strict=True):
        assert form == pytest.approx(start[name] @ start[name], rel=1e-4)

    gaps = []
    for _ in range(3):
        log_density, state = at(moved("noise", "nu"))
        height, level, slope = state.coefficients
        mean = np.min(
            state.fields + [height + slope * data.terms[1], np.full(cells, level)], axis=0
        )
        squares = data.seen * (data.crop_yield - mean) ** 2
        gaps.append(log_density - gibbs._log_noise(*state.noise, squares, data.seen.sum(), student))
    assert np.ptp(gaps) < 1e-6

    if not student:  # With Student-t errors these steps are given weights, which the model lacks.
        gaps = []
        for _ in range(3):
            log_density, state = at(moved("means", "slope", "sigma"))
            ours = gibbs._log_given_shapes(state, data, data.seen / state.noise[0] ** 2)
            gaps.append(log_density - ours - np.log(state.coefficients[2]))  # PyMC moves log slope.
        assert np.ptp(gaps) < 1e-6
