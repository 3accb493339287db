"""Two small-plot wheat variety trials, and the made-up tables that stand in for them."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import pandas as pd

from ofe_teach import kronecker
from ofe_teach.datasets._files import fetch_or_notify


@dataclass(frozen=True, eq=False, repr=False)
class VarietyTrial:
    """A trial that compares varieties in a rectangle of small plots.

    Attributes
    ----------
    data
        One row a plot: ``row`` and ``col`` (from 1, as published), ``gen`` (the variety, or
        genotype), ``rep`` (the block) and ``crop_yield``.
    name, yield_unit
        Labels for figures.
    row_spacing, col_spacing
        Metres from one row to the next, and from one column to the next.
    simulated
        True when the numbers were made up by a computer.
    """

    data: pd.DataFrame
    name: str
    yield_unit: str
    row_spacing: float
    col_spacing: float
    simulated: bool

    @property
    def label(self) -> str:
        """The name, marked if the data are simulated."""
        return f"{self.name} (SIMULATED)" if self.simulated else self.name

    def __repr__(self) -> str:
        count = self.data.nunique()
        return (
            f"{self.label}: {len(self.data)} plots in {count['row']} rows × {count['col']} "
            f"columns, {self.data['crop_yield'].count()} with a yield; {count['gen']} varieties "
            f"in {count['rep']} blocks"
        )


def alliance_wheat() -> VarietyTrial:
    """The 1988/89 nursery at Alliance, Nebraska (Stroup, Baenziger & Mulitze 1994).

    This is agridat's ``stroup.nin``: 56 varieties in 4 randomised complete blocks. The file calls
    its 18 filler plots "Lancer", which is also a variety under test. Here they keep their places,
    with no variety, block or yield, so that Lancer has four plots like the rest.

    If the file is out of reach, this gives notice and returns a simulated stand-in.

    Examples
    --------
    >>> alliance_wheat().data["gen"].value_counts().unique()
    array([4])
    """
    name = "Alliance wheat nursery"
    data, simulated = _read("stroup.nin.txt", name, _alliance_rows)
    data["gen"] = data["gen"].where(data["rep"].notna())
    return VarietyTrial(data, name, "bu/ac", 4.3, 1.2, simulated)


def slate_hall_wheat() -> VarietyTrial:
    """The 1978 spring wheat trial at Slate Hall Farm (Gilmour, Cullis & Verbyla 1997).

    This is agridat's ``gilmour.slatehall``: 25 varieties in 6 square blocks.

    If the file is out of reach, this gives notice and returns a simulated stand-in.

    Examples
    --------
    >>> slate_hall_wheat().data.shape
    (150, 5)
    """
    name = "Slate Hall wheat trial"
    data, simulated = _read("gilmour.slatehall.txt", name, _slate_hall_rows)
    return VarietyTrial(data, name, "g/plot", 1.5, 4.0, simulated)


def _read(file: str, name: str, stand_in: Callable[[], pd.DataFrame]) -> tuple[pd.DataFrame, bool]:
    files = fetch_or_notify(f"the {name}", file)
    rows = pd.read_csv(files[0], sep="\t") if files else stand_in()
    data = rows[["row", "col", "gen", "rep"]].assign(crop_yield=rows["yield"].astype(float))
    return data.sort_values(["row", "col"], ignore_index=True), not files


def _alliance_rows() -> pd.DataFrame:
    """Four blocks that run across the field, after 18 fillers, with one poor corner."""
    rng = np.random.default_rng(1989)
    row, col = np.divmod(np.arange(11 * 22), 22)
    block = (np.arange(row.size) - 18) // 56
    corner = np.exp(-(((row - 10) / 5) ** 2) - (col / 7) ** 2)
    ground = 29 - 24 * corner + 3.5 * _patches(rng, (11, 22), 0.3, 0.4)
    rows = _sow(rng, row, col, block, ground, variety_sd=2.0)
    return rows.assign(**{"yield": rows["yield"].clip(lower=1)})


def _slate_hall_rows() -> pd.DataFrame:
    """Six blocks of 5 × 5 plots, on a slope, with an effect for each row and column."""
    rng = np.random.default_rng(1978)
    row, col = np.divmod(np.arange(15 * 10), 10)
    bands = rng.normal(0, 140, 15)[row] + rng.normal(0, 50, 10)[col]
    ground = 2650 + 30 * row + bands + 150 * _patches(rng, (15, 10), 0.1, 0.4)
    return _sow(rng, row, col, row // 5 + 3 * (col // 5), ground, variety_sd=200.0)


def _patches(rng: np.random.Generator, shape: tuple[int, int], *rhos: float) -> np.ndarray:
    factors = [kronecker.ar1_cholesky(rho, size) for rho, size in zip(rhos, shape, strict=True)]
    return kronecker.matvec(factors, rng.normal(size=shape)).ravel()


def _sow(
    rng: np.random.Generator,
    row: np.ndarray,
    col: np.ndarray,
    block: np.ndarray,
    ground: np.ndarray,
    variety_sd: float,
) -> pd.DataFrame:
    """Put every variety once in each block, at random. Plots of block −1 are left empty."""
    size = int((block == 0).sum())
    variety = np.zeros_like(block)
    for number in range(block.max() + 1):
        variety[block == number] = rng.permutation(size)
    sown = pd.DataFrame(
        {
            "gen": [f"Sim{number + 1:02}" for number in variety],
            "rep": [f"R{number + 1}" for number in block],
            "yield": (ground + rng.normal(0, variety_sd, size)[variety]).round(2),
        }
    )
    return pd.DataFrame({"row": row + 1, "col": col + 1}).join(sown[block >= 0])
