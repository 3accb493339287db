"""A plan for several years of trials: which rates, on how many plots, and for how long."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache
from math import comb

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ofe_teach._checks import flat, whole
from ofe_teach.design._maximin import maximin
from ofe_teach.design.seasons._farms import Farm, Setting, number, plot_rates, require


@dataclass(frozen=True)
class Design:
    """Trial rates and their replication. ``Design()`` is no trial at all.

    Parameters
    ----------
    rates, plots
        The trial's rates, and how many plots get each in the first year.
    years
        The trial stops after this many years; by default it never does. The farmer goes on
        learning from the yields of the whole field.
    shrink
        The trial loses this share of its plots each year. The default takes 70 plots to 46, 30 to
        20 and 15 to 10 by the eighth year, which are the essay's numbers.
    learn
        If false, the farmer ignores the yields and keeps to the first rate.

    Examples
    --------
    >>> essay = Design((35, 130, 165, 230), (2, 3, 5, 5))
    >>> print(essay)
    35×2 130×3 165×5 230×5
    >>> essay.replication(year=8)
    array([2, 2, 3, 3])
    """

    rates: Sequence[float] = ()
    plots: Sequence[int] = ()
    years: int | None = None
    shrink: float = 0.057
    learn: bool = True

    def __post_init__(self) -> None:
        if np.ndim(self.rates) != 1 or np.shape(self.plots) != np.shape(self.rates):
            raise ValueError(
                "Give a list of rates and a list with one number of plots for each, such as "
                f"Design((50, 150), (2, 3)); got {self.rates!r} and {self.plots!r}."
            )
        rates = tuple(flat(self.rates, "rates").tolist()) if len(self.rates) else ()
        if min(rates, default=0) < 0:
            raise ValueError(f"rates must be zero or more, not {min(rates):g}.")
        object.__setattr__(self, "rates", rates)
        object.__setattr__(self, "plots", tuple(whole(n, "plots", 1) for n in self.plots))
        if self.years is not None:
            whole(self.years, "years", 0)
        if not 0 <= number(self.shrink, "shrink") <= 1:
            raise ValueError(f"shrink is a share, from 0 to 1, not {self.shrink!r}.")
        if not isinstance(self.learn, bool | np.bool_):
            raise ValueError(f"learn must be True or False, not {self.learn!r}.")

    def replication(self, year: int) -> NDArray[np.int64]:
        """The number of plots at each rate in this year. The first year is 1."""
        quota = np.array(self.plots) * (1 - self.shrink) ** (whole(year, "year", 1) - 1)
        if self.years is not None and year > self.years:
            quota[:] = 0
        plots = quota.astype(np.int64)
        # The plots that rounding down leaves over go to the rates that lost most by it.
        plots[np.argsort(plots - quota, kind="stable")[: round(quota.sum()) - plots.sum()]] += 1
        return plots

    def lay_out(self, advice: ArrayLike, farm: Farm, year: int) -> NDArray[np.float64]:
        """The trial's rates on plots spread by maximin distance, and ``advice`` elsewhere."""
        require(farm, Farm, "farm")
        setting = farm.setting
        whole(year, "year", 1, setting.years)
        check_fits(self, setting)
        rates = plot_rates(advice, setting, "advice")
        trial = np.repeat(self.rates, self.replication(year))
        places = _places(setting.rows, setting.cols, len(trial))
        rates[np.random.default_rng([farm.seed, year]).permutation(places)] = trial
        return rates

    def __str__(self) -> str:
        trial = " ".join(f"{r:g}×{n}" for r, n in zip(self.rates, self.plots, strict=True))
        notes = {
            trial or "No trial": True,
            f"{self.years} year{'s' * (self.years != 1)}": self.years is not None,
            f"shrinking {100 * self.shrink:g}%": self.shrink != Design.shrink,
            "no learning": not self.learn,
        }
        return ", ".join(note for note, applies in notes.items() if applies)


def check_fits(design: Design, setting: Setting) -> None:
    if sum(design.plots) > setting.size:
        raise ValueError(
            f"The design {design} needs {sum(design.plots)} plots, and the field has "
            f"{setting.size}. Use fewer."
        )
    if max(design.rates, default=0) > setting.max_rate:
        raise ValueError(
            f"The design {design} goes above {setting.max_rate:g}. Lower its rates, or raise the "
            "setting's max_rate."
        )


@lru_cache(maxsize=512)
def _places(rows: int, cols: int, count: int) -> NDArray[np.int64]:
    if count < 2:  # With no distance to maximise, take the middle of the field.
        return np.full(count, rows // 2 * cols + cols // 2)
    return maximin(np.column_stack(np.divmod(np.arange(rows * cols), cols)), count)


def random_designs(
    plots: int,
    count: int = 40,
    *,
    levels: int = 4,
    choices: ArrayLike = range(0, 301, 5),
    seed: int = 1,
) -> list[Design]:
    """Different designs, each with ``levels`` rates from ``choices`` shared among ``plots`` plots.

    Every set of rates is equally likely, and so is every replication that uses them all.

    Parameters
    ----------
    plots
        The size of each design's trial, in its first year.
    count
        The number of designs.

    Examples
    --------
    >>> [sum(design.plots) for design in random_designs(15, count=3)]
    [15, 15, 15]
    """
    rates = np.unique(flat(choices, "choices"))
    if whole(levels, "levels", 1) > min(whole(plots, "plots", 1), len(rates)):
        raise ValueError(
            f"{levels} levels need at least {levels} plots and {levels} distinct choices of rate; "
            f"got {plots} and {len(rates)}."
        )
    possible = comb(len(rates), levels) * comb(plots - 1, levels - 1)
    if whole(count, "count", 1) > possible:
        raise ValueError(f"Only {possible} such designs exist. Ask for fewer, or add choices.")
    rng = np.random.default_rng([whole(seed, "seed", 0), plots])
    found: dict[Design, None] = {}
    while len(found) < count:
        chosen = np.sort(rng.choice(rates, levels, replace=False))
        cuts = np.sort(1 + rng.choice(plots - 1, levels - 1, replace=False))
        found[Design(chosen.tolist(), np.diff([0, *cuts, plots]).tolist())] = None
    return list(found)
