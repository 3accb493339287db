"""The docstrings are the reference, so they must keep up with the code."""

import dataclasses
import importlib
import inspect
import pkgutil
import re
from functools import cached_property
from pathlib import Path

import ofe_teach

REPOSITORY = Path(__file__).parents[1]


def public_modules(package):
    yield package
    for found in pkgutil.iter_modules(getattr(package, "__path__", [])):
        if not found.name.startswith("_"):
            yield from public_modules(importlib.import_module(f"{package.__name__}.{found.name}"))


def public_things():
    """Each public module, the names in its ``__all__``, and their methods and properties."""
    things = {}
    for module in public_modules(ofe_teach):
        things[module.__name__] = module
        for name in getattr(module, "__all__", []):
            thing = getattr(module, name)
            things[f"{module.__name__}.{name}"] = thing
            for part, value in vars(thing).items() if inspect.isclass(thing) else ():
                is_code = inspect.isfunction(value) or isinstance(value, property | cached_property)
                if is_code and not part.startswith("_"):
                    things[f"{module.__name__}.{name}.{part}"] = value
    return things


THINGS = public_things()


def own_docstring(thing):
    text = inspect.cleandoc(thing.__doc__ or "")
    is_made_up = dataclasses.is_dataclass(thing) and text.startswith(f"{thing.__name__}(")
    return "" if is_made_up else text


def listed(thing, *headings):
    """The names that have an entry under these headings."""
    _, *parts = re.split(r"^(\w+)\n-+$", own_docstring(thing), flags=re.MULTILINE)
    sections = dict(zip(parts[::2], parts[1::2], strict=True))
    lines = "\n".join(sections.get(heading, "") for heading in headings).splitlines()
    entries = [line.partition(" : ")[0] for line in lines if line and not line.startswith(" ")]
    return {name for entry in entries for name in entry.split(", ")}


def mismatches(thing):
    """Names that are described but do not exist, and fields of a class that are not described."""
    described = listed(thing, "Parameters", "Attributes")
    if dataclasses.is_dataclass(thing):
        fields = {field.name for field in dataclasses.fields(thing) if field.name[0] != "_"}
        return described ^ fields
    return described - set(inspect.signature(thing).parameters) if described else set()


def dead_references(text):
    """The pages, and the names such as ``svc.fit``, that the text cites and that do not exist."""
    pages = re.findall(r"``((?:docs|data)/[\w/.-]+)``", text)
    dead = [page for page in pages if not (REPOSITORY / page).exists()]
    for module, name in re.findall(r"``(\w+)\.(\w+)[`(]", text):
        if f"ofe_teach.{module}" in THINGS and f"ofe_teach.{module}.{name}" not in THINGS:
            dead.append(f"{module}.{name}")
    return dead


def test_every_public_name_has_a_docstring():
    assert {"ofe_teach.svc.model", "ofe_teach.design.seasons.Belief.idata"} <= set(THINGS)
    assert [name for name, thing in THINGS.items() if not own_docstring(thing)] == []


def test_docstrings_describe_the_arguments_and_attributes_that_exist():
    assert {"draws", "tune", "extend"} <= listed(THINGS["ofe_teach.svc.fit"], "Parameters")
    assert {name: found for name, thing in THINGS.items() if (found := mismatches(thing))} == {}


def test_docstrings_cite_pages_and_names_that_exist():
    dead = {name: dead_references(own_docstring(thing)) for name, thing in THINGS.items()}
    assert {name: found for name, found in dead.items() if found} == {}


def test_a_docstring_that_has_fallen_behind_is_noticed():
    def fit(trial, draws):
        """Like ``svc.fit``, and unlike ``svc.sample``. See ``docs/absent.md``.

        Parameters
        ----------
        draws, tune
            For each chain.
        """

    @dataclasses.dataclass
    class Fit:
        idata: object

    assert mismatches(fit) == {"tune"}
    assert dead_references(fit.__doc__) == ["docs/absent.md", "svc.sample"]
    assert own_docstring(Fit) == ""
    assert mismatches(Fit) == {"idata"}
