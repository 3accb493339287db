"""A field trial, as every model in the course receives it, and the way to one from raw files.

Lesson 01 introduces the ``Trial``. Lesson 16 makes one with ``read_trial``, ``clean`` and
``to_lattice``, and ``docs/own-field.md`` describes the files and the rules in full.
"""

from ofe_teach.fields._clean import clean
from ofe_teach.fields._gridding import fill_gaps, to_lattice
from ofe_teach.fields._reading import read_trial
from ofe_teach.fields._treatments import ledger
from ofe_teach.fields._trial import Trial

__all__ = ["Trial", "clean", "fill_gaps", "ledger", "read_trial", "to_lattice"]
