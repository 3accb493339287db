import numpy as np


def with_the_wrong_sign(M, slope, join):
    gradient = np.array([-1, join, 1]) / slope
    return np.sqrt(gradient @ np.linalg.solve(M, gradient))


MISTAKES = [
    ("14.1", with_the_wrong_sign, "sooner or later"),
    ("14.2", lambda levels, low, high: np.diff(levels) / (high - low), "only the part"),
    ("14.2", lambda levels, low, high: np.diff(np.clip(levels, low, high)), "widths"),
    ("14.3", "a", "No arrangement"),
]
