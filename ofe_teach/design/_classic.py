"""The layouts that people use without a search."""

from itertools import permutations

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ofe_teach._checks import flat, whole
from ofe_teach.fields import Trial

_LARGEST_SQUARE = 5  # There are 161,280 Latin squares of this size, and 813 million of the next.


def strips(levels: ArrayLike, field: Trial) -> NDArray[np.float64]:
    """One rate a column, repeating ``levels`` in their order across the field.

    ``field`` is any trial on a lattice, such as ``rectangle`` gives. The result has a rate for each
    row of ``field.data``.

    Examples
    --------
    >>> from ofe_teach import design
    >>> strips([0, 80, 40], design.rectangle(2, 4)).reshape(2, 4)
    array([[ 0., 80., 40.,  0.],
           [ 0., 80., 40.,  0.]])
    """
    return chequerboard(levels, field, shift=0)


def chequerboard(levels: ArrayLike, field: Trial, shift: int = 1) -> NDArray[np.float64]:
    """Like ``strips``, but each row starts ``shift`` places further along ``levels``.

    Examples
    --------
    >>> from ofe_teach import design
    >>> chequerboard([0, 80, 40], design.rectangle(2, 4)).reshape(2, 4)
    array([[ 0., 80., 40.,  0.],
           [80., 40.,  0., 80.]])
    """
    if not isinstance(field, Trial):
        raise ValueError("field must be a Trial on a lattice, such as design.rectangle(6, 10).")
    rates, (row, col) = flat(levels, "levels"), field.positions
    return rates[(col + whole(shift, "shift", 0) * row) % len(rates)]


def latin_squares(levels: ArrayLike) -> NDArray[np.float64]:
    """Every square with each level once in each row and column, flattened, one square a row.

    It takes up to five ``levels``, all different. ``chequerboard`` gives one square of any size.

    Examples
    --------
    >>> latin_squares([20, 50, 100, 150]).shape
    (576, 16)
    """
    rates = flat(levels, "levels")
    size = len(rates)
    if len(set(rates)) < size or size > _LARGEST_SQUARE:
        raise ValueError(
            f"Give up to {_LARGEST_SQUARE} levels, all different: beyond that the squares are too "
            "many to list. design.chequerboard gives one Latin square of any size."
        )
    lines = np.array(list(permutations(range(size))))
    never_agree = (lines[:, None] != lines).all(axis=2)
    squares = np.arange(len(lines))[:, None]
    for _ in range(size - 1):
        square, line = np.nonzero(never_agree[squares].all(axis=1))
        squares = np.column_stack([squares[square], line])
    return rates[lines[squares]].reshape(-1, size**2)


def randomised(rates: ArrayLike, size: int | None = None, seed: int = 1) -> NDArray[np.float64]:
    """The plots' rates shuffled: one completely randomised layout, or ``size``, one a row.

    Examples
    --------
    >>> randomised(np.repeat([0, 80, 160], 2), size=1000).shape
    (1000, 6)
    """
    layouts = flat(rates, "rates")
    if size is not None:
        layouts = np.tile(layouts, (whole(size, "size", 1), 1))
    return np.random.default_rng(seed).permuted(layouts, axis=-1)
