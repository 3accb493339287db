"""Stack a response and its effects into one sparse model."""

from collections.abc import Mapping
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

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
    fold: bool = True,
) -> Model:
    held = held or {}
    y, offsets = checked(response, effects, likelihood, offset, noise_sd, noise_scale)
    given = y, dict(effects), likelihood, offsets, noise_sd, noise_scale, held
    scales = _scales(y, effects, likelihood, noise_sd, noise_scale, held)
    observed = np.flatnonzero(~np.isnan(y))
    effects = {"intercept": fixed(pd.DataFrame({"intercept": np.ones(len(y))})), **effects}
    normal = likelihood == "normal"
    sds = {"noise": (noise_sd or held.get("noise") or np.nan) if normal else 1.0}
    twin = next((k for k in effects if fold and normal and effects[k]._is_noise(observed)), "")

    size, log_constant, alike = 0, 0.0, {b"": ["noise"]}
    outputs, columns, contrasts, ranks, pieces, anchor_owner = {}, [], [], [len(observed)], [], []
    for name, effect in effects.items():
        count, first = len(effect.levels), size
        for label, prior in effect._parts(name).items():
            anchor_owner += [len(sds)] * len(prior.pieces)
            sds[label] = prior.sd or held.get(label) or np.nan
            alike.setdefault(b"" if name == twin else effect._layout, []).append(label)
            ranks.append(0 if name == twin else prior.rank)
            contrasts.append(sparse.csr_array((0, 0)) if name == twin else prior.contrasts)
            if name != twin:
                outputs[label] = size + np.arange(count)[:, None], effect.levels
                columns.append(effect._design)
                pieces += [members + size for members in prior.pieces]
                log_constant += (prior.log_det + prior.is_flat * count * np.log(2 * np.pi)) / 2
                size += count
        # For each level, the positions in x of the values that add up to it.
        outputs[name] = np.arange(first, size).reshape(-1, count).T, effect.levels

    places, end = {"predictor": (slice(0, len(y)), pd.RangeIndex(len(y)))}, len(y)
    for name, (_, levels) in outputs.items():
        places[name] = slice(end, end := end + len(levels)), levels
    addends = np.concatenate([each.ravel() for each, _ in outputs.values()])
    counts = np.concatenate([np.full(*each.shape) for each, _ in outputs.values()])
    adding = sparse.csr_array((np.ones(len(addends)), addends, np.r_[0, counts.cumsum()]))
    reported = sparse.vstack([sparse.hstack(columns, "csr"), adding], "csr")
    stacked = sparse.block_diag(contrasts, "csr")
    pattern = analyse(sparse.vstack([reported, stacked], "csr"))
    products = pattern.products(reported)
    free = [[list(scales).index(k) for k in group if k in scales] for group in alike.values()]
    every = np.r_[places[twin][0]] if twin else np.empty(0, int)
    return Model(
        likelihood=Normal() if normal else Poisson(),
        observed=observed,
        y=y[observed],
        offset=offsets[observed],
        design=Rows(reported[observed], products[observed]),
        contrasts=Rows(stacked, pattern.products(stacked)),
        owner=np.repeat(np.arange(1, len(sds)), [each.shape[0] for each in contrasts]),
        border=sums_and_anchors(tuple(pieces), size),
        anchor_owner=np.array(anchor_owner, dtype=int),
        pattern=pattern,
        sds=np.array(list(sds.values()), dtype=float),
        ranks=np.array(ranks, dtype=float),
        log_constant=log_constant,
        scales=np.array(list(scales.values())),
        names=pd.Index(scales),
        pairs=np.array([group[:2] for group in free if len(group) > 1], dtype=int).reshape(-1, 2),
        twin=list(sds).index(twin or "noise"),
        twin_levels=(every, every[effects[twin]._design.indices[observed]] if twin else every),
        unfolded=partial(assemble, *given, fold=False),
        reported=Rows(reported, products),
        reported_offset=np.pad(offsets, (0, end - len(y))),
        places=places,
        fixed=[name for name, effect in effects.items() if "fixed" in effect._priors][1:],
        labels=response.index if isinstance(response, pd.Series) else pd.RangeIndex(len(y)),
    )
