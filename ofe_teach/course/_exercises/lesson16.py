"""Your own field."""

from typing import Any

import numpy as np

from ofe_teach.course._exercises import call, choose, expect


def exercise_1(answer: Any) -> str:
    replies = {
        "a": "Often, but not always: a logger that failed leaves the same hole. What would a wrong "
        "zero do to the curve?",
        "b": "If the holes are plots, they are the one place that did not get a neighbour's rate. "
        "Their yields would be credited to fertiliser that they may never have had.",
        "c": "An invented rate is not neutral. If these plots got nothing, their low yields would "
        "pull down the middle of the curve.",
        "d": "They stay in `dropped` with their reason, and `hole_rate` brings them back once you "
        "know.",
    }
    return choose(answer, "d", replies)


def exercise_2(answer: Any) -> str:
    values = np.array([41.0, 38.5, 44.0, 40.0, 608.0, 36.0, 42.5, 3.0, 39.0])
    surprise = values - np.median(values)
    typical = np.median(abs(surprise))
    right = surprise / (1.4826 * typical)
    mistakes = {
        "That uses the mean and the SD, which the wild values drag about. Use medians.": (
            (values - values.mean()) / values.std()
        ),
        "The centre is robust, but the SD is not. Use the median size of the surprises.": (
            surprise / values.std()
        ),
        "Multiply the median size of the surprises by 1.4826 to make it an SD.": surprise / typical,
        "Keep the sign: a value below the median has a negative score.": abs(right),
    }
    otherwise = "Subtract the median, then divide by 1.4826 times the median absolute difference."
    expect(call(answer, values), right, mistakes, otherwise)
    return "Neither of the wild values in our test could hide behind the other."


def exercise_3(answer: Any) -> str:
    replies = {
        "a": "A verdict that depends on the settings is a weak one. Another season is the cure.",
        "b": "You chose it because it passed, so its pass is no longer a fair test. Would you have "
        "picked it from the maps alone?",
        "c": "Hidden strips are a fair test once. Choose among many results on the same strips, "
        "and they have had a say in the choice.",
        "d": "The raw points hold zeros and wild yields that have nothing to do with the rate. The "
        "trouble lies in how the settings were chosen.",
    }
    return choose(answer, "a", replies)
