"""Every design on every farm, and the Monte Carlo error of what comes out."""

from collections.abc import Callable, Iterable, Mapping
from concurrent.futures import Executor
from dataclasses import dataclass
from functools import partial

import numpy as np
import pandas as pd
import xarray as xr

from ofe_teach._checks import one_of, whole
from ofe_teach._messages import ConvergenceWarning, ProgressLine, notify
from ofe_teach.design.seasons._belief import first_belief, update
from ofe_teach.design.seasons._designs import Design, check_fits
from ofe_teach.design.seasons._farms import Farm, Farmer, number, require

_RESULTS = ["profit", "realised", "rate_mse", "unconverged"]


@dataclass(frozen=True, eq=False, repr=False)
class Study:
    """What ``study`` found.

    Attributes
    ----------
    designs
        Each design, by name.
    results
        Arrays of shape (design, farm, year), each a mean over the plots. ``profit`` is what the
        year's rates earn on that farm, averaged over all the weather that the year could have
        had, and ``realised`` is what they earned in the weather that it did have. The two have the
        same expectation, and the first is far less noisy. ``rate_mse`` is the mean squared error
        of the advice after the year's harvest. With full MCMC, ``unconverged`` marks the updates
        that did not converge.
    """

    designs: dict[str, Design]
    results: xr.Dataset

    def npv(
        self, discount: float = 0.05, *, years: int | None = None, realised: bool = False
    ) -> pd.DataFrame:
        """Net present value a plot, with a row for each farm and a column for each design.

        Parameters
        ----------
        discount
            Year t is divided by ``(1 + discount) ** t``.
        years
            Count only the first so many.
        realised
            Use the profit in the weather that each farm had, in place of its expectation.
        """
        if not 0 <= number(discount, "discount") < 1:
            raise ValueError(f"discount is a share, such as 0.05 for 5%, not {discount!r}.")
        profit = self.results["realised" if realised else "profit"]
        if years is not None:
            whole(years, "years", 1, profit.sizes["year"])
        present = (profit / (1 + discount) ** profit["year"]).isel(year=slice(years))
        return self._by_farm(present.sum("year"))

    def in_year(self, year: int, result: str = "profit") -> pd.DataFrame:
        """One of the ``results`` in one year, laid out like ``npv``."""
        one_of(result, "result", self.results.data_vars)
        whole(year, "year", 1, self.results.sizes["year"])
        return self._by_farm(self.results[result].sel(year=year))

    def _by_farm(self, values: xr.DataArray) -> pd.DataFrame:
        labels = [self.results[name].values for name in ("pair", "farm")]
        index = pd.MultiIndex.from_arrays(labels, names=["pair", "farm"])
        return pd.DataFrame(values.values.T, index, list(self.designs))

    def __repr__(self) -> str:
        designs, farms, years = self.results["profit"].shape
        text = f"Simulated study: {designs} designs × {farms} farms × {years} years"
        if "unconverged" not in self.results:
            return f"{text}, by the fast update."
        missed = int(self.results["unconverged"].sum())
        return f"{text}, by full MCMC. Updates that did not converge: {missed}."


def study(
    designs: Iterable[Design] | Mapping[str, Design],
    farms: Iterable[Farm],
    farmer: Farmer | None = None,
    *,
    method: str = "fast",
    executor: Executor | None = None,
) -> Study:
    """Take every farm through its years under every design: lay out, harvest, update, advise.

    Parameters
    ----------
    designs
        A list, or a dictionary that names them.
    farms
        From ``draw_farms``, all with one setting.
    farmer
        By default the essay's, ``Farmer()``.
    method
        ``"fast"`` or ``"full"``, as in ``first_belief``.
    executor
        Any ``concurrent.futures.Executor``, such as a process pool or Dask's
        ``client.get_executor()``, which needs the package's ``dask`` extra. It gets one task a
        design, and is left open. All randomness comes from the farms, so it does not change the
        results.

    Examples
    --------
    >>> from ofe_teach.design.seasons import draw_farms
    >>> plans = {"habit": Design(learn=False), "trial": Design((0, 100), (2, 2), years=1)}
    >>> npv = study(plans, draw_farms(4)).npv()
    >>> bool(average(npv["trial"] - npv["habit"])["mean"] > 0)
    True
    """
    named, farms = _named(designs), _listed(farms, Farm, "farms")
    setting = farms[0].setting
    if any(farm.setting != setting for farm in farms):
        raise ValueError("The farms must share one setting. Run a study for each setting.")
    farmer = first_belief(setting, farmer, method=method).farmer
    for design in named.values():
        check_fits(design, setting)
    if executor is not None and not isinstance(executor, Executor):
        raise ValueError(
            f"executor must be a concurrent.futures.Executor, not {type(executor).__name__}. "
            "With Dask, pass client.get_executor()."
        )

    work = partial(_run_design, farms=farms, farmer=farmer, method=method)
    values = np.moveaxis(_gather(work, list(named.values()), executor), -1, 0)
    results = xr.Dataset(
        {name: (("design", "farm", "year"), v) for name, v in zip(_RESULTS, values, strict=True)},
        {
            "design": list(named),
            "farm": np.arange(len(farms)),
            "year": 1 + np.arange(setting.years),
            "pair": ("farm", pd.factorize(np.array([farm.pair for farm in farms]))[0]),
        },
    )
    if missed := int(results["unconverged"].sum()):
        notify(
            f"NOT CONVERGED: {missed} of {values[0].size} updates. results['unconverged'] marks "
            "them: check whether your conclusion holds without those farms.",
            ConvergenceWarning,
        )
    return Study(named, results if method == "full" else results.drop_vars("unconverged"))


