"""What every sampler does around its own steps: settings, storage, clock, progress and notice."""

import time
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from typing import Any

import numpy as np
import nutpie
import xarray as xr
from threadpoolctl import threadpool_limits

from ofe_teach._checks import whole
from ofe_teach._messages import ConvergenceWarning, ProgressLine, notify

MAX_R_HAT = 1.01
MIN_ESS = 400
_GETTING_READY = "Getting ready. The first fit on a computer takes up to a minute longer…"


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
        self.seconds = self._began = 0.0

    @contextmanager
    def timed(self) -> Iterator[None]:
        """Keep to one thread, and end by noting and showing the ``seconds`` taken."""
        self._began = time.perf_counter()
        with threadpool_limits(1):
            yield
        self.seconds = time.perf_counter() - self._began
        text = f"Sampled {self.chains} chains of {self.draws:,} draws in {self.seconds:.1f} s."
        self.progress.show(text, last=True)

    @contextmanager
    def compiling(self, text: str = _GETTING_READY) -> Iterator[None]:
        """Explain the wait, and leave it out of the time taken."""
        self.progress.show(text)
        began = time.perf_counter()
        yield
        self._began += time.perf_counter() - began

    def keep(self, chain: int | slice, draw: int, values: Mapping[str, Any]) -> None:
        """Store one chain's draw; or, given a slice, those of chains along the first axis."""
        for name, value in values.items():
            if name not in self.kept:
                one = np.asarray(value[0] if isinstance(chain, slice) else value)
                self.kept[name] = np.empty((self.chains, self.draws, *one.shape), one.dtype)
            self.kept[name][chain, draw] = value

    def nuts(self, compiled: Any, **settings: int) -> xr.DataTree:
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
                **settings,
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

    def give_notice(self, convergence: Any, remedy: str = "sample again with more draws.") -> None:
        """Say what is wrong, if anything, with a run of this ``sampling.Convergence``."""
        advice = []
        if not convergence.converged:
            advice.append(
                f"The aim is R-hat ≤ {MAX_R_HAT} and ESS ≥ {MIN_ESS}. Do not rely on these "
                f"numbers: {remedy}"
            )
        if convergence.divergences:
            steps = "the steps are already small, so see the end of lesson 03b"
            if self.target_accept < 0.99:
                steps = f"try target_accept={0.95 if self.target_accept < 0.95 else 0.99}"
            advice.append(
                "A divergence marks a part of the posterior that the sampler may have missed: "
                f"{steps}."
            )
        if advice:
            notify(" ".join([f"{convergence}.", *advice]), ConvergenceWarning)
