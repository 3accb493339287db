"""NUTS for the package's own fits, and the one definition of "converged"."""

import gc
import logging
import sys
import time
import warnings
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from itertools import count
from typing import Any, Protocol

import arviz as az
import numpy as np
import nutpie
import xarray as xr
from nutpie.compiled_pyfunc import from_pyfunc
from threadpoolctl import threadpool_limits

from ofe_teach._messages import ConvergenceWarning, ProgressLine, notify

__all__ = ["Convergence", "ConvergenceWarning", "convergence", "sample", "set_up"]

_MAX_R_HAT = 1.01
_MIN_ESS = 400

# This concerns PyTensor's C back end. nutpie compiles with Numba, which has its own BLAS.
warnings.filterwarnings("ignore", "PyTensor could not link to a BLAS installation", UserWarning)


@dataclass(frozen=True, repr=False)
class Convergence:
    """The largest R-hat, the smallest bulk ESS and the number of divergences of a run."""

    r_hat: float
    ess: float
    divergences: int

    @property
    def converged(self) -> bool:
        """True if R-hat ≤ 1.01 and bulk ESS ≥ 400."""
        return self.r_hat <= _MAX_R_HAT and self.ess >= _MIN_ESS

    def __repr__(self) -> str:
        verdict = "Converged" if self.converged else "NOT CONVERGED"
        if self.converged and self.divergences:
            verdict = "Chains agree, BUT WITH DIVERGENCES"
        return (
            f"{verdict}: largest R-hat "
            f"{self.r_hat:.3f}, smallest bulk ESS {self.ess:,.0f}, {self.divergences} "
            f"divergence{'' if self.divergences == 1 else 's'}"
        )


def convergence(idata: xr.DataTree, var_names: Sequence[str] | None = None) -> Convergence:
    """Judge a run by the worst of the named variables (all of them by default).

    A quantity that is the same in every draw of every chain, such as the diagonal of a
    correlation matrix, is left out. If nothing else is left, the run has not converged.
    """
    posterior = idata["posterior"]
    divergences = int(idata["sample_stats"]["diverging"].sum())
    r_hat, ess = [], []
    for name in var_names or map(str, posterior.data_vars):
        values = posterior[name].transpose("chain", "draw", ...).to_numpy()
        values = values.reshape(*values.shape[:2], -1)
        constant = np.isclose(values, values[0, 0], rtol=1e-12, atol=0).all(axis=(0, 1))
        if not constant.all():
            moving = values[..., ~constant]
            r_hat.append(az.rhat(moving, chain_axis=0, draw_axis=1).max())
            ess.append(az.ess(moving, chain_axis=0, draw_axis=1, method="bulk").min())
    if not r_hat:
        return Convergence(np.nan, np.nan, divergences)
    return Convergence(float(np.max(r_hat)), float(np.min(ess)), divergences)


def set_up() -> None:
    """Prepare PyMC and ArviZ for a lesson. No model or draw is changed.

    ArviZ shows 95% intervals in place of its 89%. Linear algebra keeps to one thread, as Binder
    has one core. PyMC's routine messages are dropped, and its warnings about a fit are printed.
    """
    az.rcParams["stats.ci_prob"] = 0.95
    threadpool_limits(1)
    logging.getLogger("pymc.sampling").setLevel(logging.WARNING)
    logging.getLogger("pymc").setLevel(logging.INFO)  # The level of its warnings about R-hat.
    logging.getLogger("pymc").handlers = [logging.StreamHandler(sys.stdout)]
    # Bambi and ArviZ trip this themselves.
    warnings.filterwarnings("ignore", "DataTree.ds is deprecated", FutureWarning)


