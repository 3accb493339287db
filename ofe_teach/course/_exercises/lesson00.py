"""Start here."""

from typing import Any

from ofe_teach.course._exercises import call, choose, expect


def exercise_1(answer: Any) -> str:
    mistakes = {
        "That is the income from the crop. Take off the cost of the nitrogen.": 7 * 60,
        "The nitrogen is a cost: subtract it.": 7 * 60 + 0.5 * 80,
        "The prices are swapped: `crop_price` goes with the yield.": 0.5 * 60 - 7 * 80,
    }
    otherwise = "Each of the two quantities is multiplied by its own price."
    expect(call(answer, 60.0, 80.0, 7.0, 0.5), 7 * 60 - 0.5 * 80, mistakes, otherwise)
    expect(call(answer, 95.0, 30.0, 6.0, 1.5), 6 * 95 - 1.5 * 30, {}, otherwise)
    return "Every map of rates in this course comes from making this number large."


def exercise_2(answer: Any) -> str:
    mistakes = {
        "That is the cost in dollars. How many quintals must be sold to cover it?": 60 * 0.5,
        "That is for one kilogram. The farmer adds `extra_rate` of them.": 0.5 / 8,
        "The prices are upside down: dear nitrogen should need more crop.": 60 * 8 / 0.5,
    }
    otherwise = "Find the cost of the extra nitrogen, then the quintals that sell for that much."
    expect(call(answer, 60.0, 8.0, 0.5), 60 * 0.5 / 8, mistakes, otherwise)
    expect(call(answer, 25.0, 5.0, 1.2), 25 * 1.2 / 5, {}, otherwise)
    return "Only the ratio of the two prices matters to the choice of rate."


def exercise_3(answer: Any) -> str:
    replies = {
        "a": "The interval is wide in kilograms. What does the regret say that this costs?",
        "b": "The top of the interval is as likely to be wrong as the bottom, and nitrogen that "
        "the crop does not use is paid for all the same.",
        "c": "A wide interval with a small regret means a flat profit curve: many rates are "
        "nearly as good as the best.",
        "d": "The regret is the most that perfect knowledge could earn here. Compare it with $20.",
    }
    return choose(answer, "c", replies)
