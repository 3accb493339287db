"""Simulated trials, where the truth is known. Every one is labelled as simulated.

Lesson 12 uses ``svc_trial``, and lesson 16 ``harvest`` and ``plateau_trial``. ``svc_trial`` and
``plateau_trial`` give cells on a lattice. ``harvest`` and ``monitor_trial`` give raw points, up to
5,000,000.
"""

from collections.abc import Collection
from typing import Any, Literal

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy import special

from ofe_teach import kronecker
from ofe_teach._checks import MAX_CELLS, at_most, one_of, positive, whole
from ofe_teach.fields import Trial

__all__ = ["harvest", "monitor_trial", "plateau_trial", "svc_trial"]

_HEADER = 8.0  # metres, as are the plots' sides
_PLOT_LENGTH = 72.0
_PLOT_WIDTH = 24.0
_MAX_POINTS = 5_000_000
_STRIP_WIDTH = 27.0
_ARTEFACTS = "headlands", "turns", "ramps", "delay", "straddling", "overlaps", "glitches"


def svc_trial(
    rows: int = 40,
    cols: int = 18,
    *,
    layout: Literal["strips", "chequerboard"] = "strips",
    rates: ArrayLike = (0, 80, 160, 40, 120, 200),
    plot_length: int = 4,
    b: ArrayLike = (60.0, 0.3, -0.001),
    sigma_u: ArrayLike = (8.0, 0.04, 0.0001),
    rho_along: float = 0.9,
    rho_across: float = 0.8,
    sigma_e: float = 2.5,
    nu: float | None = None,
    missing: float = 0.0,
    cell_size: float = 10.0,
    seed: int = 1,
) -> Trial:
    """Draw a trial from the model with spatially varying coefficients.

    Yield is ``beta0 + beta1 · rate + beta2 · rate²`` plus noise. The three coefficients are
    independent AR1 × AR1 fields, whose true values are returned as the columns ``beta0``, ``beta1``
    and ``beta2``. The trial has no ``crs``.

    Parameters
    ----------
    rows, cols
        Cells along the strips, and across them.
    layout
        ``"strips"`` repeats ``rates`` across the columns. ``"chequerboard"`` also moves on to
        another rate every ``plot_length`` rows.
    b, sigma_u
        The mean and the SD of each of the three coefficients.
    rho_along, rho_across
        Their correlation between adjacent rows, and between adjacent columns.
    sigma_e, nu
        Scale of the noise, and its degrees of freedom if it is Student-t and not normal.
    missing
        Share of cells, chosen at random, whose yield is NaN.
    cell_size
        The side of a cell, in metres.

    Examples
    --------
    >>> svc_trial(10, 6, missing=0.1).data["crop_yield"].count().item()
    54
    """
    levels = np.asarray(rates, dtype=float)
    one_of(layout, "layout", ("strips", "chequerboard"))
    if levels.ndim != 1 or not levels.size or np.shape(b) != (3,) or np.shape(sigma_u) != (3,):
        raise ValueError("Give a list of rates, and three numbers each for b and sigma_u.")
    if not 0 <= missing < 1 or plot_length < 1:
        raise ValueError("missing must be a share from 0 up to 1, and plot_length at least 1.")

    rng = np.random.default_rng(seed)
    factors = [
        kronecker.ar1_cholesky(rho_along, rows),
        kronecker.ar1_cholesky(rho_across, cols),
        np.diag(np.asarray(sigma_u)),
    ]
    local = kronecker.matvec(factors, rng.normal(size=(rows, cols, 3)))
    beta = np.asarray(b) + local.reshape(-1, 3)

    row, col = np.divmod(np.arange(rows * cols), cols)
    step = 2 if len(levels) % 2 else 1  # Steps of 2 would miss half of an even number of rates.
    shift = step * (row // plot_length) if layout == "chequerboard" else 0
    rate = levels[(col + shift) % len(levels)]
    noise = rng.normal(size=rate.size) if nu is None else rng.standard_t(nu, size=rate.size)
    crop_yield = beta[:, 0] + beta[:, 1] * rate + beta[:, 2] * rate**2 + sigma_e * noise
    crop_yield[rng.choice(rate.size, round(missing * rate.size), replace=False)] = np.nan

    cells = {"x": cell_size * row, "y": cell_size * col, "crop_yield": crop_yield, "rate": rate}
    truth = {f"beta{k}": beta[:, k] for k in range(3)}
    columns = cells | {"row": row, "col": col} | truth
    return _trial(columns, layout.capitalize(), yield_unit="quintal/ha", crs=None)


def monitor_trial(
    length: float = 936.0,
    width: float = 624.0,
    *,
    bearing: float = 62.0,
    l_shaped: bool = True,
    step: float = 2.0,
    optimum_sd: float = 40.0,
    noise_sd: float = 0.8,
    faults: float = 0.01,
    seed: int = 1,
) -> Trial:
    """The raw points that a combine would log over a chequerboard trial of nitrogen on corn.

    Plots are 72 m by 24 m, with 0, 50, 100, 150 or 200 kg N/ha, and passes are 8 m apart. At
    120 kg/ha the yield averages 11 t/ha, and varies with the soil over about 80 m (SD 1 t/ha) and
    15 m (SD 0.3). The most profitable rate, at 180 a tonne and 1.10 a kilogram, averages 120 and
    varies over about 150 m. Those distances are the length scales of Gaussian correlations.

    The monitor blends each yield with the two before it, reads low in the first 8 m of a pass, and
    has GPS errors of 0.15 m. The true curve at each point is in ``beta0``, ``beta1`` and ``beta2``,
    and ``fault`` names what was done to the point, if anything: ``"ramp"`` in those first 8 m.

    Parameters
    ----------
    length, width, bearing
        Metres along and across the passes, and their direction in degrees clockwise from north.
    l_shaped
        Leave out the far left quarter of the field.
    step
        Metres between points along a pass.
    optimum_sd, noise_sd
        SDs of the most profitable rate over the field (kg/ha), and of a reading's error (t/ha).
    faults
        The share of points with each of four faults: a zero, a wild yield, a spike in the
        recorded rate, and the position of the point before.

    Examples
    --------
    >>> monitor_trial(144, 48, l_shaped=False, faults=0)
    Chequerboard (SIMULATED): 432 cells, 432 with a yield; 4 rates from 0 to 150 kg N/ha
    """
    if not (length >= 2 * step > 0 and width >= 2 * _HEADER and 0 <= faults <= 0.25):
        raise ValueError("Give two or more steps and passes of 8 m, and faults from 0 to 0.25.")
    if length * width / (step * _HEADER) > _MAX_POINTS:
        raise ValueError(f"The limit is {_MAX_POINTS:,} points. Use a smaller field.")
    rng = np.random.default_rng(seed)
    passes = []
    for number, side in enumerate(np.arange(_HEADER / 2, width, _HEADER)):
        end = length / 2 if l_shaped and side > width / 2 else length
        driven = np.arange(rng.uniform(0, step), end, step)
        along = end - driven if number % 2 else driven
        passes.append(pd.DataFrame({"along": along, "across": side, "driven": driven}))
    track = pd.concat(passes, ignore_index=True)
    place = (track["along"] + 1j * track["across"]).to_numpy()
    count = len(track)
    rate = 50.0 * ((place.imag // _PLOT_WIDTH * 2 + place.real // _PLOT_LENGTH) % 5)

    optimum = 120 + optimum_sd * _smooth_field(place, 150, rng)
    soil = 11 + _smooth_field(place, 80, rng) + 0.3 * _smooth_field(place, 15, rng)
    beta2 = -0.00012
    beta1 = 1.1 / 180 - 2 * beta2 * optimum
    beta0 = soil - beta1 * 120 - beta2 * 120**2
    standing = pd.Series(beta0 + beta1 * rate + beta2 * rate**2)
    blended = standing.groupby(track["across"]).rolling(3, min_periods=1).mean().to_numpy()
    filling = np.minimum(0.5 + track["driven"].to_numpy() / 16, 1)
    crop_yield = blended * filling + rng.normal(0, noise_sd, count)

    position = 500_000 + 4_500_000j + place * np.exp(1j * np.radians(90 - bearing))
    position += rng.normal(0, 0.15, (count, 2)) @ [1, 1j]
    points, fault = _with_glitches(position, crop_yield, rate, faults, rng)
    fault[(fault == "") & (filling < 1)] = "ramp"
    truth = {"beta0": beta0, "beta1": beta1, "beta2": beta2, "fault": fault}
    return _trial(points | truth, "Chequerboard")


def harvest(
    length: float = 360.0,
    replicates: int = 3,
    *,
    artefacts: Collection[str] = _ARTEFACTS,
    bearing: float = 90.0,
    seed: int = 1,
) -> Trial:
    """The raw points of a strip trial of nitrogen on corn, with the artefacts of a real harvest.

    Strips are 27 m wide, with 0, 50, 100, 150 and 200 kg N/ha in random order in each replicate.
    The response is ``0.03 · rate - 0.0001 · rate²`` t/ha everywhere, on soil that averages 9 t/ha.
    A 9 m header logs a point every 2 m, with errors of 0.4 t/ha and 0.15 m. A seed gives the same
    field whatever the artefacts. The column ``true_yield`` is what stood at each point, and
    ``fault`` names what spoiled its reading, if anything but the delay did.

    Parameters
    ----------
    length, replicates, bearing
        The strips' length in metres, their number at each rate, and degrees clockwise from north.
    artefacts
        Any of these; by default, all.

        - ``"headlands"``: three passes across each end, at 100 kg N/ha and 25% poorer.
        - ``"turns"``: the monitor goes on logging while the combine turns.
        - ``"ramps"``: it reads low for the first 20 m of a pass and the last 10 m.
        - ``"delay"``: grain is weighed 12 m after it is cut.
        - ``"straddling"``: the header is 12 m wide, and so does not fit the strips.
        - ``"overlaps"``: two passes are run again for half their length, and find little.
        - ``"glitches"``: zeros, wild yields, spikes in the rate and repeated positions, 0.5% each.

    Examples
    --------
    >>> harvest(200, 1, artefacts=[])
    Strip harvest (SIMULATED): 1,500 cells, 1,500 with a yield; 5 rates from 0 to 200 kg N/ha
    """
    artefacts = [artefacts] if isinstance(artefacts, str) else artefacts
    for name in artefacts:
        one_of(name, "Each of the artefacts", _ARTEFACTS)
    width = 5 * _STRIP_WIDTH * whole(replicates, "replicates", 1)
    if not 100 <= positive(length, "length") <= 18 * _MAX_POINTS / width:
        raise ValueError(f"Give a length of 100 m or more, for at most {_MAX_POINTS:,} points.")
    layout, ground, rng = np.random.default_rng(seed).spawn(3)
    strips = 50.0 * np.concatenate([layout.permutation(5) for _ in range(replicates)])
    header = 12.0 if "straddling" in artefacts else 9.0
    track = _track(length, width, header, artefacts, rng)
    place = track["place"].to_numpy()
    fault = track["fault"].to_numpy(object, copy=True)

    across = place.imag[:, None] + header * np.linspace(-0.48, 0.48, 25)
    rates = strips[(across // _STRIP_WIDTH).astype(int).clip(0, len(strips) - 1)]
    on_headland = (place.real < 0) | (place.real > length)
    rates[on_headland] = 100
    soil = 9 + 0.5 * _smooth_field(place, 80, ground) + 0.4 * _smooth_field(place, 15, ground)
    standing = soil[:, None] + 0.03 * rates - 0.0001 * rates**2
    standing[on_headland] *= 0.75
    flow = pd.Series(standing.mean(axis=1) * np.where(np.isin(fault, ["turn", "overlap"]), 0.3, 1))
    fault[(fault == "") & (np.ptp(rates, axis=1) > 0)] = "straddling"
    passes = flow.groupby(track["run"])
    if "ramps" in artefacts:
        full = np.minimum(passes.cumcount() / 10, passes.cumcount(ascending=False) / 5).clip(0, 1)
        flow = flow * (0.3 + 0.7 * full)
        fault[(fault == "") & (full < 1)] = "ramp"
    if "delay" in artefacts:
        flow = flow.groupby(track["run"]).shift(6, fill_value=1.0)

    position = 500_000 + 4_500_000j + place * np.exp(1j * np.radians(90 - bearing))
    position += rng.normal(0, 0.15, (len(place), 2)) @ [1, 1j]
    crop_yield = flow.to_numpy() + rng.normal(0, 0.4, len(place))
    share = 0.005 * ("glitches" in artefacts)
    points, glitch = _with_glitches(position, crop_yield, rates[:, 12], share, rng)
    truth = {"true_yield": standing[:, 12], "fault": np.where(glitch == "", fault, glitch)}
    return _trial(points | truth, "Strip harvest")


def _track(
    length: float, width: float, header: float, artefacts: Collection[str], rng: np.random.Generator
) -> pd.DataFrame:
    """Where the combine logged, in order, with the run that each place was on and its fault."""
    runs = []

    def drive(start: complex, end: complex, fault: str) -> None:
        metres = np.arange(rng.uniform(0, 2), abs(end - start), 2)
        runs.append((start + metres * (end - start) / abs(end - start), fault))

    if "headlands" in artefacts:
        for number, out in enumerate(header * np.array([2.5, 1.5, 0.5])):
            for along in -out, length + out:
                start, end = along + np.array([0, 1j * width])[:: (-1) ** number]
                drive(start, end, "headland")
    sides = np.arange(header / 2, width - header / 2 + 0.1, header)
    for number, side in enumerate(sides):
        way = (-1) ** number
        start, end = 1j * side + np.array([0, length])[::way]
        drive(start, end, "")
        if "turns" in artefacts and side < sides[-1]:
            angle = np.arange(2 / header, np.pi, 4 / header)
            runs.append(
                (end + header / 2 * (way * np.sin(angle) + 1j - 1j * np.cos(angle)), "turn")
            )
    if "overlaps" in artefacts:
        for side in rng.choice(sides[1:-1], 2, replace=False) + header / 4:
            drive(1j * side, 1j * side + length / 2, "overlap")
    return pd.concat(
        [
            pd.DataFrame({"place": place, "run": number, "fault": fault})
            for number, (place, fault) in enumerate(runs)
        ],
        ignore_index=True,
    )


def _with_glitches(
    position: np.ndarray,
    crop_yield: np.ndarray,
    rate: np.ndarray,
    share: float,
    rng: np.random.Generator,
) -> tuple[dict[str, np.ndarray], np.ndarray]:
    """A trial's columns with this share of each of four faults, and each point's fault."""
    count = len(position)
    kinds = ["zero", "wild yield", "rate spike", "repeat", ""]
    fault = rng.choice(kinds, count, p=[share] * 4 + [1 - 4 * share])
    fault[0] = ""
    factor = np.where(fault == "wild yield", rng.choice([0.3, 1.7, 4], count), fault != "zero")
    rate = rate + (fault == "rate spike") * rng.uniform(100, 600, count)
    position = position[np.maximum.accumulate(np.arange(count) * (fault != "repeat"))]
    points = {"x": position.real, "y": position.imag, "crop_yield": crop_yield * factor}
    return points | {"rate": rate}, fault


def plateau_trial(rows: int = 72, cols: int = 24, *, varies: bool = True, seed: int = 1) -> Trial:
    """Corn whose response to nitrogen levels off, after Li, Mieno and Bullock (2023).

    Yield is ``top − (top − foot) · (1 − min(rate / join, 1))²``, plus noise of 4% of the mean, half
    of it spatial. The join (100 to 250 kg/ha), top (8 to 16 t/ha) and foot (3 to 7) are independent
    maps with a range of 600 m, and are returned as columns. Cells are 12 m by 18 m. Plots are six
    cells long, with six rates in Latin squares, applied with an error of 2%.

    Parameters
    ----------
    rows, cols
        Six or more of each, and no more cells than ``fields.to_lattice`` allows.
    varies
        If False, the level of yield still varies, but the response is the same everywhere.

    Examples
    --------
    >>> plateau_trial(36, 6).data["join"].between(100, 250).all().item()
    True
    """
    count = whole(rows, "rows", 6) * whole(cols, "cols", 6)
    at_most(count, MAX_CELLS, "cells", "Use fewer rows or columns.")
    rng = np.random.default_rng(seed)
    *maps, patches = (_spherical_field(rows, cols, rng) for _ in range(4))
    join, top, foot = [[100], [8], [3]] + special.ndtr(maps) * [[150], [8], [4]]
    levels = np.quantile(join, np.linspace(0, 1, 6)) + [-20, 0, 0, 0, 0, 20]
    if not varies:
        foot = top - (top - foot).mean()
        join = np.full_like(join, join.mean())

    each = np.arange(count)
    row, col = np.divmod(each, cols)
    orders = rng.random((3, rows // 36 + 1, cols // 6 + 1, 6)).argsort()[:, row // 36, col // 6]
    square = (orders[0, each, row // 6 % 6] + orders[1, each, col % 6]) % 6
    rate = levels[orders[2, each, square]] * rng.normal(1, 0.02, row.size)
    mean = top - (top - foot) * (1 - np.minimum(rate / join, 1)) ** 2
    noise = 0.04 * mean.mean() * (patches + rng.normal(size=row.size)) / np.sqrt(2)

    cells = {"x": 500_000 + 12.0 * row, "y": 4_500_000 + 18.0 * col, "row": row, "col": col}
    cells |= {"crop_yield": mean + noise, "rate": rate, "top": top, "foot": foot, "join": join}
    return _trial(cells, "Latin squares")


def _trial(
    columns: dict[str, Any], name: str, yield_unit: str = "t/ha", crs: str | None = "EPSG:32615"
) -> Trial:
    """A trial of nitrogen, labelled as simulated."""
    data = pd.DataFrame(columns)
    return Trial(
        data, name=name, yield_unit=yield_unit, rate_unit="kg N/ha", crs=crs, simulated=True
    )


def _spherical_field(rows: int, cols: int, rng: np.random.Generator) -> np.ndarray:
    """Standardised, with a range of 600 m. It is cut from a field that wraps round, by the FFT."""
    sizes = rows + 100, cols + 68  # Room for twice the range.
    along, across = np.meshgrid(*(np.fft.fftfreq(n, 1 / n) for n in sizes), indexing="ij")
    lag = np.minimum(np.hypot(12 * along, 18 * across) / 600, 1)
    spectrum = np.fft.fft2(1 - 1.5 * lag + 0.5 * lag**3).real.clip(min=0)
    values = np.fft.ifft2(np.sqrt(spectrum) * np.fft.fft2(rng.normal(size=sizes))).real
    values = values[:rows, :cols].ravel()
    return (values - values.mean()) / values.std()


def _smooth_field(place: np.ndarray, scale: float, rng: np.random.Generator) -> np.ndarray:
    """A sum of random waves, with mean 0 and SD 1 over these places."""
    total = np.zeros(len(place))
    for east, north, phase in rng.normal(0, [1 / scale, 1 / scale, 100], (60, 3)):
        total += np.cos(east * place.real + north * place.imag + phase)
    return (total - total.mean()) / total.std()
