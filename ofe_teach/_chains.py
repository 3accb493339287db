"""What every sampler does around its own steps: settings, clock, storage and verdict."""

import time
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

import arviz as az
import numpy as np
import nutpie
import xarray as xr
from threadpoolctl import threadpool_limits

from ofe_teach._checks import whole
from ofe_teach._messages import ConvergenceWarning, ProgressLine, notify
from ofe_teach._results import to_idata

_MAX_R_HAT = 1.01
_MIN_ESS = 400
_LONGEST = 8  # A run that is short of draws grows to at most this many times its length.
_GETTING_READY = "Getting ready. The first fit on a computer takes up to a minute longer…"


@dataclass(frozen=True, repr=False)
class Convergence:
    """The verdict on a run, as ``sampling.convergence`` returns it.

    It prints "Converged" only if ``converged`` is true and nothing diverged.

    Attributes
    ----------
    r_hat, ess
        The largest R-hat and the smallest bulk ESS.
    divergences
        Their number, in all the chains.
    """

    r_hat: float
    ess: float
    divergences: int

    @property
    def converged(self) -> bool:
        """True if R-hat ≤ 1.01 and bulk ESS ≥ 400, whatever the divergences."""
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

    Parameters
    ----------
    idata
        From ``pm.sample``, Bambi's ``fit`` or ``sampling.sample``, or a fit's ``idata``. It needs
        the groups ``posterior`` and ``sample_stats``, with ``diverging``.
    """
    posterior = idata["posterior"]
    names = var_names or map(str, posterior.data_vars)
    draws = (posterior[name].transpose("chain", "draw", ...).to_numpy() for name in names)
    return _judge(draws, int(idata["sample_stats"]["diverging"].sum()))


def _judge(variables: Iterable[np.ndarray], divergences: int) -> Convergence:
    r_hat, ess = [], []
    for draws in variables:
        values = draws.reshape(*draws.shape[:2], -1)
        constant = np.isclose(values, values[0, 0], rtol=1e-12, atol=0).all(axis=(0, 1))
        if not constant.all():
            moving = values[..., ~constant]
            r_hat.append(az.rhat(moving, chain_axis=0, draw_axis=1).max())
            ess.append(az.ess(moving, chain_axis=0, draw_axis=1, method="bulk").min())
    if not r_hat:
        return Convergence(np.nan, np.nan, divergences)
    return Convergence(float(np.max(r_hat)), float(np.min(ess)), divergences)


class Run:
    """One run of several chains. ``kept`` holds its draws, as (chain, draw, ...)."""

    def __init__(
        self, draws: int, tune: int, chains: int, seed: int, target_accept: float = 0.8
    ) -> None:
        self.draws = whole(draws, "draws", 10)
        self.tune = whole(tune, "tune", 10)
        self.chains = whole(chains, "chains", 2)
        self.seed = whole(seed, "seed", 0)
        if not 0 < target_accept < 1:
            raise ValueError(f"target_accept must lie between 0 and 1; got {target_accept!r}.")
        self.target_accept = target_accept
        self.progress = ProgressLine()
        self.kept: dict[str, np.ndarray] = {}
        self.stats: dict[str, np.ndarray] = {}  # what the sampler reports on each draw
        self.seconds = self._began = 0.0
        self.length = 1  # as a multiple of the length asked for

    @contextmanager
    def timed(self) -> Iterator[None]:
        """Keep to one thread, and end by noting and showing the ``seconds`` taken."""
        self._began = time.perf_counter()
        with threadpool_limits(1):
            yield
        self.seconds = time.perf_counter() - self._began
        text = f"Sampled {self.chains} chains of {self.draws:,} draws in {self.seconds:.1f} s."
        if self.length > 1:
            text += f" That is {self.length} times the first run, which was short of draws."
        self.progress.show(text, last=True)

    @contextmanager
    def compiling(self, text: str = _GETTING_READY) -> Iterator[None]:
        """Explain the wait, and leave it out of the time taken."""
        self.progress.show(text)
        began = time.perf_counter()
        yield
        self._began += time.perf_counter() - began

    def keep(
        self,
        chain: int | slice,
        draw: int,
        values: Mapping[str, Any],
        stats: Mapping[str, Any] | None = None,
    ) -> None:
        """Store one chain's draw; or, given a slice, those of chains along the first axis."""
        for store, given in ((self.kept, values), (self.stats, stats or {})):
            for name, value in given.items():
                if name not in store:
                    one = np.asarray(value[0] if isinstance(chain, slice) else value)
                    store[name] = np.empty((self.chains, self.draws, *one.shape), one.dtype)
                store[name][chain, draw] = value

    def stretches(self, maps: Sequence[str], extend: bool) -> Iterator[range]:
        """The draws to make next, in every chain, until all but the ``maps`` have converged.

        The first stretch is the whole run. If that falls short, every second draw is dropped, and
        the next stretch refills the room. ``length`` doubles each time, and a sampler takes that
        many times its usual steps for each draw. So the run grows and its memory does not.
        A run that keeps under 800 draws in all is a trial run, and is left as it is.
        """
        yield range(self.draws)
        half = self.draws // 2
        while extend and self.length < _LONGEST and self.chains * self.draws >= 2 * _MIN_ESS:
            judged = {name: values for name, values in self.kept.items() if name not in maps}
            if _judge(judged.values(), 0).converged:
                return
            if "diverging" in self.stats:  # A divergence is not dropped with its draw.
                self.stats["diverging"][:, 1::2] |= self.stats["diverging"][:, : 2 * half : 2]
            for values in (*self.kept.values(), *self.stats.values()):
                for draw in range(half):
                    values[:, draw] = values[:, 2 * draw + 1]
            self.length *= 2
            yield range(half, self.draws)

    def nuts(self, compiled: Any) -> xr.DataTree:
        """Run nutpie on a model that it has compiled."""
        share_done = 0.0

        def note_progress(states: list[Any]) -> None:
            nonlocal share_done
            finished = sum(state.finished_draws for state in states)
            share_done = finished / (self.chains * (self.tune + self.draws))

        with self.timed():
            running = nutpie.sample(
                compiled,
                draws=self.draws,
                tune=self.tune,
                chains=self.chains,
                cores=1,
                seed=self.seed,
                target_accept=self.target_accept,
                save_warmup=False,
                progress_bar=False,
                progress_callback=note_progress,
                blocking=False,  # When it blocks, nutpie turns Ctrl-C into a silently short trace.
            )
            idata = None
            while idata is None:
                try:
                    self.progress.show(f"Sampling: {share_done:.0%}")
                    idata = running.wait(timeout=0.5)
                except TimeoutError:
                    continue
                except KeyboardInterrupt:
                    running.cancel()
                    raise
        idata.attrs["sampling_seconds"] = self.seconds
        return idata

    def result(
        self,
        dims: Mapping[str, list[str]],
        coords: Mapping[str, Any],
        maps: list[str],
        **groups: Any,
    ) -> tuple[xr.DataTree, Convergence]:
        """ArviZ's tree of the kept draws, and the verdict on all but the ``maps``."""
        idata = to_idata(self.kept, dims, coords, **groups)
        for name, values in self.stats.items():
            idata["sample_stats"][name] = xr.DataArray(values, dims=("chain", "draw"))
        idata.attrs["sampling_seconds"] = self.seconds
        idata.attrs["times_as_long"] = self.length
        return idata, convergence(idata, [name for name in self.kept if name not in maps])

    def give_notice(
        self, verdict: Convergence, remedy: str = "sample again with more draws."
    ) -> None:
        """Say what is wrong with a run, if anything is."""
        advice = []
        if not verdict.converged:
            advice.append(
                f"The aim is R-hat ≤ {_MAX_R_HAT} and ESS ≥ {_MIN_ESS}. Do not rely on these "
                f"numbers: {remedy}"
            )
        if verdict.divergences:
            steps = "the steps are already small, so see the end of lesson 03b"
            if self.target_accept < 0.99:
                steps = f"try target_accept={0.95 if self.target_accept < 0.95 else 0.99}"
            advice.append(
                "A divergence marks a part of the posterior that the sampler may have missed: "
                f"{steps}."
            )
        if advice:
            notify(" ".join([f"{verdict}.", *advice]), ConvergenceWarning)
