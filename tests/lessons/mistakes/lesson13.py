from math import factorial

import numpy as np


def weights(low, high):
    return np.array([0, high - low, high**2 - low**2])


MISTAKES = [
    ("13.1", lambda M, a, b: np.sqrt(weights(a, b) @ M @ weights(a, b)), "its inverse"),
    ("13.1", lambda M, a, b: weights(a, b) @ np.linalg.solve(M, weights(a, b)), "square root"),
    ("13.2", [[20, 50, 100, 150]] * 4, "part them"),
    ("13.2", [[20, 150, 20, 150], [150, 20, 100, 20]] * 2, "exactly four times"),
    ("13.3", lambda replicates: factorial(sum(replicates)), "equal rates"),
    ("13.4", "a", "field-wide"),
]
