MISTAKES = [
    ("9.1", lambda beta: beta[-1], "change of slope"),
    ("9.1", lambda beta: beta[1] + beta[2], "more than one knot"),
    ("9.2", lambda psi, Q, guess: (1 + len(psi) / 2, guess**2 + psi @ Q @ psi / 2), "sum to zero"),
    ("9.3", "a", "ten to a core"),
    ("9.3", "c", "say why"),
]

SHORT = {"pm.sample(2000": "pm.sample(500"}
NO_STRIPS = {'sigma_strip * pm.Normal("z", dims="strip")': "np.zeros(len(strip_names))"}

WRONG_MODELS = [
    ("9.A", NO_STRIPS | SHORT, "every core as a replicate"),
    ("9.A", {'"b_canola", 0, 100': '"b_canola", 0, 1'} | SHORT, "suit millimetres"),
]
