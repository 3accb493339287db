"""Advice on two small simulated fields, worked out once."""

from functools import cache

from ofe_teach import own_field
from tests.helpers import farms


@cache
def varying():
    return own_field.advise(farms.small_trial(lambda x: 40 + x / 2), 200, 1, usual_rate=50)


@cache
def same_everywhere():
    return own_field.advise(farms.small_trial(), 200, 1, usual_rate=50)
