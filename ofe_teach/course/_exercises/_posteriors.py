"""Tools for judges of a fitted model: read the reader's draws, and hold them to a reference.

A judge never samples. It works out the posterior by linear algebra and quadrature, from the data
that the lesson loaded, real or simulated. So any way of writing the right model passes.
"""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import arviz as az
import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import ArrayLike
from scipy import linalg, optimize, special, stats

from ofe_teach._messages import hushed
from ofe_teach.course._exercises import Hint
from ofe_teach.fields import Trial

# Looser than the course's rule for a conclusion, so that luck alone never fails a right model.
_MAX_R_HAT = 1.05
_MIN_ESS = 100
_POINTS = 256


@dataclass(frozen=True)
class Estimate:
    """Posterior means and SDs, of one quantity or of several."""

    mean: Any
    sd: Any

    def __getitem__(self, which: Any) -> "Estimate":
        return Estimate(self.mean[which], self.sd[which])


@dataclass(frozen=True)
class Reference:
    """The posterior of a normal linear model: its coefficients, and its covariance's parameters."""

    b: Estimate
    b_covariance: np.ndarray
    parameters: Estimate

    def combination(self, weights: ArrayLike) -> Estimate:
        """The posterior of ``weights @ b``, for one row of weights or several."""
        rows = np.asarray(weights, dtype=float)
        variance = (rows @ self.b_covariance * rows).sum(axis=-1)
        return Estimate(rows @ self.b.mean, np.sqrt(variance))


def load[T](loader: Callable[..., T], *arguments: Any) -> T:
    """The lesson's data again, without a second notice if it is the stand-in."""
    with hushed():
        return loader(*arguments)


