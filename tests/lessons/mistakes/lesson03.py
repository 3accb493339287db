import numpy as np


def log_det(matrix):
    return np.linalg.slogdet(matrix)[1]


MISTAKES = [
    ("3.1", lambda rho, size: np.log(0.5) / np.log(rho), "metres"),
    ("3.2", lambda A, B, U: np.linalg.inv(A) @ U @ np.linalg.inv(B), "which way round"),
    ("3.2", lambda A, B, U: np.linalg.inv(B) @ U @ np.linalg.inv(A).T, "column-major"),
    ("3.3", lambda A, B: len(A) * log_det(A) + len(B) * log_det(B), "other"),
    ("3.3", lambda A, B: log_det(np.kron(A, B)), "without `np.kron`"),
    ("3.4", "c", "exactly equal"),
]
