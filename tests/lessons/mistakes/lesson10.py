import numpy as np


def half_log_det(matrix):
    return np.linalg.slogdet(matrix)[1] / 2


MISTAKES = [
    ("10.1", lambda k, n: (np.log(k / (n - k)), 1 / k + 1 / (n - k)), "variance"),
    ("10.1", lambda k, n: (k / n, np.sqrt(k * (n - k) / n**3)), "log odds"),
    ("10.2", lambda peak, P: peak - half_log_det(P), "constant is missing"),
    ("10.2", lambda peak, P: peak + half_log_det(2 * np.pi * P), "precision"),
    ("10.3", "a", "as known"),
    ("10.4", "c", "same inner"),
]

WRONG_MODELS = [
    ("10.A", {"examined * p * (1 - p)": "examined * p", "range(50)": "range(500)"}, "Poisson's"),
    ("10.A", {"np.sqrt(np.diag(": "(np.diag("}, "variances"),
    ("10.B", {"-0.2 / np.log(0.01)": "0.2"}, "seldom exceeded"),
    ("10.B", {"-0.2 / np.log(0.01)": "-np.log(0.01) / 0.2"}, "rate"),
]

OTHER_WAYS = [("10.B", {"-0.2 / np.log(0.01)": "0.043"})]
