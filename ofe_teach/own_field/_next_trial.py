"""Next year's trial: plots that a machine can follow, over the whole field."""

import numpy as np
import pandas as pd
import shapely
from numpy.typing import ArrayLike
from scipy.optimize import linear_sum_assignment
from scipy.spatial import KDTree

from ofe_teach._checks import numbers, positive, whole
from ofe_teach._lattice import describe, find_steps, outlines, place
from ofe_teach._messages import notify
from ofe_teach.fields import Trial
from ofe_teach.own_field._advice import Advice
from ofe_teach.own_field._money import Prices, interval
from ofe_teach.own_field._site import on_lattice

_MOST_PLOTS = 50_000
_MARGINS = np.array([20.0, 5.0])  # metres of crop beyond a trial plot's ends and sides
_LEAST_BLOCKS = 6
_MAY_VARY = 0.1  # The weight on a varying response that keeps the question of a map open.
_QUESTIONS = {
    "curve": ("What is the best single rate?", 1 / 3),
    "map": ("Does the best rate differ from place to place, and where?", 1.0),
    "season": ("Does this year's answer hold in another season?", 1 / 2),
}


def next_trial(
    advice: Advice | Trial,
    rates: ArrayLike,
    plot_length: float = 60,
    plot_width: float = 21,
    *,
    share: float | None = None,
    usual_rate: float | None = None,
    seed: int = 1,
) -> pd.DataFrame:
    """Lay out a trial for the question that this year's checks left open.

    Plots follow this year's passes and cover the whole field. Those clear of the edge and the
    headlands are grouped into blocks, each of which gets every rate once, in a random order that
    keeps like rates apart. The other plots follow the plan.

    - If a map might pay but was not shown to, or the rates lay too far apart to test one, every
      block is used: a map needs every rate everywhere.
    - If the trial could not be trusted, or its new rate might lose, the question is the best single
      rate. A third of the blocks are used, spread over the field.
    - Otherwise it is whether the answer holds in another season, and half of the blocks are used.

    Parameters
    ----------
    advice
        From ``advise``. For a first trial, pass a harvest and its ``usual_rate``.
    rates
        The rates to try: two or more, and three or more for a curve.
    plot_length, plot_width
        Metres along and across the passes. The width is the spreader's, or a multiple of it. The
        field must have room for two blocks, and may have 50,000 plots.
    share
        The share of the blocks to use, in place of the above. At least six are used if there is
        room.
    usual_rate
        Only with a harvest: the rate of the plots outside the trial.

    Returns
    -------
    pandas.DataFrame
        A row a plot, for ``prescription.write``: its position, ``rate``, ``in_trial``, and
        ``block`` (0 outside the trial). ``attrs`` has the ``question`` and, if this year's fit was
        trusted, the ``cost`` against the plan for a unit of the field's area, with its interval.

    Examples
    --------
    >>> from ofe_teach import simulate
    >>> layout = next_trial(simulate.svc_trial(40, 18), [0, 60, 120], 50, 20, usual_rate=90)
    >>> layout.groupby(["in_trial", "rate"]).size().to_dict()
    {(False, 90.0): 54, (True, 0.0): 6, (True, 60.0): 6, (True, 120.0): 6}
    """
    levels = numbers(rates, "rates")
    if len(set(levels)) < max(len(levels), 2) or levels.min() < 0:
        raise ValueError("Give two or more different rates, each once, and none below zero.")
    size = np.array([positive(plot_length, "plot_length"), positive(plot_width, "plot_width")])
    if share is not None and positive(share, "share") > 1:
        raise ValueError(f"share is of the blocks, so at most 1; got {share!r}.")
    rng = np.random.default_rng(whole(seed, "seed", 0))
    if isinstance(advice, Advice) == (usual_rate is not None):
        raise ValueError("Pass the result of advise, or else a harvest together with usual_rate=.")
    if isinstance(advice, Advice):
        trial = advice.trial
        planned = advice.plan["rate"].to_numpy()
    else:
        trial = on_lattice(advice)
        planned = np.full(len(trial.data), positive(usual_rate, "usual_rate", or_zero=True))

    layout, lattice = _plots(trial, size, 2 * len(levels))
    nearest_cell = KDTree(trial.data[["x", "y"]]).query(layout[["x", "y"]])[1]
    question, usual_share = _QUESTIONS[_open_question(advice)]
    blocks = _blocks(layout[layout.pop("inside")], len(levels), share or usual_share)
    layout = layout.assign(rate=planned[nearest_cell], in_trial=False, block=0)
    chosen = blocks.ravel()
    position = layout[["row", "col"]].to_numpy()
    layout.loc[chosen, "rate"] = levels[_randomise(position[blocks], rng)].ravel()
    layout.loc[chosen, "in_trial"] = True
    layout.loc[chosen, "block"] = 1 + np.arange(blocks.size) // len(levels)

    layout.attrs = describe(trial) | {"lattice": lattice.tolist(), "gaps": 0, "question": question}
    if isinstance(advice, Advice) and advice.trusted:
        layout.attrs["cost"] = _cost(advice, layout).to_dict()
    curved = [note for note in trial.notes if note.startswith("The passes are curved")]
    for sentence in _weaknesses(advice, levels) + curved:
        notify(sentence, UserWarning)
    return layout


