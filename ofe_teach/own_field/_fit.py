"""``own_field.fit`` and its result."""

from dataclasses import dataclass
from itertools import product

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import ArrayLike
from scipy import special

from ofe_teach import _checks, _results
from ofe_teach._messages import ConvergenceWarning, ProgressLine, notify
from ofe_teach._tried import describe_strays
from ofe_teach.fields import Trial
from ofe_teach.own_field._engine.solve import Solution, solve
from ofe_teach.own_field._site import Site

_DRAWS = 1000
_VALUES_AT_ONCE = 500_000
_MATTERS = 0.05  # The weight above which a model must have converged.
_DIMS = {"beta": ["cell", "coefficient"], "join": ["cell"]}


@dataclass(frozen=True, eq=False, repr=False)
class Fit:
    """The average of four models of a field's response, as ``own_field.fit`` returns it.

    Attributes
    ----------
    trial
        The cells that were fitted. Those with a stray rate have no yield here.
    models
        A row for each ``shape`` and for whether it ``varies`` over the field: its
        ``log_evidence``, its ``weight`` in the average, and whether it ``converged``.
    idata
        Independent draws, as one chain. A cell's yield is a quadratic in the rate, whose three
        coefficients are ``beta``, up to its ``join``, and is flat beyond. The join is infinite in
        draws from the quadratic models. ``model`` is each draw's row of ``models``, and ``sigma_e``
        is that model's noise.
    """

    trial: Trial
    models: pd.DataFrame
    idata: xr.DataTree
    _solutions: tuple[Solution, ...]

    @property
    def converged(self) -> bool:
        """True if the search settled for every model that has a weight of 5% or more."""
        return bool(self.models["converged"][self.models["weight"] >= _MATTERS].all())

    def __repr__(self) -> str:
        weight = self.models["weight"]
        return (
            f"Response fitted to {self.trial.label}\n"
            f"{'Converged' if self.converged else 'NOT CONVERGED'}. Weight on a curve that levels "
            f"off: {weight['plateau'].sum():.0%}; on one that varies over the field: "
            f"{weight[:, True].sum():.0%}"
        )

    def summary(self) -> pd.DataFrame:
        """The response, then the SDs of the most probable model, in the units of the yields.

        A cell's response is its yield at the highest rate less that at the lowest.
        """
        best = self._solutions[self.models["weight"].argmax()]
        at_lowest = self._yields(best.site.lowest)
        response = self._yields(best.site.highest) - at_lowest
        draws = {
            "mean yield at the lowest rate": at_lowest.mean(axis=1, dtype=float),
            "mean response": response.mean(axis=1, dtype=float),
            "SD of the response": response.std(axis=1, dtype=float),
        }
        rows = {
            name: [values.mean(), values.std(ddof=1), *np.quantile(values, _results.QUANTILES)]
            for name, values in draws.items()
        }
        sds = best.site.spread * best.search.summary.filter(regex="^SD of [a-z]+$", axis=0)
        table = pd.concat([pd.DataFrame.from_dict(rows, "index", columns=_results.COLUMNS), sds])
        return table.rename_axis("parameter")

    def fitted(self) -> xr.DataArray:
        """Draws of each cell's mean yield at the rate that it received, as (chain, draw, cell)."""
        values = self._yields(self.trial.data["rate"].to_numpy())
        like = self.idata["posterior"].to_dataset()["join"]
        return like.copy(data=values[None]).rename("fitted")

    def expected_yield(self, rates: ArrayLike, cells: ArrayLike | None = None) -> xr.DataArray:
        """Draws of each cell's mean yield at each rate, as (chain, draw, cell, rate).

        Cells are in the order of ``trial.data``. The result takes 4 bytes a value, so for many
        rates pick some ``cells``, by position or with one True or False for each.
        """
        posterior, levels = _results.select(self.idata["posterior"].to_dataset(), rates, cells)
        beta = posterior["beta"].to_numpy()[..., None, :]
        values = _curve(beta, posterior["join"].to_numpy()[..., None], levels)
        coords = {name: posterior[name].to_numpy() for name in ("chain", "draw", "cell")}
        coords["rate"] = levels
        return xr.DataArray(values, coords, list(coords), name="expected_yield")

    def _yields(self, rates: ArrayLike) -> np.ndarray:
        """As (draw, cell), with one rate for all the cells or one for each."""
        posterior = self.idata["posterior"]
        return _curve(posterior["beta"].to_numpy()[0], posterior["join"].to_numpy()[0], rates)


