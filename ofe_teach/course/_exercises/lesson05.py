"""Checking the model."""

from typing import Any

import numpy as np

from ofe_teach.course._exercises import call, choose, expect


def exercise_1(answer: Any) -> str:
    replicated = np.array([3.0, 9, 4, 7, 1, 5, 2, 2, 6, 0])
    mistakes = {
        "That is a count. Turn it into a share.": 3,
        "That is the other tail: we want replicates at least as large.": 0.7,
        "That is the lower tail: we want replicates at least as large.": 0.8,
        "A tie counts as at least as large.": 0.2,
    }
    otherwise = "Compare the two with `>=`; the mean of True and False values is a share."
    expect(call(answer, replicated, 6.0), 0.3, mistakes, otherwise)
    expect(call(answer, replicated, np.arange(10.0)), 0.5, {}, otherwise)
    return "The next cell does the same for the worst residual."


def exercise_2(answer: Any) -> str:
    pit = np.random.default_rng(1).beta(0.8, 1.3, size=500)
    for level in (0.8, 0.5):
        tail = (1 - level) / 2
        right = np.mean((tail < pit) & (pit < 1 - tail))
        mistakes = {
            "That interval is open at the bottom. Cut off both tails.": np.mean(pit < level),
            "What is left out is shared between the two tails.": np.mean(
                (2 * tail < pit) & (pit < level)
            ),
            "That is the share that the intervals miss.": 1 - right,
            "Give a share between 0 and 1, not a percentage.": 100 * right,
        }
        otherwise = "Each tail holds (1 − level) / 2. Find the share of `pit` between them."
        expect(call(answer, pit, level), right, mistakes, otherwise)
    return "A hump in the PIT histogram shows up here as coverage above the level."


def exercise_3(answer: Any) -> str:
    replies = {
        "a": "What rate did a hidden cell's neighbours along the strip get?",
        "b": "That asks about new ground, with no yields nearby at any rate. Our ground was in "
        "the trial.",
        "c": "A good k says that LOO was computed accurately, not that it asks your question.",
        "d": "The model then sees the ground on both sides, but only at other rates.",
    }
    return choose(answer, "d", replies)


def exercise_4(answer: Any) -> str:
    replies = {
        "a": "The checks are not votes. Which of them judge the model on yields it has not seen?",
        "b": "Each cell is fitted mostly by its own yield: a close fit that predicts little.",
        "c": "Wild yields spoil k in a few cells. Here it is most of them.",
        "d": "The chains agree. A high k in most cells comes from the model, not from the sampler.",
    }
    return choose(answer, "b", replies)
