"""Numba's settings. Compiled code is cached, and divides by zero as NumPy does.

Plain loops compile far faster than array expressions. Numba notices edits only in a function's own
file: after editing a helper or a constant elsewhere, delete __pycache__.
"""

import numba

# If Numba was imported before the package, it has not seen the cache that `_environment` chose.
numba.core.config.reload_config()

# Every sum is taken in the order written.
exact = numba.njit(cache=True, nogil=True, error_model="numpy")
# Sums may be reordered, so that loops use vector instructions. NaN and infinity still work.
fast = numba.njit(
    cache=True, nogil=True, error_model="numpy", fastmath={"reassoc", "contract", "arcp"}
)
# As `fast`, for code that never meets NaN or infinity. That lets a loop with `min` vectorise.
finite = numba.njit(cache=True, nogil=True, error_model="numpy", fastmath=True)
inlined = numba.njit(inline="always")
