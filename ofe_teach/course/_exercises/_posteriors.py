"""Tools for judges of a fitted model: read the reader's draws, and hold them to a reference."""

from collections.abc import Callable, Mapping
from typing import Any

import arviz as az
import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import ArrayLike

from ofe_teach.course._exercises import Hint
from ofe_teach.course._exercises._reference import Estimate
from ofe_teach.fields import Trial

# Looser than the course's rule for a conclusion, so that luck alone never fails a right model.
_MAX_R_HAT = 1.05
_MIN_ESS = 100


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


def _remedy(answer: xr.DataTree) -> str:
    diverging = answer["sample_stats"].get("diverging") if "sample_stats" in answer else None
    if isinstance(diverging, xr.DataArray) and (count := int(diverging.sum())):
        return f"{count} draw(s) diverged. Pass `target_accept=0.95`"
    return "Take more draws"
