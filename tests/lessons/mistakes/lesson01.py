import numpy as np

MISTAKES = [
    ("1.1", lambda latitude: 111_195 * np.cos(latitude), "radians"),
    ("1.1", lambda latitude: 111.195 * np.cos(np.radians(latitude)), "kilometres"),
    ("1.2", lambda b1, b2, crop, cost: -b1 / (2 * b2), "free"),
    ("1.3", lambda grid, lag: np.mean((grid[:, lag:] - grid[:, :-lag]) ** 2) / 2, "nanmean"),
    ("1.3", lambda grid, lag: np.nanmean((grid[lag:] - grid[:-lag]) ** 2) / 2, "second axis"),
    ("1.4", "a", "same 18 strips"),
]
