import numpy as np
from scipy.stats import norm

MISTAKES = [
    ("15.1", lambda plateau, sd: (plateau - 105) / 0.7, "good years"),
    ("15.1", lambda plateau, sd: (norm.ppf(1 / 7, plateau, sd) - 105) / 0.7, "Wrong tail"),
    ("15.2", lambda profits, d: sum(p / (1 + d) ** t for t, p in enumerate(profits)), "starts at"),
    ("15.3", lambda gaps: gaps.std(ddof=1) / np.sqrt(len(gaps)), "twins"),
    ("15.4", "b", "cost money"),
]
