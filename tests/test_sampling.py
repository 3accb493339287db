import arviz as az
import numpy as np
import pytest

from ofe_teach import sampling


def run(change=lambda draws: draws, divergences=0):
    draws = change(np.random.default_rng(1).normal(size=(4, 500, 2)))
    diverging = np.arange(2000).reshape(4, 500) < divergences
    return az.from_dict({"posterior": {"a": draws}, "sample_stats": {"diverging": diverging}})


def one_chain_apart(draws):
    draws[0, :, 1] += 1
    return draws


def one_stuck(draws):
    draws[..., 1] = np.nan
    return draws


@pytest.mark.parametrize("fault", [one_chain_apart, one_stuck, lambda draws: draws[:, :50]])
def test_one_bad_component_fails_the_run(fault):
    assert sampling.convergence(run()).converged
    assert not sampling.convergence(run(fault)).converged


def test_divergences_are_reported_even_when_the_chains_agree():
    result = sampling.convergence(run(divergences=3))
    with pytest.warns(sampling.ConvergenceWarning, match="3 divergences.*target_accept"):
        sampling._warn(result)
