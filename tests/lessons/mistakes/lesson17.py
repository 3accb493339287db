MISTAKES = [
    ("17.B", (10, 7), "13,000 dollars"),
    ("17.B", (6, 10), "money left"),
    ("17.B", (9.5, 6), "whole numbers"),
    ("17.C", [1.0, 2.0, 3.0], "two things"),
]

# The solution has just run, so a mistake that comes after the fit can use its draws again.
SAME_FIT = {"idata = soy_model.fit(": "dict("}
# A missing term is noticed before the draws are read, so a few will do.
NO_TRIALS = {
    " + (1|trial)": "",
    '    "1|trial": soy_groups,\n': "",
    "draws=2000": "draws=200, tune=200",
    "new_field(soy_draws)": 'soy_draws["Intercept"].values',
}
ONE_EFFECT = 'rng.normal(soy_draws["Intercept"], soy_draws["1|trial_sigma"])'
WITH_NOISE = 'rng.normal(new_field(soy_draws), soy_draws["sigma"])'

WRONG_MODELS = [
    ("17.A", {"np.sqrt(years)": "np.sqrt(fields * years)"}, "share that year's effect"),
    ("17.A", {"np.sqrt(": "("}, "square root"),
    ("17.A", {'"].to_numpy()': '"].to_numpy().mean()'}, "uncertain too"),
    ("17.A", {"fields * years": "fields"}, "new trial"),
    ("17.B", {' / options["pairs"])': ")"}, "on visits"),
    ("17.B", {"3**2 + ": ""}, "more farms"),
    ("17.C", {"new_field(soy_draws)": 'soy_draws["Intercept"].values'} | SAME_FIT, "two effects"),
    ("17.C", {"new_field(soy_draws)": ONE_EFFECT} | SAME_FIT, "Next year is new"),
    ("17.C", {"new_field(soy_draws)": WITH_NOISE} | SAME_FIT, "no pair's noise"),
    ("17.C", NO_TRIALS, "too much say"),
]

# Every effect drawn, and then averaged.
ONE_BY_ONE = {
    'rng.normal(0, draws["1|year_sigma"] / np.sqrt(years))': (
        'np.mean([rng.normal(0, draws["1|year_sigma"]) for _ in range(years)], axis=0)'
    ),
    'rng.normal(0, draws["1|trial_sigma"] / np.sqrt(fields * years))': (
        'np.mean([rng.normal(0, draws["1|trial_sigma"]) for _ in range(fields * years)], axis=0)'
    ),
}
OWN_GENERATOR = {"    seasons = ": "    rng = np.random.default_rng(1)\n    seasons = "}

OTHER_WAYS = [
    ("17.A", ONE_BY_ONE),
    ("17.A", OWN_GENERATOR),
    ("17.B", {"best = ": "options = options[options['pairs'] > 6]\nbest = "}),
]
