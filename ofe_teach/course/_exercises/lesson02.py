"""Mixed models. The numbered exercises have left the lesson, and stay for readers' copies."""

from typing import Any

import numpy as np
import pandas as pd

from ofe_teach import datasets
from ofe_teach.course._exercises import Hint, call, choice, expect
from ofe_teach.course._exercises._posteriors import draws, expect_posterior, fitted_to, names
from ofe_teach.course._exercises._reference import mixed_posterior, same

# The reader chooses the priors, so a posterior may sit a little further from ours than usual.
_SHIFT = 0.75
_SPREAD = 1.4


def exercise_1(answer: Any) -> str:
    for sigma_gen, sigma_e, plots in [(3.0, 5.0, 4), (20.0, 12.0, 2)]:
        signal, noise = sigma_gen**2, sigma_e**2 / plots
        right = signal / (signal + noise)
        mistakes = {
            "That is the weight for one plot. A mean of several has less noise.": (
                signal / (signal + sigma_e**2)
            ),
            "Variances add, and SDs do not: square them.": sigma_gen
            / (sigma_gen + sigma_e / plots),
            "Those are shares of SDs. Use variances.": sigma_gen / (sigma_gen + np.sqrt(noise)),
            "That is the share that is noise, which is thrown away. Give the rest.": 1 - right,
        }
        otherwise = "The noise in a mean has variance `sigma_e**2 / n_plots`."
        expect(call(answer, sigma_gen, sigma_e, plots), right, mistakes, otherwise)
    return "More plots, or varieties that differ more, mean less shrinkage."


def exercise_2(answer: Any) -> str:
    rng = np.random.default_rng(1)
    x, y, v = rng.normal(size=(7, 2)), rng.normal(size=7), np.cov(rng.normal(size=(7, 20)))

    def weighted_by(weights: np.ndarray) -> np.ndarray:
        return np.linalg.solve(x.T @ weights @ x, x.T @ weights @ y)

    mistakes = {
        "That is ordinary least squares, which ignores `omega`.": weighted_by(np.eye(7)),
        "Noisy plots should count for less: weight by the inverse of `omega`.": weighted_by(v),
        "`1 / omega` inverts each entry. Use `np.linalg.inv(omega)`.": weighted_by(1 / v),
    }
    otherwise = "With W the inverse of `omega`, solve `(X.T @ W @ X) b = X.T @ W @ y`."
    expect(call(answer, x, y, v), weighted_by(np.linalg.inv(v)), mistakes, otherwise)
    return "Scaling `omega` by a constant changes nothing: only its pattern moves the estimates."


exercise_3 = choice(
    right="b",
    a="The two have different fixed effects, so REML scores them on different residuals. "
    "Merely changing the units of `row` could change the verdict.",
    b="The yields and the fixed effects are the same, so both fits score the same "
    "residuals, and differ only in Ω.",
    c="Making variety random takes it out of X. The two likelihoods are then of different "
    "residuals: 168 of them in one fit, and 223 in the other.",
)


exercise_4 = choice(
    right="d",
    a="An interval that includes zero does not show that a difference is zero. See how "
    "large a difference the intervals also include.",
    b="Separate curves take each zone's luck at face value. With three strips at each "
    "rate, some zones would look different even if none were.",
    c="Smaller cells measure the same 18 strips again. They add no replicates.",
    d="Partial pooling already weighs each zone's evidence against the noise, and its "
    "intervals say how much remains unknown.",
)


def exercise_a(answer: Any) -> str:
    means = _pieces().pivot_table("crop_yield", ["stretch", "hill", "block"], "fertilised")
    gains = (means[1] - means[0]).reset_index(name="gain")
    if not fitted_to(answer, gains["gain"]):
        raise Hint("Fit the model to the 45 values in the `gain` column of `gains`.")
    ground = _named(
        answer,
        ["ground", "ground_mean"],
        "There is no fixed effect of ground. In PyMC call it `ground_mean`. In Bambi write "
        "`ground`, and not `(1|ground)`: two groups are too few to learn an SD from.",
    )
    between = _named(
        answer,
        ["1|stretch_sigma", "sigma_stretch"],
        "Keep the random effect of stretch: `(1|stretch)`, or an SD named `sigma_stretch`.",
    )
    terms = np.column_stack([np.ones(len(gains)), gains["hill"]])
    parts = [(same(gains["stretch"]), 5.0), (np.eye(len(gains)), 5.0)]
    right = mixed_posterior(gains["gain"], terms, 0, 20, parts)

    difference = _hill_less_flats(answer, ground)
    otherwise = (
        "The difference between the grounds is not what the gains say. Each gain needs its "
        "ground's mean plus its stretch's effect, and priors that allow 10 quintal/ha or more."
    )
    expect_posterior(difference, right.b[1], {}, otherwise, _SHIFT, _SPREAD)
    sd = draws(answer, between)
    otherwise = "The SD between stretches is off. Is it the SD of their effects, with a wide prior?"
    expect_posterior(sd, right.parameters[0], {}, otherwise, _SHIFT, _SPREAD)
    return (
        f"The hill's gain less the flats' is {difference.mean():.1f} quintal/ha, and stretches of "
        f"one kind differ with an SD of {sd.mean():.1f}."
    )


