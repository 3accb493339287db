"""The model in plain PyMC, and its priors: the one to read and to change.

A cell's yield is a quadratic in its rate, plus noise. Its coefficients are the field's, ``b``,
plus local effects, which neighbours tend to share. ``fit`` samples the same posterior.
"""

from dataclasses import dataclass
from typing import Any, Literal

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ofe_teach._checks import finite, observations, one_of
from ofe_teach._messages import notify
from ofe_teach.fields import Trial

__all__ = ["Priors", "make_priors", "pymc_model"]

COORDS = {"coefficient": ["intercept", "linear", "quadratic"]}
COORDS["pair"] = ["intercept-linear", "intercept-quadratic", "linear-quadratic"]
PAIRS = np.triu_indices(3, k=1)


@dataclass(frozen=True, eq=False)
class Priors:
    """The model's priors. Alter those of ``make_priors`` with ``dataclasses.replace``.

    A quadratic can be written with any three independent terms, and a prior must say which. Here
    a basis is a 3 × 3 matrix whose columns are those terms, as multiples of 1, rate and rate².

    Both sets of priors give the correlations between local effects an LKJ(1), each ρ a
    Uniform(0, 1), and ν a Gamma(2, 0.1) cut off below 1.

    Parameters
    ----------
    b_basis, b_mean, b_sd
        Independent normal priors on the field-wide coefficients of these terms.
    u_basis, sigma_u
        Half-normal scales for the SDs of the local effects of these terms.
    sigma_e
        Half-normal scale for the scale of the errors.
    """

    b_basis: NDArray[np.float64]
    b_mean: NDArray[np.float64]
    b_sd: NDArray[np.float64]
    u_basis: NDArray[np.float64]
    sigma_u: NDArray[np.float64]
    sigma_e: float

    def __post_init__(self) -> None:
        for name in ("b_basis", "b_mean", "b_sd", "u_basis", "sigma_u"):
            value = finite(getattr(self, name), name)
            shape = (3, 3) if name.endswith("basis") else (3,)
            if value.shape != shape:
                raise ValueError(f"{name} must be finite numbers of shape {shape}.")
            if value.ndim == 2 and np.linalg.det(value) == 0:
                raise ValueError(f"The columns of {name} must be three independent terms.")
            object.__setattr__(self, name, value)
        if not (min(*self.b_sd, *self.sigma_u) > 0 and 0 < self.sigma_e < np.inf):
            raise ValueError("b_sd, sigma_u and sigma_e are scales, and must be positive.")


def make_priors(trial: Trial, kind: Literal["scaled", "paper"] | Priors = "scaled") -> Priors:
    """Priors for this trial. ``docs/methods/svc.md`` lists their values.

    Parameters
    ----------
    kind
        ``"scaled"`` suits any units. Its terms are a level, a slope and a bend: 1, z and z² − 1,
        where z is the standardised rate. Its scales are multiples of the SD of the yields.

        ``"paper"`` is Table 2 of Cao et al., for quintal/ha and kg N/ha, and gives notice if the
        yields seem to be in another unit. The prior on ``b`` has rate and rate² centred; the local
        effects multiply them as they are.

        A ``Priors`` is returned as it is.

    Examples
    --------
    >>> from ofe_teach import simulate
    >>> make_priors(simulate.svc_trial(), "paper").b_sd.tolist()
    [10.0, 0.01, 0.001]
    """
    crop_yield, rate = observations(trial)
    if isinstance(kind, Priors):
        return kind
    if kind == "scaled":
        spread = crop_yield.std()
        basis = standard_basis(rate)
        return Priors(
            b_basis=basis,
            b_mean=np.array([crop_yield.mean(), 0, 0]),
            b_sd=spread * np.array([1, 0.5, 0.5]),
            u_basis=basis,
            sigma_u=spread * np.array([1, 0.25, 0.25]),
            sigma_e=float(spread * 0.5),
        )
    if kind == "paper":
        if abs(crop_yield.mean() - 80) > 40:
            notify(
                f"The paper's priors expect yields near 80 quintal/ha, but these average "
                f"{crop_yield.mean():.4g}. priors='scaled' suits any units.",
                UserWarning,
            )
        return Priors(
            b_basis=np.array([[1, -rate.mean(), -(rate**2).mean()], [0, 1, 0], [0, 0, 1]]),
            b_mean=np.array([80.0, 0, 0]),
            b_sd=np.array([10, 0.01, 0.001]),
            u_basis=np.eye(3),
            sigma_u=np.array([1, 0.01, 0.001]),
            sigma_e=1.0,
        )
    raise ValueError(f"priors must be 'scaled', 'paper' or an svc.Priors, not {kind!r}.")


