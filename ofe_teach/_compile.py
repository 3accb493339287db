"""Numba's settings. Compiled code is cached, and divides by zero as NumPy does."""

import numba

# Every sum is taken in the order written.
exact = numba.njit(cache=True, nogil=True, error_model="numpy")
# Sums may be reordered, so that loops use vector instructions. NaN and infinity still work.
fast = numba.njit(
    cache=True, nogil=True, error_model="numpy", fastmath={"reassoc", "contract", "arcp"}
)
inlined = numba.njit(inline="always")
