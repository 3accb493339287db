import numpy as np

MISTAKES = [
    ("16.1", "a", "logger that failed"),
    ("16.2", lambda v: (v - v.mean()) / v.std(), "Use medians"),
    ("16.2", lambda v: (v - np.median(v)) / np.median(abs(v - np.median(v))), "1.4826 to make"),
    ("16.3", "c", "fair test once"),
]
