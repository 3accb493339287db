"""The spatial model's log density, in coordinates that all but integrate its fields out.

The local effects are ``factor`` times three independent AR1 × AR1 fields, written as cosine waves.
The sampler moves each wave's score: its distance from its approximate mean given the yields, in
approximate SDs. Slope and bend come first. The level then explains whatever they leave, so the
scores stay standard normal even as the noise vanishes. Prior, likelihood and Jacobian are exact.

The flat waves stand for the field-wide averages of the coefficients, which the data pin down. The
fields' own averages are left to their prior, and ``b`` is the difference.
"""

from typing import NamedTuple

import numpy as np

from ofe_teach.svc._engine import kernels
from ofe_teach.svc._engine.guide import Guide
from ofe_teach.svc._engine.hyper import HYPER, unpack
from ofe_teach.svc._engine.lattice import Lattice
from ofe_teach.svc._engine.problem import Problem

_NUDGE = 1e-6


class State(NamedTuple):
    """What a position stands for, in each chain."""

    value: np.ndarray  # the log density
    hyper: np.ndarray
    waves: np.ndarray  # of the three fields, with b in the flat ones
    error: np.ndarray
    d_error: np.ndarray


class Density:
    """Call ``aim`` first. The last position's steps are kept, under the kernels' names."""

    def __init__(
        self, problem: Problem, lattice: Lattice, terms: np.ndarray, gaps: np.ndarray
    ) -> None:
        self.problem = problem
        self.lattice = lattice
        self.terms = terms
        self.seen = np.ones_like(terms[0])
        self.seen[gaps] = 0
        priors = problem.priors
        volume = np.linalg.slogdet(priors.u_basis)[1]
        self._scales = np.array([*priors.u_scale, priors.sigma_e_scale, volume])
        self._moments = (terms @ terms.T).astype(float) / lattice.size
        each = np.eye(12 + problem.student)
        self._nudges = _NUDGE * np.vstack([0 * each[0], each, -each])
        # A wave's prior precision is a side's three weights times these, for each side.
        self._bases = [np.array([1 + 0 * side[0], side[0], side[3]]) for side in lattice.sides]

    def aim(self, guide: Guide, crop_yield: np.ndarray) -> None:
        """Take a row of yields for each chain, with that chain's imputed yields in the gaps."""
        self.guide = guide
        self._tamed = crop_yield + guide.taming
        self._targets = guide.targets(self._tamed)

    def hyper(self, free: np.ndarray) -> np.ndarray:
        out = np.zeros(len(free), HYPER)
        counts = (*self.lattice.shape, len(self.problem.crop_yield))
        free = np.ascontiguousarray(free, float)
        basis = self.problem.priors.u_basis
        unpack(
            free,
            basis,
            self._scales,
            self.guide.known,
            self.guide.usual,
            self._moments,
            counts,
            out,
        )
        return out

    def state(self, free: np.ndarray, scores: np.ndarray) -> State:
        return self._valued(self._forwards(self.hyper(free), scores))

    def moved_to(self, free: np.ndarray, waves: np.ndarray) -> tuple[np.ndarray, State]:
        """The inverse of ``state``: the scores that give these waves, and their state."""
        scores = np.zeros_like(waves)
        return scores, self._valued(self._forwards(self.hyper(free), scores, waves))

    def _forwards(
        self, hyper: np.ndarray, scores: np.ndarray, wanted: np.ndarray | None = None
    ) -> State:
        """Given ``wanted`` waves, also fill in the scores, in which the waves are linear."""
        lattice = self.lattice
        self._sd, waves = sd, _ = np.empty((2, *scores.shape), scores.dtype)
        flat = np.empty((7, *self._tamed.shape), scores.dtype)
        self._prior, self._loading, self._rest, rough, error, self._inflation, d_error = flat
        response = np.empty_like(scores[:, 1:])
        kernels.wave_sds(hyper, *lattice.sides, self.guide.share, self._prior, sd)
        kernels.responses(hyper, scores, self._targets, sd, waves, response)
        if wanted is not None:
            turned = (wanted - waves)[:, 1:] / sd[:, 1:]
            cos, sin = hyper["turn"].T
            scores[:, 1:] = np.array([[cos, sin], [-sin, cos]], scores.dtype).T @ turned
            kernels.responses(hyper, scores, self._targets, sd, waves, response)
        response = lattice.to_cells(response)
        left = np.empty_like(rough)
        kernels.left_over(hyper, self._tamed, self.terms, response, self._loading, self._rest, left)
        self._signal = lattice.to_waves(left)
        kernels.level(hyper, scores, self._prior, sd, self._signal, waves, rough)
        if wanted is not None:
            scores[:, 0] = (wanted[:, 0] - waves[:, 0]) / sd[:, 0]
            kernels.level(hyper, scores, self._prior, sd, self._signal, waves, rough)
        self._rough = lattice.to_cells(rough)

        self._slope = slope = np.zeros(len(hyper), HYPER)
        cells = (self.seen, self.guide.taming, self._loading, self._rest, self._rough)
        kernels.errors(hyper, slope, *cells, error, self._inflation, d_error)
        value = hyper["precision"] * slope["precision"]
        if self.problem.student:
            tail = hyper["tail"]
            logs = np.log(self._inflation).sum(axis=1, dtype=float) / (2 * tail)
            slope["tail"] = (logs + value) / tail
            value = -(1 + tail) * logs
        self._d_waves = np.empty_like(waves)
        kernels.field_prior(hyper, slope, *lattice.sides, waves, self._d_waves)
        priors = (self.problem.priors.b_mean, self.problem.priors.b_to_prior)
        kernels.b_prior(hyper, slope, *priors, waves, self._d_waves, value)
        return State(value, hyper, waves, error, d_error)

    def _valued(self, state: State) -> State:
        """Add the terms of the log density that a gradient does not need."""
        value, hyper = state.value, state.hyper
        value += hyper["information"] * self._slope["information"] + hyper["constant"]
        value += np.vecdot(hyper["sides"][:, 0], self._slope["sides"][:, 0])
        value += np.log(self._sd).sum(axis=(1, 2), dtype=float)
        return state

    def gradient(self, free: np.ndarray, scores: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The chain rule, back through ``_forwards``, and by differences back through ``hyper``.

        Those are accurate enough, since a gradient only steers a path and never judges one.
        """
        lattice = self.lattice
        chains, size = free.shape
        nudged = free[:, None] + self._nudges
        copies = self.hyper(nudged.reshape(-1, size)).reshape(chains, -1)
        _, hyper, waves, _, d_error = self._forwards(copies[:, 0].copy(), scores)
        slope, d_waves, sd = self._slope, self._d_waves, self._sd
        d_signal = lattice.to_waves(self._loading * d_error)
        d_prior = np.empty_like(d_signal)
        level = (scores, self._prior, sd, self._signal)
        kernels.back_through_level(hyper, slope, *level, d_waves, d_signal, d_prior)
        d_response = np.empty_like(scores[:, 1:])
        cells = (self.terms, self._loading, self._rest, self._rough, d_error)
        kernels.back_through_left(hyper, slope, *cells, lattice.to_cells(d_signal), d_response)
        d_response = lattice.to_waves(d_response)
        others = (scores, self._targets, self.guide.share, sd, waves)
        kernels.back_through_responses(hyper, slope, *others, d_response, d_waves, d_prior)
        d_prior[:, 0] = 0
        moments = self._bases[0] @ d_prior.reshape(-1, *lattice.shape) @ self._bases[1].T
        slope["sides"][:, 0] += np.matvec(moments, hyper["sides"][:, 1])
        slope["sides"][:, 1] += np.vecmat(hyper["sides"][:, 0], moments)

        values = copies.view(float).reshape(chains, 2 * size + 1, -1)
        changes = values[:, 1 : size + 1] - values[:, size + 1 :]
        return np.matvec(changes, slope.view(float).reshape(chains, -1)) / (2 * _NUDGE), d_waves
