"""A page for each public module, from its docstrings."""

import ast
import importlib
import inspect
import re
from functools import cache
from types import ModuleType

from docutils import nodes
from sphinx import addnodes
from sphinx.application import Sphinx

import ofe_teach

from .contents import ROOT

_LIST_OF_MODULES = re.compile(r"^(\w.*)::\n\n((?: {4}\w+  .*\n)+)", re.MULTILINE)


@cache
def modules() -> list[str]:
    """Such as ``ofe_teach.svc`` and ``ofe_teach.svc.model``."""
    paths = [path.relative_to(ROOT).with_suffix("") for path in ROOT.glob("ofe_teach/**/*.py")]
    names = [".".join(path.parts).removesuffix(".__init__") for path in paths]
    return sorted(name for name in names if "." in name and "._" not in name)


def page(module: str) -> str:
    return f"api/{_short(module)}.rst"


def pages() -> dict[str, str]:
    return {page(module): _module_page(module) for module in modules()} | {
        "api/index.rst": _index()
    }


def omit_source_links(app: Sphinx, doctree: nodes.document) -> None:
    """A model's page shows its source. viewcode cannot link one file back to two modules."""
    if app.env.docname.endswith(".model"):
        for signature in doctree.findall(addnodes.desc_signature):
            signature["module"] = None


def mend_signature(
    app: Sphinx,
    kind: str,
    name: str,
    thing: object,
    options: object,
    signature: str | None,
    returns: str | None,
) -> tuple[str, str | None] | None:
    """Sphinx cannot parse the way in which a dataclass prints a default factory."""
    if signature and "<factory>" in signature:
        return signature.replace("<factory>", "..."), returns
    return None


def _index() -> str:
    """The package's docstring, with its lists of modules as tables of links."""
    text = _LIST_OF_MODULES.sub(_group, ofe_teach.__doc__ or "")
    listed = re.findall(r":doc:`(\w+) <", text)
    names = dict.fromkeys([*listed, *_children("ofe_teach")])
    return "\n\n".join(
        [
            _heading("API reference", "="),
            ".. py:module:: ofe_teach",
            text,
            _toctree(list(names)),
        ]
    )


def _group(match: re.Match[str]) -> str:
    rows = [line.split(maxsplit=1) for line in match[2].splitlines()]
    table = [f"   * - :doc:`{name} <{name}>`\n     - {job}" for name, job in rows]
    options = [".. list-table::", "   :class: modules", ""]
    return "\n".join([_heading(match[1], "-"), "", *options, *table, ""])


def _module_page(name: str) -> str:
    module = importlib.import_module(name)
    blocks = [_heading(_short(name), "="), f".. automodule:: {name}"]
    if children := _children(name):
        blocks.append("See also " + ", ".join(f":doc:`{child}`" for child in children) + ".")
        blocks.append(_toctree(children))
    names = _public_names(module)
    if name.endswith(".model"):  # It is written to be read whole.
        package = importlib.import_module(name.removesuffix(".model"))
        names = [each for each in names if each not in package.__all__]
        blocks += [_heading("Source", "-"), _source(module)]
        blocks.append(_heading("Functions and classes", "-") if names else "")
    blocks += [_entry(module, each) for each in names]
    return "\n\n".join(blocks) + "\n"


def _source(module: ModuleType) -> str:
    """All but the docstring, which the page has just shown."""
    text = inspect.getsource(module)
    docstring = ast.parse(text).body[0]
    lines = text.splitlines()[docstring.end_lineno :]
    return "\n   ".join([".. code-block:: python\n", *lines])


def _public_names(module: ModuleType) -> list[str]:
    """``__all__``, or else what the module defines. Functions come before their results."""
    own = [k for k, v in vars(module).items() if getattr(v, "__module__", "") == module.__name__]
    names = [name for name in getattr(module, "__all__", own) if not name.startswith("_")]
    names = [name for name in names if not inspect.ismodule(getattr(module, name))]
    return sorted(names, key=lambda name: inspect.isclass(getattr(module, name)))


def _entry(module: ModuleType, name: str) -> str:
    thing = getattr(module, name)
    if not inspect.isclass(thing):
        return f".. auto{'function' if callable(thing) else 'data'}:: {name}"
    if issubclass(thing, Exception):
        return f".. autoexception:: {name}\n   :show-inheritance:"
    is_built_by_users = "Parameters\n" in (thing.__doc__ or "")
    return f".. autoclass:: {name}{'' if is_built_by_users else '()'}\n   :members:"


def _children(package: str) -> list[str]:
    return [_short(name) for name in modules() if name.rpartition(".")[0] == package]


def _toctree(names: list[str]) -> str:
    return "\n   ".join([".. toctree::", ":hidden:\n", *names])


def _heading(text: str, rule: str) -> str:
    return f"{text}\n{rule * len(text)}"


def _short(module: str) -> str:
    return module.removeprefix("ofe_teach.")
