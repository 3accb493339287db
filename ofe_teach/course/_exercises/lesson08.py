"""The linear plateau."""

from typing import Any

import numpy as np

from ofe_teach.course._exercises import call, choice, expect


def exercise_1(answer: Any) -> str:
    mistakes = {
        "That is the yield to be gained. Which rate gains it?": 15,
        "The line starts from `a`, not from zero.": 700,
    }
    otherwise = "Each kilogram pays until the line meets the plateau. Where is that?"
    expect(call(answer, 55.0, 0.1, 70.0, 7.0, 0.4), 150, mistakes, otherwise)
    dear = "Here a kilogram costs more than the crop that it adds is worth."
    expect(call(answer, 55.0, 0.1, 70.0, 7.0, 0.9), 0, {}, dear)
    rich = "Here the intercept is above the plateau already, and a rate cannot be negative."
    expect(call(answer, 72.0, 0.1, 70.0, 7.0, 0.4), 0, {}, rich)
    expect(call(answer, 50.0, 0.2, 62.0, 7.0, 0.9), 60, {}, otherwise)
    return "With everything known, the best rate is the join point or nothing."


def exercise_2(answer: Any) -> str:
    sds = np.array([3, 0.02, 4])
    matrix = np.outer(sds, sds) * [[1, -0.6, 0.5], [-0.6, 1, -0.2], [0.5, -0.2, 1]]
    for rate in (80.0, 30.0):
        gap, total = np.array([1, rate, -1]), np.array([1, rate, 1])
        mistakes = {
            "That is the variance. Return the SD.": gap @ matrix @ gap,
            "That leaves out the correlations.": np.sqrt(gap**2 @ sds**2),
            "The plateau is subtracted, so its weight is −1.": np.sqrt(total @ matrix @ total),
        }
        otherwise = "Write the gap as a weighted sum of a, b and p. Its variance is `w @ S @ w`."
        expect(call(answer, matrix, rate), np.sqrt(gap @ matrix @ gap), mistakes, otherwise)
    return "A plateau that moves with the line leaves less doubt about the gap."


exercise_3 = choice(
    right="c",
    a="No strip got 170 kg/ha. What in the data could tell 170 from 250?",
    b="It says a good deal: yield there went on rising through the tested rates.",
    c="The data give the plateau a floor there, and the prior does the rest.",
    d="More draws describe the same posterior more exactly. They do not narrow it.",
)


exercise_4 = choice(
    right="b",
    a="Look at the two histograms. Curves that pass through the same points can have "
    "different slopes.",
    b="A choice of model matters as far as it changes the profit.",
    c="That is a fair reason to prefer it, but these yields do not confirm it.",
    d="Both show a clear rise in yield. They differ over how it levels off.",
)