def sample(
    model: Any,
    *,
    var_names: Sequence[str] | None = None,
    draws: int = 1000,
    tune: int = 500,
    chains: int = 4,
    target_accept: float = 0.8,
    seed: int = 1,
    warn: bool = True,
) -> xr.DataTree:
    """Run NUTS on a PyMC or Bambi model with nutpie, on one core.

    Parameters
    ----------
    model
        For a Bambi model, or its ``backend.model``, the intercept is that of the predictors as
        they were given, as it is from Bambi's own ``fit()``.
    var_names
        The variables whose convergence is checked; all by default. Every variable is kept.
    warn
        Give notice of poor convergence and of divergences. Turn it off only to study them.

    Returns
    -------
    xarray.DataTree
        For ArviZ. ``attrs["sampling_seconds"]`` is the time taken, without compiling.
    """
    from pymc.backends.arviz import patch_nutpie_idata  # Slow, and the other fits do without it.

    _check_settings(draws, tune, chains, target_accept, seed)
    progress = ProgressLine()
    progress.show("Compiling the model, which is slowest the first time…")
    backend = _bambi_backend(model)
    if backend is not None:
        model = backend.model
    compiled = nutpie.compile_pymc_model(model)
    idata = _run(compiled, progress, draws, tune, chains, target_accept, seed)
    patch_nutpie_idata(idata, model, idata.attrs["sampling_seconds"])  # Adds the observed data.
    if backend is not None:  # Bambi centres the predictors, and this step of its fit undoes that.
        idata = backend._clean_results(idata, omit_offsets=False, include_response_params=False)
    if warn:
        _warn(convergence(idata, var_names), target_accept)
    return idata


def _bambi_backend(model: Any) -> Any:
    """The part of Bambi that built this model, or None for a model written in PyMC."""
    bambi = sys.modules.get("bambi")
    if bambi is None:
        return None
    if isinstance(model, bambi.Model):
        if not model.built:
            model.build()
        return model.backend
    if "__obs__" not in getattr(model, "coords", ()):
        return None
    for owner in gc.get_objects():  # A PyMC model keeps no link to its maker.
        if type(owner) is bambi.backend.PyMCModel and owner.model is model:
            return owner
    notify(
        "Bambi built this model, so its intercept may be that of centred predictors, which "
        "Bambi's predict() would misread. Pass the Bambi model itself, or call its fit().",
        UserWarning,
    )
    return None


class _Density(Protocol):
    """A log posterior written out with its gradient, for a model too large for PyMC."""

    size: int

    def __call__(self, position: np.ndarray) -> tuple[float, np.ndarray]:
        """Log density, up to a constant, and its gradient."""

    def start(self, rng: np.random.Generator) -> np.ndarray:
        """A random position for a chain to start from."""


def _sample_density(
    density: _Density,
    record: Callable[[np.ndarray, np.random.Generator], dict[str, Any]],
    *,
    draws: int,
    tune: int,
    chains: int,
    target_accept: float,
    seed: int,
) -> tuple[dict[str, np.ndarray], xr.DataTree]:
    """Run NUTS. Returns ``record`` of each draw, stacked by chain and draw, and nutpie's report."""
    _check_settings(draws, tune, chains, target_accept, seed)
    progress, rng = ProgressLine(), np.random.default_rng(seed)
    progress.show("Getting ready. The first fit on a computer takes up to a minute longer…")
    density(density.start(rng))  # Compiles here, where Ctrl-C works, and not in nutpie's thread.
    kept = {
        name: np.empty((chains, draws, *np.shape(value)), np.asarray(value).dtype)
        for name, value in record(density.start(rng), rng).items()
    }

    def log_density(position: np.ndarray) -> tuple[float, np.ndarray]:
        # A wild step can overflow. NUTS rejects it, and counts it as a divergence.
        try:
            with np.errstate(all="ignore"):
                return density(position)
        except (ArithmeticError, np.linalg.LinAlgError):
            return -np.inf, np.zeros_like(position)

    slots = count()

    def make_recorder(*_: int) -> Callable[[np.ndarray], dict[str, np.ndarray]]:
        # nutpie would hold several copies of every map, warm-up included. So the draws go
        # straight into `kept`, and nutpie stores only their places, which are verified below.
        numbers, chain = count(-tune), -1

        def recorder(position: np.ndarray) -> dict[str, np.ndarray]:
            nonlocal chain
            if (draw := next(numbers)) == 0:
                chain = next(slots)
            if draw >= 0:
                for name, value in record(position, rng).items():
                    kept[name][chain, draw] = value
            return {"place": np.array([chain * draws + draw], dtype=float)}

        return recorder

    compiled = from_pyfunc(
        density.size,
        lambda: log_density,
        make_recorder,
        [np.dtype(float)],
        [(1,)],
        ["place"],
        make_initial_point_fn=lambda start_seed: density.start(np.random.default_rng(start_seed)),
    )
    # Left to itself, NUTS turns back when the many map values do, which is too soon for the few
    # hyperparameters. So unless there are only those, every path is 2⁵ − 1 = 31 steps long.
    depth = {"mindepth": 5, "maxdepth": 5} if density.size > 13 else {}
    report = _run(compiled, progress, draws, tune, chains, target_accept, seed, **depth)
    if not np.array_equal(np.ravel(report["posterior"]["place"]), np.arange(chains * draws)):
        raise RuntimeError("nutpie passed on draws out of order. Reinstall ofe-teach's version.")
    return kept, report