def exercise_b(answer: Any) -> str:
    pieces = _pieces()
    if not fitted_to(answer, pieces["crop_yield"]):
        raise Hint("Fit the model to the yields of all 270 pieces in `with_extra`.")
    slope = _named(
        answer,
        ["ground:extra", "extra:ground", "slope"],
        "Each kind of ground needs its own slope: `ground * extra`, or `slope` with "
        '`dims="ground"`.',
    )
    _named(
        answer,
        ["ground:fertilised", "fertilised:ground", "gain"],
        "Keep each ground's gain from being fertilised at all (`ground * fertilised`, or `gain`). "
        "Without it, the slope has to explain the first 39 kg too.",
    )
    sizes = {_size(answer, name) for name in names(answer)}
    if not {15, 18, 36} <= sizes:
        raise Hint(
            "Keep all three random effects: of the 15 stretches, of the 18 strips, and of each "
            "strip on each ground. The rates were given to strips, so those are the replicates."
        )

    hill = pieces["hill"].to_numpy()
    extra = (pieces["rate"] - 39).clip(lower=0) / 100
    on_flats = np.column_stack([np.ones(len(pieces)), pieces["fertilised"], extra])
    terms = np.hstack([on_flats, on_flats * hill[:, None]])
    strips = same(pieces["col"])
    parts = [
        (same(pieces["stretch"]), 20.0),
        (strips, 5.0),
        (strips * same(hill), 5.0),
        (np.eye(len(pieces)), 10.0),
    ]
    right = mixed_posterior(pieces["crop_yield"], terms, 0, 100, parts)

    difference = _hill_less_flats(answer, slope)
    otherwise = (
        "The difference between the slopes is not what the yields say. Check that they multiply "
        "`extra`, and that their prior is wide enough for 10 quintals from 100 kg."
    )
    expect_posterior(difference, right.b[-1], {}, otherwise, _SHIFT, _SPREAD)
    lower, upper = np.quantile(difference, [0.025, 0.975])
    return (
        f"The hill's slope less the flats' is {difference.mean():.1f} quintals for 100 kg, with a "
        f"95% credible interval from {lower:.1f} to {upper:.1f}."
    )


def exercise_c(answer: Any) -> str:
    wheat = datasets.slate_hall_wheat().data
    if not fitted_to(answer, wheat["crop_yield"]):
        raise Hint("Fit the model to all 150 yields in `wheat`, in grams.")
    between = _named(
        answer,
        ["1|gen_sigma", "sigma_gen"],
        "To pool the varieties, their SD must be learned: `(1|gen)`, or an unknown named "
        "`sigma_gen` as the SD of their effects.",
    )
    sds = np.column_stack([draws(answer, between), draws(answer, "sigma")])
    parts = [(same(wheat["gen"]), 500.0), (np.eye(len(wheat)), 500.0)]

    def given(terms: Any) -> Any:
        return mixed_posterior(wheat["crop_yield"], terms, 3000, 1000, parts).parameters

    mistakes = {
        "The differences between blocks have ended up in the noise. Give each block an effect.": (
            lambda: given(np.ones(len(wheat)))
        )
    }
    otherwise = (
        "The two SDs are not what the yields say. Do your priors suit grams, with effects of some "
        "hundreds? Does each plot look up both its variety and its block?"
    )
    expect_posterior(sds, given(pd.get_dummies(wheat["rep"])), mistakes, otherwise, _SHIFT, _SPREAD)
    variety, noise = sds.mean(axis=0)
    return (
        f"Varieties have an SD of {variety:.0f} g, and the noise has one of {noise:.0f} g. "
        "Now subtract the draws of the top two."
    )


def _pieces() -> pd.DataFrame:
    """The lesson's 15 stretches of 18 strips."""
    cells = datasets.las_rosas(2001).data.query("5 <= row < 95")
    cells = cells.assign(stretch=(cells["row"] - 5) // 6)
    by_piece = cells.groupby(["stretch", "col", "block"], as_index=False)
    pieces = by_piece[["rate", "crop_yield"]].mean()
    stretch_yield = pieces.groupby("stretch")["crop_yield"].transform("mean")
    return pieces.assign(
        fertilised=(pieces["rate"] > 0).astype(int),
        hill=(stretch_yield < pieces["crop_yield"].mean()).astype(int),
    )


def _named(answer: Any, choices: list[str], otherwise: str) -> str:
    """The first of these names that the posterior has: Bambi's, or the one asked for in PyMC."""
    for name in choices:
        if name in names(answer):
            return name
    raise Hint(otherwise)


def _size(answer: Any, name: str) -> int:
    return answer["posterior"][name].isel(chain=0, draw=0).size


def _hill_less_flats(answer: Any, name: str) -> np.ndarray:
    """Draws of the difference, from a value for each ground or from one against a reference."""
    variable = answer["posterior"][name]
    labels = [str(label) for dim in variable.dims[2:] for label in variable[dim].to_numpy()]
    flats_last = bool(labels) and labels[-1] == "Flats"
    if _size(answer, name) == 1:
        difference = draws(answer, name)
    else:
        difference = np.diff(draws(answer, name, 2))[:, 0]
    return -difference if flats_last else difference
