"""GWR beside Bayes."""

from typing import Any

import numpy as np

from ofe_teach.course._exercises import call, choose, expect


def exercise_1(answer: Any) -> str:
    distance = np.array([0.0, 7.0, 14.0, 20.0, 33.0, 60.0])
    for bandwidth in (20.0, 45.0):
        inner = 1 - (distance / bandwidth) ** 2
        mistakes = {
            "Beyond the bandwidth your weights rise again. Set them to zero there.": inner**2,
            "Square the whole bracket as well.": inner.clip(0),
            "Square d/h before you take it from 1.": (1 - distance / bandwidth).clip(0) ** 2,
        }
        otherwise = "The weight is 1 at distance 0, and falls to 0 at the bandwidth."
        expect(call(answer, distance, bandwidth), inner.clip(0) ** 2, mistakes, otherwise)
    return "This kernel ignores distant yields altogether, so a narrow one can miss a rate."


def exercise_2(answer: Any) -> str:
    replies = {
        "a": "AICc guards the fitted yields, each at the rate it was given. Does it ever ask what "
        "another rate would have yielded?",
        "b": "They may well agree, for they share a blind spot: a hidden cell is predicted from "
        "its own strip, at its own rate.",
        "c": "A response is a comparison between strips, so the kernel must reach across them.",
        "d": "A bisquare of 8 m is narrower still. From the middle of a strip it sees one rate.",
    }
    return choose(answer, "c", replies)


def exercise_3(answer: Any) -> str:
    p = np.array([0.0001, 0.004, 0.03, 0.6])
    for parameters in (45.0, 138.0):
        tests = parameters / 3
        mistakes = {
            "A probability cannot exceed 1. Use `np.minimum`.": p * tests,
            "Each regression has three parameters. How many regressions is the fit worth?": (
                np.minimum(p * parameters, 1)
            ),
            "Count the intercept too: a quadratic has three parameters.": (
                np.minimum(p * parameters / 2, 1)
            ),
            "That makes passing easier. The level is divided, so p is multiplied.": p / tests,
        }
        otherwise = "Multiply by the number of separate regressions, and stop at 1."
        expect(call(answer, p, parameters), np.minimum(p * tests, 1), mistakes, otherwise)
    return "A narrower kernel makes more separate tests, and each must clear a higher bar."


def exercise_4(answer: Any) -> str:
    replies = {
        "a": "The cells of a field are not independent: they share one truth and much of their "
        "data. How many fields were there?",
        "b": "A narrow interval is a virtue only if it holds the truth. Look at the coverage.",
        "c": "That is a fair worry about two of the fields. Where did the other four come from?",
        "d": "It says what was found and on how many fields, and claims no more.",
    }
    return choose(answer, "d", replies)
