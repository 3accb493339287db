import numpy as np

MISTAKES = [
    ("16.1", "a", "logger that failed"),
    ("16.2", lambda v: (v - v.mean()) / v.std(), "Use medians"),
    ("16.2", lambda v: (v - np.median(v)) / np.median(abs(v - np.median(v))), "1.4826 to make"),
    ("16.3", "c", "fair test once"),
]

# A missing term is noticed before the draws are read, so a few will do.
SHORT = {"pm.sample(": "pm.sample(200, tune=200, "}

WRONG_MODELS = [
    ("16.A", {" + b[1] * (s - 1) ** 2": ""}, "Let the curve bend"),
    ("16.A", {"level[square]": "mean_level", "    level = ": "    # "} | SHORT, "Give each square"),
]
