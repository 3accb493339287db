import numpy as np

MISTAKES = [
    ("8.1", lambda a, b, p, crop, cost: (p - a) / b, "costs more"),
    ("8.1", lambda a, b, p, crop, cost: (p - a) / b * (crop * b > cost), "negative"),
    ("8.2", lambda S, N: np.sqrt(S[0, 0] + N**2 * S[1, 1] + S[2, 2]), "correlations"),
    ("8.3", "d", "do not narrow"),
    ("8.4", "a", "different slopes"),
]

FEWER_DRAWS = {"draws=1000, tune=500": "draws=500, tune=300"}

WRONG_MODELS = [
    ("8.A", {"curve + level[row]": "curve"} | FEWER_DRAWS, "holds the hill"),
    ("8.A", {"pm.math.minimum(rate, join)": "rate"} | FEWER_DRAWS, "straight line"),
    ("8.B", {"curve + level[row]": "curve"} | FEWER_DRAWS, "holds the hill"),
    ("8.B", {"shortfall**2": "shortfall"} | FEWER_DRAWS, "still a linear plateau"),
]
