"""Hamiltonian Monte Carlo on all chains at once, for a posterior that is nearly standard normal.

A position is a few free numbers and many scores. A path turns exactly as it would under a standard
normal, and is kicked by the rest of the gradient (split HMC: Shahbaba and others, 2014). So the
number of scores does not shrink the step, as it does the leapfrog's.
"""

from collections.abc import Callable
from math import sin, tan
from typing import Any, Protocol

import numpy as np

from ofe_teach._chains import Run
from ofe_teach._compile import fast
from ofe_teach.svc._engine.head import first_head

_MOST_STEPS = 14  # Where more are wanted, gaps and tails are the brake, and more paths do better.
_DIVERGENT = 1000  # an error in energy
_WINDOWS = np.array([0.06, 0.12, 0.2, 0.3, 0.45, 0.75])  # Shares of the warm-up at which it learns.


class Route(Protocol):
    """A log density and the chains' place in it. Every array has a first axis for the chains."""

    scales: list[int]  # this and the next are as in ``Head``
    partners: list[int]
    free: np.ndarray
    scores: np.ndarray
    state: Any  # a named tuple of arrays, of which ``value`` is the log density

    def evaluate(self, free: np.ndarray, scores: np.ndarray) -> Any: ...
    def gradient(self, free: np.ndarray, scores: np.ndarray) -> tuple[np.ndarray, np.ndarray]: ...
    def between(self, tuning: bool) -> dict[str, np.ndarray]: ...
    def learn(self) -> None: ...


