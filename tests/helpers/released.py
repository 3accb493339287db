"""Describe the public interface, a line for each thing, and compare it with the record.

To record a release, run this file with that commit's package on the path. It prints the lines to
add to tests/released/names.txt.
"""

import importlib
import inspect
import pkgutil
import re
from inspect import Parameter

import ofe_teach


def arguments(function):
    """Such as ``["trial", "seed=", "*", "warn="]``, where ``=`` marks one with a default."""
    found = []
    for name, each in inspect.signature(function).parameters.items():
        if name.startswith("_") or name == "self" or each.kind is Parameter.VAR_KEYWORD:
            continue
        if each.kind in (Parameter.KEYWORD_ONLY, Parameter.VAR_POSITIONAL) and "*" not in found:
            found.append("*")
        if each.kind is not Parameter.VAR_POSITIONAL:
            found.append(name + "=" * (each.default is not Parameter.empty))
    return found


def public_things():
    """Every public module, what it offers, and the members of its classes, by dotted name."""
    modules = [each.name for each in pkgutil.walk_packages(ofe_teach.__path__, "ofe_teach.")]
    for path in ["ofe_teach", *(name for name in modules if "._" not in name)]:
        module = importlib.import_module(path)
        own = [k for k, v in vars(module).items() if getattr(v, "__module__", None) == path]
        for name in getattr(module, "__all__", own):
            if name.startswith("_") or not hasattr(module, name):
                continue
            thing = getattr(module, name)
            yield f"{path}.{name}", thing
            if inspect.isclass(thing) and not issubclass(thing, Exception):
                inherited = dir(tuple) if issubclass(thing, tuple) else []
                for member in {*dir(thing), *getattr(thing, "__dataclass_fields__", ())}:
                    if not member.startswith("_") and member not in inherited:
                        yield f"{path}.{name}.{member}", getattr(thing, member, None)


def signatures():
    """The arguments of each public name, or None if users do not call it."""
    found = {}
    for path, thing in public_things():
        is_result = inspect.isclass(thing) and (issubclass(thing, Exception) or path[-3:] == "Fit")
        is_called = callable(thing) and not is_result
        found[path.removeprefix("ofe_teach.")] = arguments(thing) if is_called else None
    return found


def signature_breaks(line, today):
    """How today's ``signatures`` fail a call that this line of the record allowed."""
    name, listed = re.fullmatch(r"([\w.]+)(?:\((.*)\))?", line).groups()
    if name not in today:
        return [f"{name} is gone"]
    if listed is None:
        return []
    if today[name] is None:
        return [f"{name} can no longer be called"]
    old = [*filter(None, listed.split(", ")), "*"]
    new = [*today[name], "*"]
    old_names, new_names = ([each.rstrip("=") for each in both] for both in (old, new))
    positional = old_names[: old.index("*")]

    found = [f"{name} has lost {each}" for each in old_names if each not in new_names]
    if not found and new_names[: len(positional)] != positional:
        found.append(f"{name} no longer takes ({', '.join(positional)}) in that order")
    required = [each for each in new if not each.endswith("=") and each not in old]
    return found + [f"{name} now requires {each}" for each in required]


if __name__ == "__main__":
    for name, listed in sorted(signatures().items()):
        print(name if listed is None else f"{name}({', '.join(listed)})")
