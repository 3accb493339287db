MISTAKES = [
    ("0.1", lambda y, rate, crop, cost: crop * y, "Take off"),
    ("0.2", lambda extra, crop, cost: extra * cost, "dollars"),
    ("0.3", "a", "regret"),
]
