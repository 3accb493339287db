import numpy as np

MISTAKES = [
    ("2.1", lambda gen, e, n: gen**2 / (gen**2 + e**2), "one plot"),
    ("2.1", lambda gen, e, n: gen / (gen + e / n), "square"),
    ("2.2", lambda X, y, V: np.linalg.solve(X.T @ V @ X, X.T @ V @ y), "inverse"),
    ("2.2", lambda X, y, V: np.linalg.lstsq(X, y)[0], "ordinary"),
    ("2.3", "a", "different fixed effects"),
    ("2.4", "a", "includes zero"),
]