def average(by_farm: pd.DataFrame | pd.Series) -> pd.DataFrame | pd.Series:
    """The mean over farms, and its Monte Carlo standard error.

    Antithetic twins are not independent, so each pair counts as one observation. To compare two
    designs, subtract their columns first: the farms' luck then cancels.

    Parameters
    ----------
    by_farm
        A table from ``Study.npv`` or ``Study.in_year``, one column of it, or a difference.

    Returns
    -------
    pandas.DataFrame or pandas.Series
        ``mean`` and ``error``, for each column or for the one.
    """
    if not isinstance(by_farm, pd.DataFrame | pd.Series) or "pair" not in by_farm.index.names:
        raise ValueError("average needs a table with a row for each farm, as from Study.npv().")
    if by_farm.isna().to_numpy().any():
        raise ValueError(
            "The table has gaps. Take differences between the same farms, and subtract one column "
            "from the others with npv.sub(npv[name], axis=0)."
        )
    pairs = by_farm.groupby(level="pair").mean()
    if len(pairs) < 2:
        raise ValueError("An error needs at least two independent farms or pairs. Draw more.")
    summary = {"mean": pairs.mean(), "error": pairs.sem()}
    return pd.Series(summary) if by_farm.ndim == 1 else pd.DataFrame(summary)


def _listed(values: Iterable, kind: type, name: str) -> list:
    items = list(values) if isinstance(values, Iterable) else []
    if not items:
        raise ValueError(f"{name} must be a list of at least one seasons.{kind.__name__}.")
    for item in items:
        require(item, kind, f"Each of the {name}")
    return items


def _named(designs: Iterable[Design] | Mapping[str, Design]) -> dict[str, Design]:
    if isinstance(designs, Mapping):
        items, names = _listed(designs.values(), Design, "designs"), list(designs)
        if not all(isinstance(name, str) for name in names):
            raise ValueError(f"The names of the designs must be strings, not {names}.")
    else:
        items = _listed(designs, Design, "designs")
        names = [str(design) for design in items]
    if twice := [name for name in set(names) if names.count(name) > 1]:
        raise ValueError(f"The design {min(twice)} appears twice. List it once, or name each.")
    return dict(zip(names, items, strict=True))


def _gather(work: Callable, designs: list[Design], executor: Executor | None) -> np.ndarray:
    """After an error or Ctrl-C, an executor's ``map`` leaves no work queued."""
    progress, done = ProgressLine(), []
    progress.show("Getting ready. The first study on a computer takes half a minute longer…")
    for k, result in enumerate((executor.map if executor else map)(work, designs), 1):
        done.append(result)
        progress.show(f"Simulated {k} of {len(designs)} designs.", last=k == len(designs))
    return np.array(done)


def _run_design(design: Design, farms: list[Farm], farmer: Farmer, method: str) -> np.ndarray:
    return np.array([_run_farm(design, farm, farmer, method) for farm in farms])


def _run_farm(design: Design, farm: Farm, farmer: Farmer, method: str) -> list[tuple]:
    setting, best, rows = farm.setting, farm.best_rates(), []
    belief = first_belief(setting, farmer, method=method, seed=farm.seed)
    for year in range(1, setting.years + 1):
        rates = design.lay_out(belief.advice, farm, year)
        yields = farm.harvest(rates, year)
        if design.learn:
            belief = update(belief, rates, yields, warn=False)
        rows.append(
            (
                farm.expected_profit(rates).mean(),
                (setting.crop_price * yields - setting.input_price * rates).mean(),
                ((belief.advice - best) ** 2).mean(),
                method == "full" and design.learn and not belief.converged,
            )
        )
    return rows
