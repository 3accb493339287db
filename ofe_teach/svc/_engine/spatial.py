"""The spatial route: where its chains start, and what happens between one path and the next.

Waves suit a full rectangle. So every gap is given an imputed yield, of the level alone, which is
drawn afresh, with the fields under it, after each path. That changes nothing about the other cells.
"""

import numpy as np
from scipy.special import expit

from ofe_teach.svc._engine import tails
from ofe_teach.svc._engine.density import Density
from ofe_teach.svc._engine.guide import Guide, first_look
from ofe_teach.svc._engine.lattice import Gaps, Lattice, Stencil
from ofe_teach.svc._engine.problem import Problem

_MOST_SWEEPS = 12


class SpatialRoute:
    """``free`` is as in ``hyper.py``, and ``scores`` is (chain, field, wave)."""

    def __init__(
        self, problem: Problem, chains: int, rng: np.random.Generator, dtype: type = np.float32
    ) -> None:
        self.problem = problem
        self.rng = rng
        self.scales = [4, 5, 11, 12][: 3 + problem.student]
        self.partners = [6, 7]
        rows, cols = problem.trial.shape
        self._order = 1 if rows < cols else -1
        self.lattice = lattice = Lattice((min(rows, cols), max(rows, cols)), dtype)
        self.cells = np.ravel_multi_index(problem.trial.positions[:: self._order], lattice.shape)
        observed = self.cells[problem.seen]
        self.observed = Stencil(lattice.shape, np.sort(observed))
        self.gaps = Gaps(lattice.shape, observed)
        self.terms: np.ndarray = np.zeros((2, lattice.size), dtype)
        self.terms[:, observed] = problem.terms[:, 1:].T
        self.density = Density(problem, lattice, self.terms, self.gaps.cells)

        b = problem.least_squares()
        residual = np.full(lattice.size, np.nan)
        residual[observed] = problem.crop_yield - problem.terms @ b
        residual, taming, rough = first_look(lattice, residual, problem.student)
        filled = residual + b[0] + b[1:] @ self.terms
        self.crop_yield = np.tile(filled, (chains, 1)).astype(self.terms.dtype)
        self.guide = Guide(lattice, self.terms, rough, b[1:, None] + 0 * self.terms, taming, rng)
        self.density.aim(self.guide, self.crop_yield)
        self._paths = self._sweeps = 0
        self._notes: list[tuple[np.ndarray, ...]] = []

        guess = [0, 0, 0, *rough[0] - np.array([0, 2.5, 3]), 0, 0, 0, *rough[1:], 2]
        self.free = (guess + rng.uniform(-0.4, 0.4, (chains, 13)))[:, : 12 + problem.student].copy()
        self.scores = rng.standard_normal((chains, 3, lattice.size), dtype)
        self.state = self.density.state(self.free, self.scores)
        self.gradient = self.density.gradient
        self.evaluate = self.density.state

    def between(self, tuning: bool) -> dict[str, np.ndarray]:
        """Return this draw, and move on to new errors and imputed yields."""
        state = self.state
        factor = state.hyper["factor"]
        waves = state.waves.copy()
        waves[..., 0] = state.hyper["averages"]
        b = np.matvec(factor, state.waves[..., 0] - waves[..., 0]) / np.sqrt(self.lattice.size)
        fields = self.lattice.to_cells(waves)
        rho = expit(self.free[:, 9:11])
        sigma_e = state.hyper["precision"] ** -0.5
        draw = self.problem.in_user_units(b, factor, fields.take(self.cells, axis=2), sigma_e)
        draw["rho_along"], draw["rho_across"] = rho.T[:: self._order]
        if self.problem.student:
            draw["nu"] = 1 / state.hyper["tail"]
        if tuning:
            rough = np.column_stack([np.log(factor[:, 0, 0]), self.free[:, 9:]])
            slopes = (b[:, 1:, None] + factor[:, 1:] @ fields).mean(axis=0, keepdims=True)
            taming = -state.error - state.d_error / state.hyper["information"][:, None]
            self._notes.append((rough, slopes.astype(np.float32), taming.astype(np.float32)))

        sweeps = self._sweeps
        gaps = self.gaps.cells
        # A few gaps hold the chains back so little that every second path is enough.
        self._paths += 1
        if not sweeps and len(gaps) <= 0.1 * self.lattice.size * (self._paths % 2):
            return draw
        new = fields.astype(float)
        if sweeps:
            seen = self.observed.cells
            loading = factor[:, :1, 0] + factor[:, 1:, 0] @ self.terms[:, seen]
            error = state.error.take(seen, axis=1).astype(float)
            scale = self.problem.priors.sigma_e_scale
            for h, entries in enumerate(self.observed.entries(rho)):
                cells = (new[h, 0], error[h], loading[h], self.observed.neighbours, entries)
                tails.sweep(self.free[h], *cells, scale, sweeps, self.rng)
        if len(gaps):
            new[..., gaps] = values = self.gaps.draw(new, rho, self.rng)
            mean = b[:, :1] + factor[:, :1, 0] * values[:, 0]
            self.crop_yield[:, gaps] = self.rng.normal(mean, np.exp(self.free[:, 11:12]))
            self.density.aim(self.guide, self.crop_yield)
        change = self.lattice.to_waves((new - fields).astype(fields.dtype))
        self._move(state.hyper, state.waves + change, state.hyper["averages"] + change[..., 0])
        return draw

    def _move(self, hyper: np.ndarray, waves: np.ndarray, averages: np.ndarray) -> None:
        """Find the position at which the fields have these waves and averages."""
        flat = hyper["sides"][..., 0] + 2 * hyper["sides"][..., 2] / self.lattice.shape
        level, second, third = np.sqrt(flat.prod(axis=1)) * averages.T
        cos, sin = hyper["turn"].T
        self.free[:, :3].T[:] = level, cos * second - sin * third, sin * second + cos * third
        self.scores, self.state = self.density.moved_to(self.free, waves)

    def learn(self) -> None:
        """Redraw the guide from the draws since it was last drawn."""
        rough, slopes, taming = map(np.concatenate, zip(*self._notes, strict=True))
        self._notes = []
        # To tame a yield that is not clearly wild would tie the scores to σe.
        clear = abs(taming.mean(axis=0)) > 4 * taming.std(axis=0) / np.sqrt(len(taming))
        taming = taming.mean(axis=0) * clear * self.density.seen * self.problem.student
        summaries = (rough.mean(axis=0), slopes.mean(axis=0), taming)
        self.guide = Guide(self.lattice, self.terms, *summaries, self.rng)
        self.density.aim(self.guide, self.crop_yield)
        if self.problem.student:
            # Sweeps pay where the noise is hard to see, or where ν has proved slow.
            chains = len(self.free)
            tail = rough[:, 4]
            slow = len(tail) > 100 and np.corrcoef(tail[chains:], tail[:-chains])[0, 1] > 0.55
            self._sweeps = int(np.clip(2 / self.guide.noise_share - 4, 6 * slow, _MOST_SWEEPS))
        # The guide also sets how the second and third fields are turned.
        hyper = self.density.hyper(self.free)
        turn = np.linalg.solve(hyper["factor"], self.state.hyper["factor"])
        waves = (turn @ self.state.waves).astype(self.scores.dtype)
        self._move(hyper, waves, np.matvec(turn, self.state.hyper["averages"]))
