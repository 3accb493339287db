import ast
import graphlib
import pkgutil
import re
import subprocess
import sys
from pathlib import Path

import pytest

import ofe_teach

ROOT = Path(ofe_teach.__file__).parent
MODULES = [module.name for module in pkgutil.iter_modules(ofe_teach.__path__)]
PUBLIC = [name for name in MODULES if name[0] != "_"]
MODEL_FAMILIES = ["mixed", "svc", "plateau", "layered", "regional", "gwr"]
FLOORS = [
    ["covariance", "kronecker", *(name for name in MODULES if name[0] == "_")],
    ["fields", "simulate", "sampling", "laplace"],
    MODEL_FAMILIES,
    ["diagnostics", "validation", "prescription", "design"],
    ["own_field", "datasets", "published"],
    ["course", "plots"],
]


def in_a_new_process(script):
    return subprocess.check_output([sys.executable, "-c", script], text=True).strip()


@pytest.mark.slow
def test_nothing_imports_pymc_until_a_pymc_model_is_built():
    script = f"import sys; from ofe_teach import {', '.join(PUBLIC)}; print('pymc' in sys.modules)"
    assert in_a_new_process(script) == "False"


def test_a_module_loads_on_first_use():
    script = """
import sys, ofe_teach
print("ofe_teach.published" in sys.modules, "published" in dir(ofe_teach))
print(ofe_teach.published.__name__, hasattr(ofe_teach, "publish"))
"""
    assert in_a_new_process(script).split() == ["False", "True", "ofe_teach.published", "False"]


def test_help_lists_every_module():
    assert sorted(re.findall(r"^    (\w+)  ", ofe_teach.__doc__, re.MULTILINE)) == PUBLIC


def source_of(module):
    files = [*ROOT.glob(f"{module}.py"), *ROOT.glob(f"{module}/**/*.py")]
    return "\n".join(file.read_text("utf-8") for file in files)


def imported_names(source):
    """What this code imports from the package, at the top or inside a function, in full."""
    names = []
    for node in ast.walk(ast.parse(source)):
        if isinstance(node, ast.Import):
            names += [alias.name for alias in node.names]
        elif isinstance(node, ast.ImportFrom):
            assert not node.level, "Write imports in full."
            names += [f"{node.module}.{alias.name}" for alias in node.names]
    return {name.removeprefix("ofe_teach.") for name in names if name.startswith("ofe_teach.")}


def imported_by(source):
    return {name.partition(".")[0] for name in imported_names(source)}


def check_floors(imports):
    floor = {name: k for k, names in enumerate(FLOORS) for name in names}
    for module, used in imports.items():
        above = {name for name in used if floor[name] > floor[module]}
        assert not above, f"{module} imports {above} from a floor above"
    graphlib.TopologicalSorter({name: used - {name} for name, used in imports.items()}).prepare()


def test_modules_import_downwards_and_in_no_circle():
    imports = {name: imported_by(source_of(name)) for name in MODULES}
    assert "fields" in imports["svc"]
    check_floors(imports)


def test_a_break_of_the_floors_is_noticed():
    with pytest.raises(AssertionError, match="floor above"):
        check_floors({"fields": imported_by("def f():\n    from ofe_teach import svc")})
    with pytest.raises(graphlib.CycleError):
        check_floors({"svc": {"gwr"}, "gwr": imported_by("import ofe_teach.svc._fit")})


def private_names(source):
    """The private names that this code defines, and the private attributes that it uses."""
    defined, used = set(), set()
    for node in ast.walk(ast.parse(source)):
        if isinstance(node, ast.FunctionDef | ast.ClassDef):
            defined.add(node.name)
        elif isinstance(node, ast.Name) and isinstance(node.ctx, ast.Store):
            defined.add(node.id)
        elif isinstance(node, ast.alias):
            defined.add(node.name)
        elif isinstance(node, ast.Attribute):
            on_self = ast.unparse(node.value) == "self"
            (defined if on_self else used).add(node.attr)
    return [{name for name in names if re.match("_[^_]", name)} for names in (defined, used)]


def reaches(sources):
    """Each use of another module's private name. Helpers such as ``_checks`` are open to all."""
    names = {module: private_names(source) for module, source in sources.items()}
    anywhere = set().union(*(defined for defined, _ in names.values()))
    found = []
    for module, (defined, used) in names.items():
        foreign = [n for n in imported_names(sources[module]) if n.partition(".")[0] != module]
        found += [f"{module} imports {name}" for name in foreign if "._" in name]
        found += [f"{module} uses .{name}" for name in used & anywhere - defined]
    return sorted(found)


def test_no_module_reaches_into_the_private_names_of_another():
    assert reaches({name: source_of(name) for name in MODULES}) == []


@pytest.mark.parametrize(
    ("source", "found"),
    [
        ("from ofe_teach.svc._fit import Fit", ["gwr imports svc._fit.Fit"]),
        ("def f():\n    from ofe_teach.svc import _fit", ["gwr imports svc._fit"]),
        ("from ofe_teach._checks import _MAX_VALUES", ["gwr imports _checks._MAX_VALUES"]),
        ("from ofe_teach import svc\nsvc._warn()", ["gwr uses ._warn"]),
        ("def f(fit):\n    return fit._draws", ["gwr uses ._draws"]),
        ("from ofe_teach._checks import whole\nfrom ofe_teach.gwr._fit import _own", []),
    ],
)
def test_a_reach_is_noticed(source, found):
    svc = "def _warn(): ...\nclass Fit:\n    _draws: list"
    assert reaches({"svc": svc, "gwr": source}) == found


@pytest.mark.parametrize(
    "package", [*MODEL_FAMILIES, "laplace", "design", "design/seasons", "own_field"]
)
def test_a_model_package_states_its_model(package):
    source = (ROOT / package / "model.py").read_text("utf-8")
    tree = ast.parse(source)
    assert ast.get_docstring(tree)
    assert any(isinstance(node, ast.FunctionDef) for node in tree.body)
