"""What svc, plateau and layered share: settings, the notice, the tree and the seed."""

import numpy as np
import pytest

from ofe_teach import layered, plateau, sampling, simulate, svc
from ofe_teach._chains import Run

TRIAL = simulate.svc_trial(6, 6, missing=0.1)
CORES = layered.simulate(rows=2).data.query("depth > 240")
FITS = {
    "svc": lambda **settings: svc.fit(TRIAL, spatial=False, **settings),
    "plateau": lambda **settings: plateau.fit(TRIAL, thin=1, **settings),
    "layered": lambda **settings: layered.fit(CORES, knots=[], **settings),
}
SHORT = {"draws": 12, "tune": 10, "chains": 2}


@pytest.mark.parametrize("fit", FITS.values(), ids=FITS)
@pytest.mark.filterwarnings("error::ofe_teach.sampling.ConvergenceWarning")
def test_warn_silences_the_notice_and_changes_nothing_else(fit):
    with pytest.warns(sampling.ConvergenceWarning, match="NOT CONVERGED"):
        loud = fit(**SHORT)
    quiet = fit(**SHORT, warn=False)
    assert not quiet.converged and quiet.convergence == loud.convergence
    assert quiet.idata["posterior"].equals(loud.idata["posterior"])
    assert quiet.idata["sample_stats"]["diverging"].shape == (2, 12)
    assert quiet.idata.attrs["sampling_seconds"] > 0
    assert not np.array_equal(fit(**SHORT, warn=False, seed=2).fitted(), quiet.fitted())


@pytest.mark.parametrize("fit", FITS.values(), ids=FITS)
@pytest.mark.parametrize("setting", [{"draws": 5}, {"tune": 10.5}, {"chains": 1}, {"seed": None}])
def test_a_bad_setting_is_named(fit, setting):
    with pytest.raises(ValueError, match=f"{next(iter(setting))} must be a whole number"):
        fit(**setting)


def wander(memory, draws=400, extend=True):
    """Run four AR1 chains as a sampler would. Their clock counts the steps taken."""
    run = Run(draws, 10, 4, 1)
    rng = np.random.default_rng(1)
    value = rng.normal(size=4)
    steps = 0
    for stretch in run.stretches(["clock"], extend):
        for draw in stretch:
            for _ in range(run.length):
                value = memory * value + np.sqrt(1 - memory**2) * rng.normal(size=4)
                steps += 1
            run.keep(slice(None), draw, {"value": value, "clock": np.full(4, steps)})
    return run, run.result({}, {}, ["clock"])[1]


def test_a_run_that_is_short_of_draws_goes_on_within_its_limit():
    run, verdict = wander(0)
    assert verdict.converged and run.length == 1

    run, verdict = wander(0.8)
    assert verdict.converged and run.length > 1
    assert np.array_equal(run.kept["clock"][0], run.length * np.arange(1, 401))

    run, verdict = wander(0.999)
    assert not verdict.converged and run.length == 8

    for run, verdict in (wander(0.8, extend=False), wander(0.8, draws=100)):
        assert not verdict.converged and run.length == 1
