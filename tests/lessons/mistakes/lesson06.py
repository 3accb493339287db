import numpy as np

MISTAKES = [
    ("6.1", lambda b1, b2, top: -b1 / (2 * b2), "beyond the highest"),
    ("6.1", lambda b1, b2, top: np.clip(-b1 / (2 * b2), 0, top), "lowest yield"),
    ("6.1", lambda b1, b2, top: np.clip(-b1 / (2 * b2), 0, top) if b2 < 0 else top, "ends lower"),
    ("6.2", lambda gains: np.quantile(gains, [0.025, 0.975]), "pools"),
    ("6.2", lambda gains: np.quantile(gains.mean(axis=0), [0.025, 0.975]), "axis 1"),
    ("6.3", "a", "lucky"),
    ("6.4", "c", "best alternative"),
]
