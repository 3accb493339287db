"""A Gibbs sampler for the layered model, in larger blocks than the paper's.

The paper updates σ, τ, β and ρ given the fields, which pin them down, so they move slowly. Here
each is updated with the fields integrated out, and the fields are drawn last. The steps are listed
in ``docs/methods/layered.md``. The chains run side by side, as one axis of every array.
"""

from dataclasses import dataclass
from itertools import chain

import numpy as np
from scipy import linalg, special

from ofe_teach._chains import Run
from ofe_teach._messages import ProgressLine
from ofe_teach.layered._engine.layers import Factor, Layers
from ofe_teach.layered.model import Priors

_ACCEPTANCE = 0.4  # near the best for a random walk in one dimension


@dataclass(frozen=True)
class _Point:
    """Where the Metropolis steps stand, and the log posterior of each layer there."""

    log_ratio: np.ndarray
    logit_rho: np.ndarray
    factor: Factor
    rate: np.ndarray  # of the gamma distribution of 1/σ²
    log_density: np.ndarray


class Sampler:
    """The state of several chains, and the steps that advance it."""

    def __init__(self, layers: Layers, priors: Priors, chains: int, seed: int) -> None:
        self.layers, self.priors, self.rng = layers, priors, np.random.default_rng(seed)
        size = chains, len(layers.count)
        self.shape = layers.count / 2 + priors.df  # of the gamma distribution of 1/σ²
        self.ratio_step, self.rho_step = np.full(size, 2.0), np.ones(chains)
        self.drift = np.zeros(size)  # how far each log ratio moves with a unit step of logit ρ

        # Chains start far apart, so that R-hat has something to find.
        log_ratio = 2 * np.log(priors.tau / priors.sigma) + self.rng.uniform(-3, 3, size)
        logit_rho = self.rng.uniform(-3, 3, chains)
        factor = self._factor(log_ratio, logit_rho)
        self.beta = self._draw_beta(factor, np.broadcast_to(9 * priors.sigma**2, size))
        self.residuals = layers.residuals(self.beta)
        self.point = self._point(log_ratio, logit_rho, factor)

    def sweep(self, adapt: float = 0.0) -> dict[str, np.ndarray]:
        """Update everything once. During warm-up, ``adapt`` is how far to retune the steps."""
        for _ in range(2):
            self.ratio_step *= np.exp(adapt * (self._move_ratios() - _ACCEPTANCE))
            if not self.layers.intrinsic:
                self.rho_step *= np.exp(adapt * (self._move_rho() - _ACCEPTANCE))

        layers, at = self.layers, self.point
        variance = at.rate / self.rng.gamma(self.shape, size=at.rate.shape)
        self.beta = self._draw_beta(at.factor, variance)
        self.residuals = layers.residuals(self.beta)
        self.point = self._point(at.log_ratio, at.logit_rho, at.factor)

        sigma = np.sqrt(variance)
        noise = sigma * self.rng.standard_normal(self.residuals.shape)
        field = np.empty(noise.shape, np.float32)
        field[layers.order] = layers.field(at.factor, self.residuals, noise)
        squares = 2 * self.point.rate - self._prior_squares(at.log_ratio)
        draw = {"beta": self.beta, "sigma": sigma, "tau": sigma * np.exp(at.log_ratio / 2)}
        draw["field"] = field.transpose(1, 2, 0)
        draw["deviance"] = layers.deviance(at.factor, squares, variance)
        return draw if layers.intrinsic else draw | {"rho": special.expit(at.logit_rho)}

    def _factor(self, log_ratio: np.ndarray, logit_rho: np.ndarray) -> Factor:
        rho = np.ones_like(logit_rho) if self.layers.intrinsic else special.expit(logit_rho)
        return self.layers.factor(np.exp(log_ratio), rho)

    def _prior_squares(self, log_ratio: np.ndarray) -> np.ndarray:
        return self.priors.df * (self.priors.sigma**2 + self.priors.tau**2 * np.exp(-log_ratio))

    def _point(self, log_ratio: np.ndarray, logit_rho: np.ndarray, factor: Factor) -> _Point:
        # At a fixed ratio, both priors and the likelihood are gamma in 1/σ², which integrates out.
        rate = (self.layers.squares(factor, self.residuals) + self._prior_squares(log_ratio)) / 2
        log_density = -(factor.log_det + self.priors.df * log_ratio) / 2 - self.shape * np.log(rate)
        return _Point(log_ratio, logit_rho, factor, rate, log_density)

    def _rho_log_prior(self, logit_rho: np.ndarray) -> np.ndarray:
        a, b = self.priors.rho  # The Jacobian of the logit adds 1 to each power.
        return a * special.log_expit(logit_rho) + b * special.log_expit(-logit_rho)

    def _steps(self, size: np.ndarray) -> np.ndarray:
        """Symmetric steps that are seldom tiny, since a tiny step costs as much as a useful one."""
        side, spread = self.rng.standard_normal((2, *size.shape))
        return size * (np.sign(side) + 0.3 * spread)

    def _move_ratios(self) -> np.ndarray:
        old = self.point
        log_ratio = old.log_ratio + self._steps(self.ratio_step)
        new = self._point(log_ratio, old.logit_rho, self._factor(log_ratio, old.logit_rho))
        accept = new.log_density - old.log_density > -self.rng.exponential(size=log_ratio.shape)
        self._settle(new, accept)
        return accept

    def _move_rho(self) -> np.ndarray:
        old, step = self.point, self._steps(self.rho_step)
        # Beyond ±25, ρ is too near 0 or 1 for the arithmetic, so such a step becomes no step.
        step[abs(old.logit_rho + step) > 25] = 0
        log_ratio, logit_rho = old.log_ratio + self.drift * step[:, None], old.logit_rho + step
        new = self._point(log_ratio, logit_rho, self._factor(log_ratio, logit_rho))
        gain = (new.log_density - old.log_density).sum(axis=1)
        gain += self._rho_log_prior(logit_rho) - self._rho_log_prior(old.logit_rho)
        accept = gain > -self.rng.exponential(size=gain.shape)
        logit_rho[~accept] = old.logit_rho[~accept]
        self._settle(new, accept[:, None])
        return accept

    def _settle(self, new: _Point, accept: np.ndarray) -> None:
        """Move to ``new``, but for the chains or layers whose step was refused."""
        old, refused = self.point, ~accept
        for name in ("log_ratio", "rate", "log_density"):
            np.copyto(getattr(new, name), getattr(old, name), where=refused)
        for proposed, current in zip(new.factor, old.factor, strict=True):
            np.copyto(proposed, current, where=refused)
        self.point = new

    def _draw_beta(self, factor: Factor, variance: np.ndarray) -> np.ndarray:
        layers, priors = self.layers, self.priors
        chains, treatments = len(variance), layers.dummies.shape[1]
        products = layers.cross_products(factor) / variance[..., None, None]

        # X = A ⊗ B, so each layer adds a Kronecker product to the precision of β.
        pairs = layers.basis[:, :, None] * layers.basis[:, None, :]
        precision = np.tensordot(products[..., :-1], pairs, (1, 0)).transpose(0, 3, 1, 4, 2)
        size = len(priors.beta_sd) * treatments
        prior_precision = np.diag(np.repeat(priors.beta_sd**-2, treatments))
        root = np.linalg.cholesky(precision.reshape(chains, size, size) + prior_precision)
        pull = layers.basis.T @ products[..., -1]
        pull += (priors.beta_mean / priors.beta_sd**2)[:, None]
        noisy = pull.reshape(chains, size) + np.matvec(root, self.rng.normal(size=(chains, size)))
        solved = [linalg.lapack.dpotrs(*pair, lower=1)[0] for pair in zip(root, noisy, strict=True)]
        return np.reshape(solved, pull.shape)

    def warm_up(self, sweeps: int, progress: ProgressLine) -> None:
        """Tune the steps, and partway through learn how the ratios go with ρ."""
        ratios, rhos = [], []
        for sweep in range(sweeps):
            progress.show(f"Warming up: {sweep / sweeps:.0%}")
            self.sweep(adapt=(1 + sweep) ** -0.5)
            if sweep >= sweeps // 10:
                ratios.append(self.point.log_ratio)
                rhos.append(self.point.logit_rho)
            if sweep == 2 * sweeps // 3 and not self.layers.intrinsic:
                rho = np.ravel(rhos) - np.mean(rhos)
                self.drift[:] = rho @ np.concatenate(ratios) / (rho @ rho)


def sample(layers: Layers, priors: Priors, run: Run, extend: bool) -> None:
    """Fill ``run.kept``."""
    sampler = Sampler(layers, priors, run.chains, run.seed)
    sampler.warm_up(run.tune, run.progress)
    for draw in chain.from_iterable(run.stretches(["field", "deviance"], extend)):
        run.progress.show(f"Sampling: {draw / run.draws:.0%}")
        run.keep(slice(None), draw, [sampler.sweep() for _ in range(run.length)][-1])