def _run(
    compiled: Any,
    progress: ProgressLine,
    draws: int,
    tune: int,
    chains: int,
    target_accept: float,
    seed: int,
    **settings: int,
) -> xr.DataTree:
    share_done = 0.0

    def note_progress(states: list[Any]) -> None:
        nonlocal share_done
        share_done = sum(state.finished_draws for state in states) / (chains * (tune + draws))

    began = time.perf_counter()
    with threadpool_limits(1):
        running = nutpie.sample(
            compiled,
            draws=draws,
            tune=tune,
            chains=chains,
            cores=1,
            seed=seed,
            target_accept=target_accept,
            save_warmup=False,
            progress_bar=False,
            progress_callback=note_progress,
            blocking=False,  # When it blocks, nutpie turns Ctrl-C into a silently short trace.
            **settings,
        )
        idata = None
        while idata is None:
            try:
                progress.show(f"Sampling: {share_done:.0%}")
                idata = running.wait(timeout=0.5)
            except TimeoutError:
                continue
            except KeyboardInterrupt:
                running.cancel()
                raise
    seconds = idata.attrs["sampling_seconds"] = time.perf_counter() - began
    progress.show(f"Sampled {chains} chains of {draws:,} draws in {seconds:.1f} s.", last=True)
    return idata


def _check_settings(draws: int, tune: int, chains: int, target_accept: float, seed: int) -> None:
    counts = ("draws", draws, 10), ("tune", tune, 10), ("chains", chains, 2), ("seed", seed, 0)
    for name, value, least in counts:
        if not isinstance(value, int | np.integer) or value < least:
            raise ValueError(f"{name} must be a whole number, at least {least}; got {value!r}.")
    if not 0 < target_accept < 1:
        raise ValueError(f"target_accept must lie between 0 and 1; got {target_accept!r}.")


def _warn(result: Convergence, target_accept: float = 0.8) -> None:
    advice = []
    if not result.converged:
        advice.append(
            f"The aim is R-hat ≤ {_MAX_R_HAT} and ESS ≥ {_MIN_ESS}. Do not rely on these "
            "numbers: sample again with more draws."
        )
    if result.divergences:
        remedy = "the steps are already small, so see the end of lesson 03b"
        if target_accept < 0.99:
            remedy = f"try target_accept={0.95 if target_accept < 0.95 else 0.99}"
        advice.append(
            f"A divergence marks a part of the posterior that the sampler may have missed: "
            f"{remedy}."
        )
    if advice:
        notify(" ".join([f"{result}.", *advice]), ConvergenceWarning)
