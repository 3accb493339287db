"""Check a response and its effects, and stack them into one model."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from ofe_teach._checks import MAX_ROWS, numbers, one_of
from ofe_teach.laplace._effects import Effect, check_spread, fixed, sums_and_anchors
from ofe_teach.laplace._engine.cholesky import Array, analyse
from ofe_teach.laplace._engine.gaussian import Rows
from ofe_teach.laplace._engine.latent import Model
from ofe_teach.laplace._engine.likelihoods import Normal, Poisson

_RESERVED = ("intercept", "noise", "predictor", "response", "log_density", "weight")


def assemble(
    response: Any,
    effects: Mapping[str, Effect],
    likelihood: str = "normal",
    offset: Any = None,
    noise_sd: float | None = None,
    noise_scale: float | None = None,
) -> Model:
    y = numbers(response, "The response", gaps=True)
    observed = np.flatnonzero(~np.isnan(y))
    _check_response(y[observed], likelihood, noise_sd, noise_scale)
    _check_effects(effects, len(y))
    offsets = np.zeros(len(y)) if offset is None else numbers(offset, "The offset")
    if len(offsets) != len(y):
        raise ValueError(f"Give one offset for each of the {len(y):,} rows; got {len(offsets):,}.")
    effects = {"intercept": fixed(pd.DataFrame({"intercept": np.ones(len(y))})), **effects}
    _check_flat_columns(effects, observed)

    normal = likelihood == "normal"
    spread = float(np.std(y[observed])) if normal else 1.0
    sds = [(noise_sd or np.nan) if normal else 1.0]
    scales = {"noise": noise_scale or spread} if np.isnan(sds[0]) else {}

    size = sum(len(effect.levels) * len(effect._priors) for effect in effects.values())
    if max(size, len(y)) > MAX_ROWS:
        raise ValueError(
            f"The limit is {MAX_ROWS:,} rows and as many levels in all; got {len(y):,} rows and "
            f"{size:,} levels. Fit a part of the map, or use coarser effects."
        )
    identity, used = sparse.eye_array(size, format="csr"), 0
    design = sparse.csr_array((len(y), size))
    outputs, contrasts, ranks, pieces, anchor_owner = {}, [], [len(observed)], [], []
    for name, effect in effects.items():
        total = sparse.csr_array((len(effect.levels), size))
        for kind, prior in effect._priors.items():
            label = name if len(effect._priors) == 1 else f"{name}.{kind}"
            own = identity[used : used + len(effect.levels)]
            outputs[label], total = (own, effect.levels), total + own
            contrasts.append(prior.contrasts @ own)
            pieces += [members + used for members in prior.pieces]
            anchor_owner += [len(sds)] * len(prior.pieces)
            sds.append(prior.sd or np.nan)
            ranks.append(prior.rank)
            if prior.sd is None:
                scales[label] = prior.scale or spread / _typical_weight(name, effect, observed)
            used += len(effect.levels)
        outputs[name] = total, effect.levels
        design += effect._design @ total
    if not all(scale > 1e-12 * np.abs(y[observed]).max() * normal for scale in scales.values()):
        raise ValueError("The response does not vary, so no SD can be estimated. Check the column.")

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
        scales=pd.Series(scales, dtype=float),
        reported=Rows(reported, products),
        reported_offset=np.pad(offsets, (0, ends[-1] - len(y))),
        places={
            name: (slice(end - len(levels), end), levels)
            for (name, (_, levels)), end in zip(outputs.items(), ends, strict=True)
        },
        labels=response.index if isinstance(response, pd.Series) else pd.RangeIndex(len(y)),
    )


def _typical_weight(name: str, effect: Effect, observed: np.ndarray) -> float:
    weights = effect._design[observed].sum(axis=1)
    if not weights.any():
        raise ValueError(f"{name!r} has weight 0 in every observed row. Leave it out.")
    return float(np.sqrt(np.mean(weights**2)))


def _check_response(y: Array, likelihood: str, sd: float | None, scale: float | None) -> None:
    one_of(likelihood, "likelihood", ("normal", "poisson"))
    if not y.size:
        raise ValueError("Every response is missing. At least one row must have a value.")
    check_spread(sd, scale)
    if likelihood == "poisson":
        if sd or scale:
            raise ValueError(
                "Counts have no noise SD. For extra spread, add an independent effect."
            )
        if (y < 0).any() or (y % 1).any():
            raise ValueError(
                "A Poisson response must be whole numbers from 0 up. For a rate, give the count, "
                "and the logarithm of the area or time as the offset."
            )
        if not y.any():
            raise ValueError("Every count is zero, so the rate has no estimate. Check the column.")


def _check_effects(effects: Mapping[str, Effect], rows: int) -> None:
    if not isinstance(effects, Mapping) or not all(isinstance(e, Effect) for e in effects.values()):
        raise ValueError("Give the effects by name, as in {'year': laplace.rw1(table.year)}.")
    for name, effect in effects.items():
        if not isinstance(name, str) or name in _RESERVED or "." in name:
            raise ValueError(
                f"Rename the effect {name!r}: a name is text with no full stop, and none of "
                f"{', '.join(_RESERVED)}. The intercept is added for you."
            )
        if (given := effect._design.shape[0]) != rows:
            raise ValueError(
                f"{name!r} has {given:,} rows and the response {rows:,}. Build both from one table."
            )


def _check_flat_columns(effects: Mapping[str, Effect], observed: np.ndarray) -> None:
    """With a flat prior, only the data can tell one column from another."""
    flat = [e for e in effects.values() if not any(prior.rank for prior in e._priors.values())]
    names = [level for effect in flat for level in effect.levels]
    columns = np.hstack([effect._design[observed].toarray() for effect in flat])
    new = np.zeros(len(names))  # the length of what each column adds to those before it
    new[: len(observed)] = np.abs(np.linalg.qr(columns, mode="r").diagonal())
    if (repeats := np.flatnonzero(new <= 1e-5 * np.linalg.norm(columns, axis=0))).size:
        raise ValueError(
            f"In the observed rows, the fixed column {names[repeats[0]]!r} is constant or a "
            "combination of earlier ones, or nearly. Drop it, centre it, or give `fixed` an sd."
        )