def _curve(beta: np.ndarray, join: np.ndarray, rates: ArrayLike) -> np.ndarray:
    useful = np.minimum(np.asarray(rates, np.float32), join)
    values = beta[..., 2] * useful  # In place from here, as these arrays are large.
    values += beta[..., 1]
    values *= useful
    values += beta[..., 0]
    return values


def fit(trial: Trial, *, seed: int = 1, warn: bool = True) -> Fit:
    """Fit a response to the rate that may level off, and may vary over the field.

    Four models are averaged by their evidence: the curve is a quadratic or levels off, and is
    shared or varies. Cells without a yield are predicted. A few stray cells with extreme rates are
    left out, with a notice, so that they do not stretch the range of rates that is advised.

    Parameters
    ----------
    trial
        Any layout will do, with holes, separate parcels and continuous rates. It needs 20 cells
        with a yield, at three or more rates and in two or more rows and columns, and may have as
        many cells as ``fields.to_lattice`` allows. Points that are not on a lattice go through that
        function; they are not cleaned.
    seed
        For the draws. The fit itself has nothing random in it.
    warn
        Give notice of stray rates, and of a search that failed.

    Examples
    --------
    >>> from ofe_teach import simulate
    >>> result = fit(simulate.svc_trial(15, 9, layout="chequerboard"))
    >>> result.converged, dict(result.expected_yield([0, 100]).sizes)
    (True, {'chain': 1, 'draw': 1000, 'cell': 135, 'rate': 2})
    """
    rng = np.random.default_rng(_checks.whole(seed, "seed", 0))
    site = Site(trial)
    kinds = list(product(("quadratic", "plateau"), (False, True)))
    progress = ProgressLine(quiet=10)
    solutions: list[Solution] = []
    for shape, varies in kinds:
        progress.show(f"Fitting model {len(solutions) + 1} of 4…")
        solutions.append(solve(site, shape, varies, like=solutions[0] if solutions else None))
    progress.show("Fitted 4 models.", last=True)

    evidence = np.array([solution.search.log_evidence for solution in solutions])
    weight = special.softmax(np.nan_to_num(evidence, nan=-1e30))  # A failed search has none.
    models = pd.DataFrame(
        {"log_evidence": evidence, "weight": weight, "converged": [s.converged for s in solutions]},
        pd.MultiIndex.from_tuples(kinds, names=["shape", "varies"]),
    )
    coords = {"cell": site.trial.data.index, "coefficient": ["intercept", "linear", "quadratic"]}
    observed = _results.observed_yields(site.trial)
    idata = _results.to_idata(_draw(solutions, weight, rng), _DIMS, coords, observed_data=observed)
    result = Fit(site.trial, models, idata, tuple(solutions))

    if warn and (strays := describe_strays(site.given.data)):
        notify(strays[0], UserWarning)
    if warn and not result.converged:
        notify(
            "The search for the model's SDs did not settle, so do not rely on these numbers. Look "
            "at a map of the yields for something that no soil would do.",
            ConvergenceWarning,
        )
    return result


def _draw(
    solutions: list[Solution], weight: np.ndarray, rng: np.random.Generator
) -> dict[str, np.ndarray]:
    """Draws from each model in proportion to its weight, in the trial's own units."""
    site = solutions[0].site
    model = np.searchsorted(np.cumsum(weight), (rng.permutation(_DRAWS) + 0.5) / _DRAWS)
    beta = np.empty((_DRAWS, len(site.rate), 3), np.float32)
    join = np.empty((_DRAWS, len(site.rate)), np.float32)
    batch = _VALUES_AT_ONCE // len(site.rate)
    for number, solution in enumerate(solutions):
        its_draws = np.flatnonzero(model == number)
        batches = [its_draws[first : first + batch] for first in range(0, len(its_draws), batch)]
        drawn = solution.draws(map(len, batches), rng)
        for rows, (fitted, a, b) in zip(batches, drawn, strict=False):
            curve = solution.form.curve
            join[rows] = solution.form.join(b)
            # Up to its join the curve is a quadratic, and three of its points fix that.
            end = np.minimum(join[rows], site.highest, dtype=float)
            foot, middle, top = (curve(share * end, a, b) for share in (0, 0.5, 1))
            level = fitted - curve(site.rate, a, b)
            beta[rows, :, 0] = site.centre + site.spread * (level + foot)
            beta[rows, :, 1] = site.spread * (4 * middle - 3 * foot - top) / end
            beta[rows, :, 2] = site.spread * 2 * (foot - 2 * middle + top) / end**2
    noise = site.spread * np.array([solution.sds["noise"] for solution in solutions])
    draws = {"beta": beta, "join": join, "sigma_e": noise[model], "model": model}
    return {name: values[None] for name, values in draws.items()}