def in_threes(trial: Trial) -> pd.DataFrame:
    """The lessons' patches: each three cells along a strip, averaged, in the order of ``ravel``."""
    cells = trial.data
    rules = dict.fromkeys(["x", "y", "crop_yield", "rate", "brightness"], "mean")
    patches = cells.groupby([(cells["row"] - cells["row"].min()) // 3, "col"])
    return patches.agg(rules | {"zone": "first"}).reset_index()


def names(answer: Any) -> list[str]:
    """The variables in the posterior, or a hint if the answer is not the result of a fit."""
    if not isinstance(answer, xr.DataTree):
        raise Hint(
            "Pass what `pm.sample(...)` or `model.fit(...)` returned. "
            f"This is a `{type(answer).__name__}`."
        )
    if "posterior" not in answer.children:
        raise Hint("There is no posterior here. Pass all that `pm.sample(...)` returned.")
    return [str(name) for name in answer["posterior"].data_vars]


def draws(answer: Any, name: str, size: int = 1) -> np.ndarray:
    """One variable's draws, as (draw,) or (draw, size), once its chains are seen to agree."""
    found = names(answer)
    if name not in found:
        raise Hint(
            f"The posterior has no `{name}`, only {', '.join(found[:12])}. Use that name, with "
            "`pm.Deterministic` if it is worked out from others."
        )
    values = answer["posterior"][name].transpose("chain", "draw", ...).to_numpy()
    values = values.reshape(*values.shape[:2], -1)
    if values.shape[2] != size:
        raise Hint(f"`{name}` should hold {size} value(s) in each draw, not {values.shape[2]}.")
    if len(values) < 2:
        raise Hint("One chain cannot be checked. Sample with `chains=4`.")
    if not np.isfinite(values).all() or not np.ptp(values, axis=(0, 1)).all():
        raise Hint(f"`{name}` never changes, or is not a number. It should be an unknown.")
    if trouble := unmixed(values):
        raise Hint(
            f"The draws of `{name}` cannot be trusted yet: {trouble}. {_remedy(answer)}, or see "
            "the end of lesson 03b for what else to try."
        )
    pooled = values.reshape(-1, size)
    return pooled[:, 0] if size == 1 else pooled


def unmixed(chains: np.ndarray) -> str:
    """The worst R-hat and ESS in words, if these (chain, draw, ...) cannot be trusted."""
    r_hat = az.rhat(chains, chain_axis=0, draw_axis=1).max()
    ess = az.ess(chains, chain_axis=0, draw_axis=1).min()
    trusted = r_hat <= _MAX_R_HAT and ess >= _MIN_ESS
    return "" if trusted else f"R-hat is {r_hat:.2f} and ESS {ess:.0f}"


def fitted_to(answer: Any, values: ArrayLike) -> bool:
    """Whether the model observed these numbers, in any order, shape or number of pieces."""
    names(answer)
    if "observed_data" not in answer.children or not answer["observed_data"].data_vars:
        raise Hint("This model has seen no data. Its likelihood needs `observed=`.")
    seen = np.concatenate([np.ravel(part) for part in answer["observed_data"].data_vars.values()])
    wanted = np.ravel(values)
    return seen.size == wanted.size and np.allclose(np.sort(seen), np.sort(wanted), 1e-4, 1e-6)


def agrees(values: np.ndarray, target: Estimate, shift: float = 0.5, spread: float = 1.3) -> bool:
    """Whether each mean is within ``shift`` SDs, and each SD within a factor of ``spread``."""
    gap = np.abs(values.mean(axis=0) - target.mean) / target.sd
    ratio = values.std(axis=0) / target.sd
    return bool(np.all((gap < shift) & (ratio < spread) & (ratio > 1 / spread)))


def expect_posterior(
    values: np.ndarray,
    right: Estimate,
    mistakes: Mapping[str, Callable[[], Estimate]],
    otherwise: str,
    shift: float = 0.5,
    spread: float = 1.3,
) -> None:
    """Pass if the draws agree with ``right``; if they agree with a mistake, give its hint."""
    if agrees(values, right, shift, spread):
        return
    for hint, mistake in mistakes.items():
        if agrees(values, mistake(), shift, spread):
            raise Hint(hint)
    raise Hint(otherwise)


def linear_posterior(
    y: ArrayLike,
    terms: ArrayLike,
    b_mean: ArrayLike,
    b_sd: ArrayLike,
    y_covariance: Callable[..., Any],
    priors: Sequence[Any],
) -> Reference:
    """The posterior of y ~ Normal(terms @ b, Σ), with independent normal priors on b.

    Σ has a parameter for each of the ``priors``: SciPy distributions, from 0 to 1 or to infinity.
    ``y_covariance(*parameters)`` is Σ, or its diagonal, or (A, B, v) for A ⊗ B + v I.
    """
    # The quadrature is over θ: the logit of a parameter that is a share, and the log of any other.
    is_share = np.array([prior.support()[1] == 1 for prior in priors])
    x = np.asarray(terms, dtype=float).reshape(np.size(y), -1)
    centre = np.broadcast_to(np.asarray(b_mean, dtype=float), x.shape[1])
    prior_precision = np.diag(np.broadcast_to(np.asarray(b_sd, dtype=float), x.shape[1]) ** -2)
    columns = np.column_stack([np.ravel(y) - x @ centre, x])

    def given(theta: np.ndarray) -> tuple[float, np.ndarray, np.ndarray, np.ndarray]:
        values = np.where(is_share, special.expit(theta), np.exp(theta))
        log_prior = sum(prior.logpdf(value) for prior, value in zip(priors, values, strict=True))
        log_prior += np.log(values * (1 - is_share * values)).sum()  # The Jacobian.
        white, log_det = _whiten(y_covariance(*values), columns)
        products = white.T @ white
        precision = products[1:, 1:] + prior_precision
        covariance = np.linalg.inv(precision)
        move = covariance @ products[1:, 0]
        misfit = products[0, 0] - products[0, 1:] @ move
        log_density = log_prior - (misfit + log_det + np.linalg.slogdet(precision)[1]) / 2
        return log_density, values, centre + move, covariance

    medians = np.array([prior.median() for prior in priors])
    start = np.log(medians / (1 - is_share * medians))
    points, log_proposal = cover(lambda theta: given(theta)[0], start)
    log_density, values, means, covariances = map(np.array, zip(*map(given, points), strict=True))
    weights = special.softmax(log_density - log_proposal)

    mean = weights @ means
    between = (means - mean).T * weights @ (means - mean)
    covariance = np.tensordot(weights, covariances, 1) + between
    parameters = weighted(values, weights)
    return Reference(Estimate(mean, np.sqrt(np.diag(covariance))), covariance, parameters)


def mixed_posterior(
    y: ArrayLike,
    terms: ArrayLike,
    b_mean: ArrayLike,
    b_sd: ArrayLike,
    parts: Sequence[tuple[np.ndarray, float]],
) -> Reference:
    """``linear_posterior`` for Σ = the sum of σ² K, where each σ has a half-normal prior.

    A part is K and its prior's scale. Noise has K = I, and a group effect has ``same(groups)``.
    Noise alone may be given by its diagonal, which is far quicker.
    """
    matrices = np.array([matrix for matrix, _ in parts], dtype=float)
    priors = [stats.halfnorm(scale=scale) for _, scale in parts]
    return linear_posterior(
        y, terms, b_mean, b_sd, lambda *sd: np.tensordot(np.square(sd), matrices, 1), priors
    )


def weighted(points: np.ndarray, weights: np.ndarray) -> Estimate:
    """The posterior that gives each point, a row, its weight."""
    mean = weights @ points
    return Estimate(mean, np.sqrt(weights @ (points - mean) ** 2))


def same(groups: ArrayLike) -> np.ndarray:
    """1 where two rows belong to one group, and 0 elsewhere."""
    labels = np.asarray(groups)
    return (labels[:, None] == labels).astype(float)


def _whiten(covariance: Any, columns: np.ndarray) -> tuple[np.ndarray, float]:
    """Σ^(−½) @ columns, and log det Σ. A dense Σ is changed, to save copying it."""
    if isinstance(covariance, tuple):  # Along the factors' eigenvectors, Σ is diagonal.
        (along, along_axes), (across, across_axes) = map(np.linalg.eigh, covariance[:2])
        rotated = along_axes.T @ columns.T.reshape(-1, len(along), len(across)) @ across_axes
        variances = np.kron(along, across).clip(0) + covariance[2]
        return _whiten(variances, rotated.reshape(-1, len(variances)).T)
    if covariance.ndim == 1:
        return columns / np.sqrt(covariance)[:, None], np.log(covariance).sum()
    covariance[np.diag_indices(len(covariance))] += 1e-10 * covariance.max()
    factor = np.linalg.cholesky(covariance)
    return linalg.solve_triangular(factor, columns, lower=True), 2 * np.log(np.diag(factor)).sum()


def _remedy(answer: xr.DataTree) -> str:
    diverging = answer["sample_stats"].get("diverging") if "sample_stats" in answer else None
    if isinstance(diverging, xr.DataArray) and (count := int(diverging.sum())):
        return f"{count} draw(s) diverged. Pass `target_accept=0.95`"
    return "Take more draws"


def cover(
    log_density: Callable[[np.ndarray], float], start: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Evenly scattered points from a Student-t around the mode, and its log density at each."""
    bounds = np.column_stack([start - 10, start + 10])
    mode = optimize.minimize(lambda theta: -log_density(theta), start, bounds=bounds).x
    steps = 0.05 * np.eye(len(mode))

    def bend(a: np.ndarray, b: np.ndarray) -> float:
        corners = [log_density(mode + move) for move in (a + b, a - b, b - a, -a - b)]
        return (corners[1] + corners[2] - corners[0] - corners[3]) / 0.1**2

    curvature, axes = np.linalg.eigh([[bend(a, b) for a in steps] for b in steps])
    uniform = stats.qmc.Sobol(len(mode), rng=1).random(_POINTS)
    z = stats.t(5).ppf(uniform)
    points = mode + (1.2 * z / np.sqrt(np.maximum(curvature, 0.25))) @ axes.T
    inside = ((points > bounds[:, 0]) & (points < bounds[:, 1])).all(axis=1)
    return points[inside], stats.t(5).logpdf(z[inside]).sum(axis=1)
