"""Choose the plots of a small trial so that they spread over the field."""

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy.spatial.distance import pdist, squareform

from ofe_teach._checks import finite, whole

_MAX_POINTS = 5_000
_PATIENCE = 10_000  # Moves in a row that may fail to widen the smallest distance.


def maximin(points: ArrayLike, count: int, seed: int = 1) -> NDArray[np.int64]:
    """Choose ``count`` points so that the closest two are as far apart as a search can make them.

    Parameters
    ----------
    points
        One row a candidate plot, such as ``field.data[["x", "y"]]``. At most 5,000.

    Returns
    -------
    numpy.ndarray
        The positions of the chosen rows, in order. Many choices may tie; ``seed`` picks one.

    Examples
    --------
    >>> maximin([(x, 0) for x in range(7)], 3)
    array([0, 3, 6])
    """
    places = finite(points, "points")
    if places.ndim != 2 or len(places) > _MAX_POINTS:
        raise ValueError(
            f"points must have a row for each of at most {_MAX_POINTS:,} plots and a column for "
            f"each coordinate, not shape {places.shape}."
        )
    if whole(count, "count", 2) > len(places):
        raise ValueError(f"Cannot choose {count} of {len(places)} points. Ask for fewer.")
    if count == len(places):
        return np.arange(count)

    rng, distance = np.random.default_rng(seed), squareform(pdist(places))
    np.fill_diagonal(distance, np.inf)
    chosen = np.array([rng.integers(len(places))])
    nearest = np.full(len(places), np.inf)
    while len(chosen) < count:  # A first guess: always add the point furthest from the rest.
        nearest = np.minimum(nearest, distance[chosen[-1]])
        nearest[chosen] = -1
        chosen = np.append(chosen, nearest.argmax())
    while True:
        smallest = distance[np.ix_(chosen, chosen)].min()
        wider = _separate(chosen, distance <= smallest * (1 + 1e-6), rng)
        if wider is None:
            return np.sort(chosen)
        chosen = wider


def _separate(chosen: np.ndarray, close: np.ndarray, rng: np.random.Generator) -> np.ndarray | None:
    """Move one crowded point at a time to the emptiest place, until no two are ``close``."""
    chosen, crowding = chosen.copy(), close[chosen].sum(axis=0)
    for _ in range(_PATIENCE):
        crowded = np.flatnonzero(crowding[chosen])
        if not crowded.size:
            return chosen
        # Now and then move a point that is not crowded, to make room for those that are.
        mover = crowded[rng.integers(crowded.size)]
        if rng.random() < 0.2:
            mover = rng.integers(len(chosen))
        crowding -= close[chosen[mover]]
        cost = crowding + rng.random(len(crowding))  # The fraction breaks ties.
        cost[np.delete(chosen, mover)] = np.inf
        if rng.random() < 0.2:  # Force a move, or the search would settle in the first dead end.
            cost[chosen[mover]] = np.inf
        chosen[mover] = cost.argmin()
        crowding += close[chosen[mover]]
    return None
