MISTAKES = [
    ("9.1", lambda beta: beta[-1], "change of slope"),
    ("9.1", lambda beta: beta[1] + beta[2], "more than one knot"),
    ("9.2", lambda psi, Q, guess: (1 + len(psi) / 2, guess**2 + psi @ Q @ psi / 2), "sum to zero"),
    ("9.3", "a", "ten to a core"),
    ("9.3", "c", "say why"),
]
