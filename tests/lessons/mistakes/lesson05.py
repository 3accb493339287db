import numpy as np

MISTAKES = [
    ("5.1", lambda replicated, observed: np.mean(replicated < observed), "other tail"),
    ("5.2", lambda pit, level: np.mean(pit < level), "both tails"),
    ("5.3", "c", "your question"),
    ("5.4", "c", "few cells"),
]
