"""AR1 × AR1 fields on a rectangle: their cosine waves, and their values in the gaps.

A field is a flat array along the last axis, whether it holds cells or waves. The rectangle's short
side comes first, so that the larger of a transform's two products is a single one.
"""

import numpy as np
from scipy.fft import dct
from scipy.linalg.lapack import dpbtrf, dtbtrs


class Lattice:
    """In cosine waves, an AR1 precision matrix is diagonal but for a term at each end.

    Each of ``sides`` has four rows: every wave's roughness, its values at the two ends, and the
    sum of their squares.
    """

    def __init__(self, shape: tuple[int, int], dtype: type) -> None:
        self.shape = shape
        self.size = shape[0] * shape[1]
        self._waves = [dct(np.eye(size), norm="ortho", axis=0).astype(dtype) for size in shape]
        self._cells = [waves.T.copy() for waves in self._waves]
        self.sides = (_side(self._waves[0]), _side(self._waves[1]))

    def to_waves(self, cells: np.ndarray) -> np.ndarray:
        return self._times(self._waves[0], cells, self._cells[1])

    def to_cells(self, waves: np.ndarray) -> np.ndarray:
        return self._times(self._cells[0], waves, self._waves[1])

    def _times(self, left: np.ndarray, fields: np.ndarray, right: np.ndarray) -> np.ndarray:
        half = fields.reshape(-1, self.shape[1]) @ right
        return (left @ half.reshape(-1, *self.shape)).reshape(fields.shape)

    def precision(self, rho: np.ndarray) -> np.ndarray:
        """Of each wave alone, in a field of variance 1 with these two correlations."""
        parts = [
            ((1 - r) * (1 - r + r * side[3]) + r * side[0]) / (1 - r**2)
            for r, side in zip(rho, self.sides, strict=True)
        ]
        return np.outer(parts[0], parts[1]).ravel()


def _side(waves: np.ndarray) -> np.ndarray:
    roughness = 2 - 2 * np.cos(np.pi * np.arange(len(waves)) / len(waves))
    first, last = waves[:, 0], waves[:, -1]
    return np.array([roughness, first, last, first**2 + last**2], waves.dtype)


class Stencil:
    """Some cells' rows of the precision matrix. Each has nine entries, the fifth its own."""

    def __init__(self, shape: tuple[int, int], cells: np.ndarray) -> None:
        self.cells = cells
        at = np.array(np.divmod(cells, shape[1]))[:, :, None]
        step = np.mgrid[-1:2, -1:2].reshape(2, 1, 9)
        size = np.array(shape)[:, None, None]
        self.inside = (at + step >= 0) & (at + step < size)
        self.neighbours = np.ravel_multi_index(tuple(at + step), shape, mode="clip")
        # Along each side, an entry is a neighbour's, an end's, an inner cell's, or off the edge.
        kind = np.where(step == 0, 1 + ((at > 0) & (at < size - 1)), 3 * ~self.inside)
        self._kind = 4 * kind[0] + kind[1]

    def entries(self, rho: np.ndarray) -> np.ndarray:
        """As (chain, cell, 9), for each chain's two correlations."""
        sides = np.stack([-rho, 1 + 0 * rho, 1 + rho**2, 0 * rho], axis=2) / (1 - rho**2)[..., None]
        return (sides[:, 0, :, None] * sides[:, 1, None]).reshape(-1, 16).take(self._kind, axis=1)


class Gaps(Stencil):
    """The cells with no yield, and exact draws of the fields there, given the other cells."""

    def __init__(self, shape: tuple[int, int], observed: np.ndarray) -> None:
        # With the short side varying fastest, the gaps' precision matrix has a narrow band.
        order = np.arange(shape[0] * shape[1]).reshape(shape).ravel("F")
        super().__init__(shape, order[~np.isin(order, observed)])
        place = np.full(len(order), -1)
        place[self.cells] = np.arange(len(self.cells))
        self._known = place[self.neighbours] < 0
        offset = place[self.neighbours] - place[self.cells, None]
        self._in_band = np.nonzero(self.inside.all(axis=0) & (offset >= 0))
        self._offset = offset[self._in_band]

    def draw(self, fields: np.ndarray, rho: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        """New values for the gaps of ``fields``, which is (chain, 3, cell)."""
        entries = self.entries(rho)
        around = fields.take(self.neighbours, axis=2)
        pulls = -np.einsum("hkgn,hgn->hkg", around, entries * self._known)
        values = rng.normal(size=pulls.shape)
        for chain, pull in enumerate(pulls):
            band = np.zeros((self._offset.max() + 1, len(self.cells)), order="F")
            band[self._offset, self._in_band[0]] = entries[chain][self._in_band]
            factor, _ = dpbtrf(band, lower=1, overwrite_ab=1)
            half, _ = dtbtrs(factor, pull.T, uplo="L")
            values[chain] = dtbtrs(factor, half + values[chain].T, uplo="L", trans="T")[0].T
        return values