def _open_question(advice: Advice | Trial) -> str:
    if not isinstance(advice, Advice) or advice.fit is None or not advice.trusted:
        return "curve"
    if advice.verdict == "variable":
        return "season"
    may_vary = advice.fit.models["weight"][:, True].sum() > _MAY_VARY
    # The plan's regret is what a perfect map is expected to add to it.
    could_pay = advice.plan["regret"].mean() > advice.map_fee
    if (may_vary and could_pay) or not advice.checks["passed"]["mixed"]:
        return "map"
    return "curve" if advice.gain["lower"] < 0 else "season"


def _plots(trial: Trial, size: np.ndarray, needed: int) -> tuple[pd.DataFrame, np.ndarray]:
    """Every plot that touches the field, marked ``inside`` if fit for the trial; their lattice."""
    if (cells := find_steps(trial.data)) is None:
        raise ValueError("The field has one row or column of cells. Use smaller cells.")
    along = np.array(cells[1]) / np.linalg.norm(cells[1])
    axes = np.array([along, [-along[1], along[0]]])
    # From here on, positions are metres along and across the passes.
    ground = shapely.union_all(outlines(trial.data, cells))
    closing = np.linalg.norm(cells[1:], axis=1).min()  # Fills the gaps of single missing records.
    ground = ground.buffer(closing, join_style="mitre").buffer(-closing, join_style="mitre")
    ground = shapely.transform(trial.boundary or ground, lambda xy: xy @ axes.T)
    low, high = np.reshape(ground.bounds, (2, 2))
    counts = np.ceil((high - low) / size - 1e-6)
    if counts.prod() > _MOST_PLOTS:
        raise ValueError(f"That would be over {_MOST_PLOTS:,} plots. Give their size in metres.")
    # A machine starts at one side. Along the passes, the overhang is shared between both ends.
    low[0] -= (counts[0] * size[0] - (high - low)[0]) / 2
    position = np.argwhere(np.ones(counts.astype(int)))
    centres = low + (position + 0.5) * size

    def share_on_ground(margins: np.ndarray | float) -> np.ndarray:
        reach = size / 2 + margins
        boxes = shapely.box(*(centres - reach).T, *(centres + reach).T)
        return shapely.area(shapely.intersection(boxes, ground)) / shapely.area(boxes)

    own = share_on_ground(0)
    inside = share_on_ground(_MARGINS) > 0.97
    if inside.sum() < 2 * needed:  # A small field cannot spare its edge.
        inside = own > 0.8
    if inside.sum() < needed:
        raise ValueError(
            f"Only {inside.sum()} plots of {size[0]:g} × {size[1]:g} m fit in the field, and two "
            f"blocks need {needed}. Use shorter plots, or fewer rates."
        )
    lattice = np.vstack([centres[0] @ axes, size[:, None] * axes])
    plots = pd.DataFrame(place(position, lattice), columns=["x", "y"])
    plots = plots.assign(row=position[:, 0], col=position[:, 1], inside=inside)
    return plots[own > 1e-3].reset_index(drop=True), lattice


def _blocks(plots: pd.DataFrame, size: int, share: float) -> np.ndarray:
    """The labels of each block's plots. A block runs across the passes, and turns at the edge."""
    order = np.lexsort((plots["col"] * (-1) ** plots["row"], plots["row"]))
    blocks = order[: len(order) // size * size].reshape(-1, size)
    wanted = min(len(blocks), max(_LEAST_BLOCKS, round(share * len(blocks))))
    centres = plots[["x", "y"]].to_numpy()[blocks].mean(axis=1)
    # Each block that is added is the farthest from those before it.
    gap = np.linalg.norm(centres - centres.mean(axis=0), axis=1) + 1e6
    used = np.zeros(len(blocks), bool)
    for _ in range(wanted):
        farthest = np.where(used, -1, gap).argmax()
        used[farthest] = True
        gap = np.minimum(gap, np.linalg.norm(centres - centres[farthest], axis=1))
    return plots.index.to_numpy()[blocks[used]]


def _randomise(blocks: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """Each plot's rate, by number, given its row and column as (block, plot, 2)."""
    size = blocks.shape[1]
    crowding = np.zeros((*blocks.max(axis=(0, 1)) + 5, size))
    offsets = np.arange(-2, 3)
    nearness = 1 / (offsets[:, None] ** 2 + offsets**2).clip(min=1)
    chosen = []
    for block in blocks:
        cost = crowding[*(block + 2).T] + rng.uniform(0, 0.5, (size, size))
        chosen.append(linear_sum_assignment(cost)[1])
        for (row, col), level in zip(block, chosen[-1], strict=True):
            crowding[row : row + 5, col : col + 5, level] += nearness
    return np.array(chosen)


def _cost(advice: Advice, layout: pd.DataFrame) -> pd.Series:
    assert advice.fit is not None
    cells = advice.trial.data[["x", "y"]]
    plots = layout.iloc[KDTree(layout[["x", "y"]]).query(cells)[1]]
    planned = advice.plan["rate"].to_numpy()
    applied = np.where(plots["in_trial"], plots["rate"], planned)
    prices = Prices(advice.plan.attrs["crop_price"], advice.plan.attrs["input_price"])
    return interval(prices.profit(advice.fit, planned) - prices.profit(advice.fit, applied))


def _weaknesses(advice: Advice | Trial, levels: np.ndarray) -> list[str]:
    found = []
    if len(levels) < 3:
        found.append("Two rates can be compared, but a curve needs three or more.")
    if isinstance(advice, Advice):
        typical = advice.plan["rate"].median()
        if not levels.min() < typical < levels.max() and typical > 0:
            found.append(
                f"The plan's typical rate is {typical:g}, and these rates do not lie on both sides "
                "of it, so the trial cannot show whether more, or less, would pay. Widen them."
            )
    return found
