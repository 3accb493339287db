import numpy as np

MISTAKES = [
    ("4.1", lambda b, u, rate: (b + u) @ np.array([rate**0, rate, rate**2]), "only its own"),
    ("4.2", lambda sd, corr: np.diag(sd) * corr * np.diag(sd), "matrix product"),
    ("4.3", "a", "longer run"),
    ("4.4", "b", "priors included"),
]
