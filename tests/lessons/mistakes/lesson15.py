import numpy as np
from scipy.stats import norm

MISTAKES = [
    ("15.1", lambda plateau, sd: (plateau - 105) / 0.7, "good years"),
    ("15.1", lambda plateau, sd: (norm.ppf(1 / 7, plateau, sd) - 105) / 0.7, "Wrong tail"),
    ("15.2", lambda profits, d: sum(p / (1 + d) ** t for t, p in enumerate(profits)), "starts at"),
    ("15.3", lambda gaps: gaps.std(ddof=1) / np.sqrt(len(gaps)), "twins"),
    ("15.4", "b", "cost money"),
]

FEWER_FARMS = {"draw_farms(60": "draw_farms(4"}

WRONG_MODELS = [
    ("15.A", {"np.mean(harvests, axis=0)": "harvests[-1]"}, "last harvest alone"),
    ("15.A", {"harvests, axis=0": "harvests"}, "every plot one rate"),
    (
        "15.A",
        {
            "        yearly_rates.append(rates)\n": "",
            "    return": "        yearly_rates.append(rates)\n    return",
        },
        "next year's rates",
    ),
    ("15.B", {"drawn_from=tenant, ": ""} | FEWER_FARMS, "all have one line"),
    ("15.B", {"his_farms, tenant)": "his_farms)"} | FEWER_FARMS, "not given this farmer"),
    ("15.B", {"(105, 40)": "(105, 4)"} | FEWER_FARMS, "`intercept` is not as described"),
    ("15.B", FEWER_FARMS, "So few farms"),
]

OTHER_WAYS = [
    ("15.A", {"np.minimum(1.2 * np.mean(harvests, axis=0), 300)": "1.2 * sum(harvests) / year"}),
]