class Sampler:
    def __init__(self, route: Route, rng: np.random.Generator) -> None:
        self.route = route
        self.rng = rng
        sd = min(0.3, 3 / np.sqrt(route.scores[0].size + 100))
        self.head = first_head(route.free, route.scales, route.partners, sd)
        self.step = 0.3
        self.updates = 0

    def move(self) -> dict[str, np.ndarray]:
        """Propose a path for each chain, and accept or reject its end. Report as nutpie does."""
        route, rng = self.route, self.rng
        chains = len(route.free)
        # A small step is a sign of a posterior that is far from normal, and needs a longer path.
        wanted = np.clip(1.05 / self.step, 2.4, 3.8) / self.step
        steps = int(np.ceil(min(wanted, _MOST_STEPS) * rng.uniform(0.7, 1.3)))
        # Now and then a short step frees a chain from a narrow place.
        step = self.step * rng.triangular(0.5, 1.1, 1.2, chains)
        head = _Orbit(self.head.fold(route.free), step, rng)
        body = _Orbit(route.scores.copy(), step, rng)
        before = (
            head.energy() + body.energy() - route.state.value - self.head.log_jacobian(route.free)
        )

        head.advance(-head.point, share=0.5)
        body.advance(-body.point, share=0.5)
        for count in range(1, steps + 1):
            free = self.head.unfold(head.point)
            d_free, d_scores = route.gradient(free, body.point)
            share = 1.0 if count < steps else 0.5
            head.advance(self.head.gradient(free, d_free), share)
            body.advance(d_scores, share)
        free = self.head.unfold(head.point)
        state = route.evaluate(free, body.point)
        error = head.energy() + body.energy() - state.value - self.head.log_jacobian(free) - before
        error[~np.isfinite(error)] = np.inf

        chance = np.exp(np.minimum(-error, 0))
        accepted = rng.random(chains) < chance
        pairs = zip(
            (free, body.point, *state), (route.free, route.scores, *route.state), strict=True
        )
        for new, old in pairs:
            old[accepted] = new[accepted]
        diverging = error > _DIVERGENT
        taken = np.where(accepted, error, 0)
        same = {"n_steps": steps, "depth": steps.bit_length(), "step_size_bar": self.step}
        same |= {"maxdepth_reached": wanted > _MOST_STEPS, "tuning": False}
        same |= {"transformation_index": self.updates, "transformation_update_id": self.updates}
        return {name: np.full(chains, value) for name, value in same.items()} | {
            "diverging": diverging,
            "divergence_energy_error": np.where(diverging, error, np.nan),
            "divergence_message": np.where(diverging, "Large error in energy", "").astype(object),
            "energy": before + taken,
            "energy_error": taken,
            "max_energy_error": error,
            "fisher_distance": head.misfit + body.misfit,
            "index_in_trajectory": steps * accepted,
            "logp": route.state.value.copy(),
            "mean_tree_accept": chance,
            "mean_tree_accept_sym": 2 / (1 + np.exp(abs(error))),
            "step_size": step,
        }

    def tune(self, run: Run) -> None:
        """Learn the step, the head's coordinates and the route's guide, from all the chains."""
        route = self.route
        ends = set(np.round(_WINDOWS * run.tune).astype(int))
        heads, slopes, log_steps = [], [], []
        for count in range(1, run.tune + 1):
            run.progress.show(f"Warming up: {count / run.tune:.0%}")
            chance = self.move()["mean_tree_accept"].mean()
            log_steps.append(np.log(self.step))
            gain = 1.5 / np.sqrt(len(log_steps) + 2)
            self.step = min(self.step * np.exp(gain * (chance - run.target_accept)), 1.0)
            route.between(tuning=count <= max(ends))
            if count <= max(ends):
                heads.append(route.free.copy())
                slopes.append(route.gradient(route.free, route.scores)[0])
            if count in ends and len(heads) > 4:
                self.head = self.head.fitted(np.concatenate(heads), np.concatenate(slopes))
                route.learn()
                self.updates += 1
                heads, slopes, log_steps = [], [], []
        self.step = float(np.exp(np.mean(log_steps[len(log_steps) // 3 :] or np.log(self.step))))


class _Orbit:
    """Coordinates and their momenta, in a standard normal."""

    def __init__(self, point: np.ndarray, step: np.ndarray, rng: np.random.Generator) -> None:
        self.point = point
        self.momentum = rng.standard_normal(point.shape, point.dtype)
        self.step = step
        self.misfit = np.zeros(len(step))  # the last kick's sum of squares

    def advance(self, gradient: np.ndarray, share: float) -> None:
        """Kick by what a standard normal lacks of this gradient, then turn by a share of a step."""
        flat = (len(self.step), -1)
        point, momentum = self.point.reshape(flat), self.momentum.reshape(flat)
        _advance(point, momentum, gradient.reshape(flat), self.step, share, self.misfit)

    def energy(self) -> np.ndarray:
        return np.square(self.momentum).reshape(len(self.step), -1).sum(axis=1, dtype=float) / 2


@fast
def _advance(
    point: np.ndarray,
    momentum: np.ndarray,
    gradient: np.ndarray,
    step: np.ndarray,
    share: float,
    misfit: np.ndarray,
) -> None:
    """The turn is three shears, which keep volume whatever the rounding of their sizes."""
    real = point.dtype.type
    for h in range(len(point)):
        kick, shear, lift = (
            real(step[h]),
            real(tan(share * step[h] / 2)),
            real(sin(share * step[h])),
        )
        squares = real(0)
        for k in range(point.shape[1]):
            force = gradient[h, k] + point[h, k]
            squares += force * force
            speed = momentum[h, k] + kick * force
            halfway = point[h, k] + shear * speed
            momentum[h, k] = speed - lift * halfway
            point[h, k] = halfway + shear * momentum[h, k]
        misfit[h] = squares


def sample(make_route: Callable[[np.random.Generator], Route], run: Run, extend: bool) -> None:
    """Fill ``run.kept`` and ``run.stats``."""
    rng = np.random.default_rng(run.seed)
    # A wild path can overflow. It is rejected, and counted as a divergence.
    with run.timed(), np.errstate(all="ignore"):
        with run.compiling("Getting ready, which takes ten seconds longer the first time…"):
            route = make_route(rng)
            sampler = Sampler(route, rng)
            sampler.move()
        sampler.tune(run)
        for stretch in run.stretches(["beta"], extend):
            for draw in stretch:
                run.progress.show(f"Sampling: {draw / run.draws:.0%}")
                diverged = np.zeros(run.chains, bool)
                for _ in range(run.length):
                    stats = sampler.move()
                    diverged |= stats["diverging"]
                    values = route.between(tuning=False)
                stats |= {
                    "diverging": diverged,
                    "divergence_draw": np.where(diverged, draw, np.nan),
                }
                run.keep(slice(None), draw, values, stats)
