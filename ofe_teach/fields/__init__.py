"""A field trial, as every model in the course receives it, and the way to one from raw files."""

from ofe_teach.fields._clean import clean
from ofe_teach.fields._gridding import fill_gaps, to_lattice
from ofe_teach.fields._reading import read_trial
from ofe_teach.fields._treatments import ledger
from ofe_teach.fields._trial import Trial

__all__ = ["Trial", "clean", "fill_gaps", "ledger", "read_trial", "to_lattice"]
