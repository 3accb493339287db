import numpy as np


def with_the_wrong_sign(M, slope, join):
    gradient = np.array([-1, join, 1]) / slope
    return np.sqrt(gradient @ np.linalg.solve(M, gradient))


def scaled_to_add_up_to_one(levels, low, high):
    widths = np.diff(np.clip(levels, low, high))
    return widths / widths.sum()


MISTAKES = [
    ("14.1", with_the_wrong_sign, "sooner or later"),
    ("14.2", lambda levels, low, high: np.diff(levels) / (high - low), "only the part"),
    ("14.2", lambda levels, low, high: np.diff(np.clip(levels, low, high)), "widths"),
    ("14.2", scaled_to_add_up_to_one, "less than 1"),
    ("14.3", "a", "No arrangement"),
    ("14.A", (270, 100), "the lower, and then the higher"),
    ("14.A", (20, 270), "starves"),
    ("14.A", (180, 270), "too near"),
    ("14.A", (100, 450), "wastes nitrogen"),
]

FEWER_FIELDS = {"count=4000": "count=1500"}

WRONG_MODELS = [
    ("14.A", {"draw_fields(80, 260": "draw_fields(80, 160"} | FEWER_FIELDS, "within reach"),
    ("14.A", {"range(20, 181, 40)": "[80]", "range(210, 331, 30)": "[180]"}, "new usual rate"),
]
