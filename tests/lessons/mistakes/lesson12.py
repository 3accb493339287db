import numpy as np

MISTAKES = [
    ("12.1", lambda d, h: (1 - (d / h) ** 2) ** 2, "rise again"),
    ("12.1", lambda d, h: np.maximum(1 - (d / h) ** 2, 0), "whole bracket"),
    ("12.2", "b", "blind spot"),
    ("12.3", lambda p, parameters: p * parameters / 3, "exceed 1"),
    ("12.3", lambda p, parameters: np.minimum(p * parameters, 1), "three parameters"),
    ("12.4", "a", "How many fields"),
]
