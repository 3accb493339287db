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
    ("13.5", "b", "single lottery"),
    ("13.A", np.resize([60, 180, 100, 140], 48), "96 rates"),
    ("13.A", np.resize([60, 60, 180, 180], 96), "12 double plots"),
    ("13.B", np.resize([90, 150], 96), "on the `menu`"),
    ("13.B", np.repeat([100, 140], 48), "not their places"),
]

FEWER_TRIES = {"range(4000)": "range(1200)"}

WRONG_MODELS = [
    ("13.A", {"return i_loss(": "return d_loss(", "tries=3000": "tries=600"}, "scores the map"),
    (
        "13.A",
        {"widen(exchange(shuffled, wide_loss, tries=3000))": "i_optimal"},
        "double plots have two rates",
    ),
    ("13.B", {"return trial_cost(layout) + ": "return "} | FEWER_TRIES, "too far apart"),
    ("13.B", {"YEARS * i_loss": "i_loss"} | FEWER_TRIES, "too timid"),
]

OTHER_WAYS = [
    (
        "13.A",  # With no search at all.
        {
            "exchange(shuffled, wide_loss, tries=3000)": (
                "design.chequerboard([60, 180, 100, 140], design.rectangle(8, 6))"
            )
        },
    ),
]
