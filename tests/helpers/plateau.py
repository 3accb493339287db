"""The plateau model as documented, to draw truths and yields from."""

from dataclasses import replace

import numpy as np
from scipy import special

from ofe_teach import covariance, simulate
from ofe_teach.plateau._engine import gibbs, spatial
from ofe_teach.plateau.model import Problem


class Model:
    """In standard units, from dense matrices. The lattice has two gaps, and some yields missing."""

    def __init__(self, kind, student, priors, shape=(5, 4)):
        whole = simulate.svc_trial(*shape)
        trial = replace(whole, data=whole.data.drop([0, 9]))
        cells = trial.data
        self.table = spatial.tabulate(trial, kind)
        self.student = student
        self.tied = priors == "tied"
        self.rate = cells["rate"].to_numpy() / 60
        self.seen = np.arange(len(cells)) % 8 > 0
        # The priors must not depend on the yields, so nothing is rescaled.
        self.problem = Problem(trial, kind, "student" if student else "normal", priors)
        vars(self.problem).update(rate=self.rate, seen=self.seen, centre=0, spread=1)
        vars(self.problem).update(lowest=0, rate_spread=1)
        grid = self.table.grid
        if kind == "exponential":
            matrices = [covariance.exponential(cells[["x", "y"]], length) for length in grid]
            self.chance = np.full(len(grid), 1 / len(grid))
        else:
            graph = covariance.adjacency(covariance.lattice_neighbours(cells["row"], cells["col"]))
            precision = getattr(covariance, f"{kind}_precision")
            matrices = [np.linalg.inv(precision(graph, rho).toarray()) for rho in grid]
            edges = special.expit(np.convolve(special.logit(grid), [0.5, 0.5], "valid"))
            self.chance = np.diff([0, *edges, 1])
        self.factors = np.linalg.cholesky([c / c.diagonal().mean() for c in matrices])
        self.whiten = np.linalg.inv(self.factors)

    def parameters(self, rng):
        sigma = abs(rng.normal(size=2))
        point = rng.choice(len(self.chance), 2, p=self.chance)
        white = rng.normal(size=(2, len(self.rate), 1))
        if self.tied:
            sigma[1] = sigma[0]
            point[1] = point[0]
            white[1] = 0.4 * white[0] + np.sqrt(1 - 0.4**2) * white[1]
        shapes = (self.factors[point] @ white)[..., 0]
        nu = next(nu for nu in rng.gamma(2, 10, 20) if nu > 2)
        means = rng.normal(0, [2, 1 if self.tied else 2])
        coefficients = np.append(means, abs(rng.normal(0, 2)))
        noise = np.array([rng.gamma(3, 1 / 6), nu])
        return gibbs.State(coefficients, sigma[:, None] * shapes, sigma, point, noise)

    def sides(self, state):
        height, level, slope = state.coefficients
        return height + slope * self.rate + state.fields[0], level + state.fields[1]

    def yields(self, state, rng):
        size = len(self.rate)
        errors = rng.standard_t(state.noise[1], size) if self.student else rng.normal(size=size)
        return self.seen * (np.minimum(*self.sides(state)) + state.noise[0] * errors)
