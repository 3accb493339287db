"""Choose the route that suits a problem, and run NUTS on its hand-written density."""

from collections.abc import Callable
from itertools import count

import numpy as np
import xarray as xr
from nutpie.compiled_pyfunc import from_pyfunc

from ofe_teach._chains import Run
from ofe_teach.svc._engine.any_layout import AnyLayoutDensity
from ofe_teach.svc._engine.independent import IndependentDensity
from ofe_teach.svc._engine.lattice import Lattice
from ofe_teach.svc._engine.problem import Problem
from ofe_teach.svc._engine.strips import StripDensity, has_strips

_MOST_HYPERPARAMETERS = 13  # b, three SDs, three correlations, two ρ, σe and ν


def route(problem: Problem, spatial: bool) -> IndependentDensity | StripDensity | AnyLayoutDensity:
    """A log posterior, which returns its value and gradient at a position of ``size`` numbers.

    Its ``start`` gives a random position, and its ``record`` turns a position into a draw.
    """
    if not spatial:
        return IndependentDensity(problem)
    lattice = Lattice(problem)
    return StripDensity(lattice) if has_strips(lattice) else AnyLayoutDensity(lattice)


def sample(problem: Problem, spatial: bool, run: Run) -> xr.DataTree:
    """Fill ``run.kept``, and return nutpie's report."""
    density, rng = route(problem, spatial), np.random.default_rng(run.seed)
    with run.compiling():  # Here, where Ctrl-C works, and not in nutpie's thread.
        density(density.start(rng))
        density.record(density.start(rng), rng)

    def log_density(position: np.ndarray) -> tuple[float, np.ndarray]:
        # A wild step can overflow. NUTS rejects it, and counts it as a divergence.
        try:
            with np.errstate(all="ignore"):
                return density(position)
        except (ArithmeticError, np.linalg.LinAlgError):
            return -np.inf, np.zeros_like(position)

    slots = count()

    def make_recorder(*_: int) -> Callable[[np.ndarray], dict[str, np.ndarray]]:
        # nutpie would hold several copies of every map, warm-up included. So the draws go
        # straight into `run.kept`, and nutpie stores only their places, which are verified below.
        numbers, chain = count(-run.tune), -1

        def recorder(position: np.ndarray) -> dict[str, np.ndarray]:
            nonlocal chain
            if (draw := next(numbers)) == 0:
                chain = next(slots)
            if draw >= 0:
                run.keep(chain, draw, density.record(position, rng))
            return {"place": np.array([chain * run.draws + draw], dtype=float)}

        return recorder

    compiled = from_pyfunc(
        density.size,
        lambda: log_density,
        make_recorder,
        [np.dtype(float)],
        [(1,)],
        ["place"],
        make_initial_point_fn=lambda start_seed: density.start(np.random.default_rng(start_seed)),
    )
    # Left to itself, NUTS turns back when the many values of a map or of the Student-t weights do,
    # which is too soon for the few hyperparameters. So then every path is 2⁵ − 1 = 31 steps long.
    depth = {"mindepth": 5, "maxdepth": 5} if density.size > _MOST_HYPERPARAMETERS else {}
    report = run.nuts(compiled, **depth)
    places = np.ravel(report["posterior"]["place"])
    if not np.array_equal(places, np.arange(run.chains * run.draws)):
        raise RuntimeError("nutpie passed on draws out of order. Reinstall ofe-teach's version.")
    return report
