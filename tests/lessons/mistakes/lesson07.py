import numpy as np

MISTAKES = [
    ("7.1", lambda Q, u, i: (-Q[i] @ u / Q[i, i], 1 / Q[i, i]), "own value"),
    ("7.1", lambda Q, u, i: (Q[i] @ u / Q[i, i] - u[i], 1 / Q[i, i]), "sign"),
    ("7.2", "a", "regression weight"),
    ("7.3", lambda counts, values, rho: np.log(1 - rho * values).sum(), "second factor"),
    ("7.4", "b", "80 m"),
]
