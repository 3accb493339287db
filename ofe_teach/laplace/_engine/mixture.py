"""The posterior as a weighted mixture, with one component for each value of the SDs tried."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property, partial
from itertools import count

import numpy as np
import pandas as pd
from scipy import special

from ofe_teach._messages import ProgressLine
from ofe_teach.laplace._engine import integration
from ofe_teach.laplace._engine.cholesky import Array
from ofe_teach.laplace._engine.latent import Approximation, Model, approximate
from ofe_teach.laplace._engine.likelihoods import Normal
from ofe_teach.laplace._engine.marginals import METHODS

_MAX_GRID_POINTS = 4000
_MAX_STORED = 20_000_000  # points × reported values
_QUIET_SECONDS = 5


@dataclass(frozen=True)
class Mixture:
    problem: str | None
    model: Model
    log_mode: Array
    design: integration.Design
    log_sds: Array  # of each point
    heights: Array  # log density of each point, less the mode's
    means: Array  # points × reported values
    variances: Array
    log_evidence: float

    @cached_property
    def weights(self) -> Array:
        return special.softmax(self.design.log_areas + self.heights)

    def components(self, name: str) -> tuple[Array, Array, pd.Index]:
        if name not in self.model.places:
            raise ValueError(f"There is no effect {name!r}. Choose from {list(self.model.places)}.")
        place, levels = self.model.places[name]
        return self.means[:, place], self.variances[:, place], levels

    def noise(self) -> Array:
        return np.array([self.model.all_sds(log_sds)[0] for log_sds in self.log_sds])

    def moments(self, means: Array, variances: Array) -> tuple[Array, Array]:
        mean = self.weights @ means
        return mean, np.sqrt(self.weights @ (variances + (means - mean) ** 2))

    def table(
        self,
        means: Array,
        variances: Array,
        cdf: Callable[[Array], Array],
        quantiles: dict[str, float],
        whole: bool = False,
    ) -> pd.DataFrame:
        mean, sd = self.moments(means, variances)
        columns = {"mean": mean, "sd": sd}
        for name, q in quantiles.items():
            # Cantelli's inequality brackets a quantile of any distribution. Bisect from there.
            low, high = mean - sd * np.sqrt((1 - q) / q), mean + sd * np.sqrt(q / (1 - q))
            if whole:
                low, high = np.maximum(np.ceil(low) - 1, -1), np.ceil(high)
            for _ in range(52 if whole else 24):
                if whole and (high - low <= 1).all():
                    break
                middle = np.ceil((low + high) / 2) if whole else (low + high) / 2
                enough = self.weights @ cdf(middle) >= q
                low, high = np.where(enough, low, middle), np.where(enough, middle, high)
            columns[name] = high
        return pd.DataFrame(columns)

    def density(self, place: int, method: str) -> tuple[Array, Array]:
        """Values of one reported quantity, and its posterior density at each."""
        model = self.model.unfolded() if self.model.twin else self.model
        row = model.reported.matrix[[place]].toarray()[0]
        mean, sd = self.moments(self.means[:, place], self.variances[:, place])
        values = mean + sd * np.linspace(-8, 8, 801)
        shifted, density = values - model.reported_offset[place], np.zeros(len(values))
        with np.errstate(over="ignore"):
            for log_sds, weight in zip(self.log_sds, self.weights, strict=True):
                density += weight * METHODS[method](approximate(model, log_sds), row)(shifted)
        return values, density

    def draws(self, size: int, rng: np.random.Generator) -> dict[str, Array]:
        model = self.model.unfolded() if self.model.twin else self.model
        rows = model.places["predictor"][0]
        values, response = np.empty((size, self.means.shape[1])), np.empty((size, rows.stop))
        points = rng.choice(len(self.weights), size, p=self.weights)
        for point in np.unique(points):
            at, chosen = approximate(model, self.log_sds[point]), points == point
            # Noise whose covariance is the precision, times the covariance, has the covariance.
            data = rng.normal(size=(chosen.sum(), len(model.y))) * np.sqrt(at.derivatives[1])
            prior = rng.normal(size=(chosen.sum(), len(model.owner))) / at.sds[model.owner]
            noise = model.design.transposed @ data.T + model.contrasts.transposed @ prior.T
            values[chosen] = (
                self.means[point] + (model.reported.matrix @ at.gaussian.solve(noise)).T
            )
            response[chosen] = model.likelihood.draw(values[chosen, rows], at.sds[0], rng)
        effects = {name: values[:, place] for name, (place, _) in model.places.items()}
        noise_sd = {"noise": self.noise()[points]} if isinstance(model.likelihood, Normal) else {}
        return effects | noise_sd | {"response": response}

    def deviances(self) -> tuple[float, float]:
        model, noise, weights = self.model, self.noise(), self.weights
        means, variances = self.means[:, model.observed], self.variances[:, model.observed]
        height = partial(model.likelihood.log_density, model.y)
        mean = float(weights @ list(map(height, means, noise, variances)))
        return -2 * mean, -2 * height(weights @ means, float(weights @ noise))


def explore(model: Model, first: Array, rule: str) -> Mixture:
    """Find the mode of the SDs, lay points around it, and approximate at each."""
    try:
        best = approximate(model, first)
    except np.linalg.LinAlgError as error:
        raise ValueError(
            f"The model cannot be fitted: {error}. Look for an extreme sd, scale or start, or for "
            "a fixed column that picks out only zero counts, and give that one an sd."
        ) from None

    progress, tried = ProgressLine(_QUIET_SECONDS), count(1)

    def visit(log_sds: Array) -> Approximation:
        progress.show(f"Trying value {next(tried):,} of the SDs…")
        at = approximate(model, log_sds, best.mode)
        if not np.isfinite(at.log_density):
            raise np.linalg.LinAlgError("an SD ran to zero or to infinity")
        return at

    def evaluate(log_sds: Array) -> tuple[float, Array]:
        nonlocal best
        at = visit(log_sds)
        best = max(best, at, key=lambda each: each.log_density)
        return at.log_density, at.gradient()

    def drop(step: Array) -> float:
        fall = best.log_density - visit(best.log_sds + step).log_density
        if fall < -0.1:
            raise integration.Failure("the posterior of the SDs has a second, higher peak")
        return fall

    def integrate(design: integration.Design, problem: str | None = None) -> Mixture:
        mode, points = best.log_sds, best.log_sds + design.points
        heights = np.empty(len(points))
        means, variances = np.empty((2, len(heights), len(model.reported_offset)))
        for k, step in enumerate(design.points):
            at = visit(points[k]) if step.any() else best
            heights[k] = at.log_density - best.log_density
            means[k], variances[k] = at.report()
        progress.show(f"Tried {next(tried) - 1:,} values of the SDs.", last=True)
        # The volume under the posterior of the SDs is the height of its peak times its width.
        log_width = np.nan if problem else np.linalg.slogdet(np.sqrt(2 * np.pi) * axes)[1]
        evidence = float(model.log_constant + best.log_density + log_width)
        return Mixture(problem, model, mode, design, points, heights, means, variances, evidence)

    try:
        axes = np.empty((0, 0))
        if len(first):
            ranks = model.ranks[np.isnan(model.sds)]  # A twin has none: it shares the noise's.
            integration.climb(evaluate, first, np.where(ranks, ranks, len(model.y)))
            axes = integration.standardise(evaluate, best.log_sds)
        if rule == "mode" or not len(first):
            return integrate(integration.mode_only(axes))
        if rule == "grid" or (rule == "auto" and len(first) <= 3 and not model.twin):
            most = min(_MAX_GRID_POINTS, _MAX_STORED // len(model.reported_offset))
            if design := integration.grid(drop, axes, most):
                return integrate(design)
            if rule == "grid":
                raise ValueError(f"The grid would pass {most:,} points. Use integration='ccd'.")
        return integrate(integration.central_composite(drop, axes, best.log_sds, model.pairs))
    except (integration.Failure, np.linalg.LinAlgError) as error:
        unknown = np.full((len(first), len(first)), np.nan)
        return integrate(integration.mode_only(unknown), str(error))
