"""Stack a response and its effects into one sparse model."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from ofe_teach._checks import MAX_ROWS, at_most
from ofe_teach.laplace._effects import Effect, fixed, sums_and_anchors
from ofe_teach.laplace._engine.cholesky import analyse
from ofe_teach.laplace._engine.gaussian import Rows
from ofe_teach.laplace._engine.latent import Model
from ofe_teach.laplace._engine.likelihoods import Normal, Poisson
from ofe_teach.laplace._inputs import checked
from ofe_teach.laplace.model import _scales


def assemble(
    response: Any,
    effects: Mapping[str, Effect],
    likelihood: str = "normal",
    offset: Any = None,
    noise_sd: float | None = None,
    noise_scale: float | None = None,
    held: Mapping[str, float] | None = None,
) -> Model:
    held = held or {}
    y, offsets = checked(response, effects, likelihood, offset, noise_sd, noise_scale)
    scales = _scales(y, effects, likelihood, noise_sd, noise_scale, held)
    observed = np.flatnonzero(~np.isnan(y))
    effects = {"intercept": fixed(pd.DataFrame({"intercept": np.ones(len(y))})), **effects}
    normal = likelihood == "normal"
    sds = [(noise_sd or held.get("noise") or np.nan) if normal else 1.0]

    size = sum(len(effect.levels) * len(effect._priors) for effect in effects.values())
    at_most(len(y), MAX_ROWS, "rows", "Fit a part of the map.")
    at_most(size, MAX_ROWS, "levels in all", "Fit a part of the map, or use coarser effects.")
    identity, used = sparse.eye_array(size, format="csr"), 0
    design = sparse.csr_array((len(y), size))
    log_constant = 0.0
    outputs, contrasts, ranks, pieces, anchor_owner = {}, [], [len(observed)], [], []
    for name, effect in effects.items():
        total = sparse.csr_array((len(effect.levels), size))
        for label, prior in effect._parts(name).items():
            own = identity[used : used + len(effect.levels)]
            outputs[label], total = (own, effect.levels), total + own
            contrasts.append(prior.contrasts @ own)
            pieces += [members + used for members in prior.pieces]
            anchor_owner += [len(sds)] * len(prior.pieces)
            sds.append(prior.sd or held.get(label) or np.nan)
            ranks.append(prior.rank)
            log_constant += (prior.log_det + prior.is_flat * own.shape[0] * np.log(2 * np.pi)) / 2
            used += len(effect.levels)
        outputs[name] = total, effect.levels
        design += effect._design @ total

    outputs = {"predictor": (design, pd.RangeIndex(len(y))), **outputs}
    reported = sparse.vstack([matrix for matrix, _ in outputs.values()], format="csr")
    ends = np.cumsum([len(levels) for _, levels in outputs.values()])
    stacked = sparse.vstack(contrasts, format="csr")
    pattern = analyse(sparse.vstack([reported, stacked], format="csr"))
    products = pattern.products(reported)
    sums, anchors = sums_and_anchors(tuple(pieces), size)
    return Model(
        likelihood=Normal() if normal else Poisson(),
        observed=observed,
        y=y[observed],
        offset=offsets[observed],
        design=Rows(reported[observed], products[observed]),
        contrasts=Rows(stacked, pattern.products(stacked)),
        owner=np.repeat(np.arange(1, len(sds)), [each.shape[0] for each in contrasts]),
        sums=sums,
        anchors=anchors,
        anchor_owner=np.array(anchor_owner, dtype=int),
        pattern=pattern,
        sds=np.array(sds, dtype=float),
        ranks=np.array(ranks, dtype=float),
        log_constant=log_constant,
        scales=pd.Series(scales, dtype=float),
        reported=Rows(reported, products),
        reported_offset=np.pad(offsets, (0, ends[-1] - len(y))),
        places={
            name: (slice(end - len(levels), end), levels)
            for (name, (_, levels)), end in zip(outputs.items(), ends, strict=True)
        },
        fixed=[name for name, effect in effects.items() if "fixed" in effect._priors][1:],
        labels=response.index if isinstance(response, pd.Series) else pd.RangeIndex(len(y)),
    )