def powers(rate: ArrayLike) -> NDArray[np.float64]:
    """1, rate and rate², along a new last axis."""
    return np.asarray(rate, dtype=float)[..., None] ** np.arange(3)


def standard_basis(rate: NDArray[np.float64]) -> NDArray[np.float64]:
    """Columns that turn ``powers(rate)`` into 1, z and z² − 1."""
    unit = 1 / rate.std()
    zero = -rate.mean() * unit  # z = zero + unit · rate
    return np.array([[1, zero, zero**2 - 1], [0, unit, 2 * zero * unit], [0, 0, unit**2]])


def pymc_model(
    trial: Trial,
    *,
    spatial: bool = True,
    errors: Literal["student", "normal"] = "student",
    priors: Literal["scaled", "paper"] | Priors = "scaled",
) -> Any:
    """The model of ``svc.fit`` as a ``pymc.Model``, in the paper's non-centred form.

    Its arguments and results have the same names as those of ``svc.fit``. Sample it with
    ``sampling.sample``. That takes seconds for a hundred cells, and many minutes for a whole field.
    """
    import pymc as pm  # Slow to import, and `fit` does without it.
    import pytensor.tensor as pt

    one_of(spatial, "spatial", (True, False))
    one_of(errors, "errors", ("student", "normal"))
    prior = make_priors(trial, priors)
    seen = np.flatnonzero(trial.data["crop_yield"].notna())

    def ar1_cholesky(rho: Any, size: int) -> Any:
        lag = np.subtract.outer(np.arange(size), np.arange(size))
        scale = pt.where(np.arange(size) == 0, 1.0, pt.sqrt(1 - rho**2))
        return (lag >= 0) * pt.exp(np.abs(lag) * pt.log(rho)) * scale

    with pm.Model(coords=COORDS | {"cell": trial.data.index}) as model:
        b_terms = pm.Normal("b_terms", prior.b_mean, prior.b_sd)
        b = pm.Deterministic("b", prior.b_basis @ b_terms, dims="coefficient")

        # The local effects are `factor` times three fields, each of variance 1.
        if spatial:
            sd = pm.HalfNormal.dist(prior.sigma_u)
            packed = pm.LKJCholeskyCov("u_terms", n=3, eta=1, sd_dist=sd, compute_corr=False)
            factor = prior.u_basis @ pm.math.expand_packed_triangular(3, packed)
            rows, cols = trial.shape
            along = ar1_cholesky(pm.Uniform("rho_along", 0, 1), rows)
            across = ar1_cholesky(pm.Uniform("rho_across", 0, 1), cols)
            z = pm.Normal("z", shape=(3, rows, cols))
            fields = pt.stack([(along @ z[k] @ across.T)[trial.positions] for k in range(3)])
        else:
            factor = prior.u_basis * pm.HalfNormal("u_terms", prior.sigma_u)
            fields = pm.Normal("z", shape=(3, len(trial.data)))

        covariance = factor @ factor.T
        sigma_u = pm.Deterministic("sigma_u", pt.sqrt(pt.diag(covariance)), dims="coefficient")
        if spatial:
            correlation = covariance / pt.outer(sigma_u, sigma_u)
            pm.Deterministic("corr_u", correlation[PAIRS], dims="pair")
        beta = pm.Deterministic("beta", b + (factor @ fields).T, dims=("cell", "coefficient"))

        mean = (beta[seen] * powers(trial.data["rate"][seen])).sum(axis=1)
        sigma_e = pm.HalfNormal("sigma_e", prior.sigma_e)
        crop_yield = trial.data["crop_yield"][seen].to_numpy()
        if errors == "student":
            nu = pm.Truncated("nu", pm.Gamma.dist(2, 0.1), lower=1)
            pm.StudentT("crop_yield", nu=nu, mu=mean, sigma=sigma_e, observed=crop_yield)
        else:
            pm.Normal("crop_yield", mean, sigma_e, observed=crop_yield)
    return model
