"""Read a lesson: its exercises, the answers to try on them, its fits and the names that it uses."""

import ast
import builtins
import importlib
import re

from ofe_teach.course import _lessons


def exercises(notebook):
    """Each exercise's label, the cell to fill in, and the code of its solution."""
    for before, cell, after in zip(*(notebook.cells[k:] for k in range(3)), strict=False):
        if heading := re.search(r"^### Exercise (\w+\.\w+)", before.source, re.MULTILINE):
            solution = _lessons.SOLUTION.match(after.source)[0]
            yield heading[1], cell, re.search(r"```python\n(.*?)```", solution, re.DOTALL)[1]


def variants(lesson, kind):
    """The lesson's MISTAKES, WRONG_MODELS or OTHER_WAYS, from its file in lessons/mistakes."""
    module = importlib.import_module(f"tests.lessons.mistakes.lesson{_lessons.number(lesson)}")
    return getattr(module, kind, [])


def edited(solution, edits):
    for old, new in edits.items():
        assert old in solution, f"The solution no longer has {old!r}"
        solution = solution.replace(old, new)
    return solution


def answers(lesson, notebook):
    """Code to run after the lesson, and the start of the verdict and the words that it must get."""
    for label, cell, solution in exercises(notebook):
        call = cell.source.splitlines()[-1]
        yield f"{solution}\n{call}", f"✓ Exercise {label}", ""
        for name, edits in variants(lesson, "OTHER_WAYS"):
            if name == label:
                yield f"{edited(solution, edits)}\n{call}", f"✓ Exercise {label}", ""
        for name, edits, hint in variants(lesson, "WRONG_MODELS"):
            if name == label:
                yield f"{edited(solution, edits)}\n{call}", f"✗ Exercise {label}", hint


def verdicts(cells):
    """R-hat and ESS of each fit that reports them, but for those that are meant to fail."""
    kept = [cell for cell in cells if "meant-to-fail" not in cell.metadata.get("tags", [])]
    outputs = [output for cell in kept for output in cell.get("outputs", [])]
    text = str([o.get("text") or o.get("data", {}).get("text/plain") for o in outputs])
    found = re.findall(r"largest R-hat ([\d.]+|nan), smallest bulk ESS ([\d,]*\d|nan)", text)
    return [(float(r_hat), float(ess.replace(",", ""))) for r_hat, ess in found]


def reads_and_binds(source):
    """The names that a cell takes from earlier cells, and those that it leaves behind."""
    reads, binds = set(), set()

    def visit(node, local):
        if isinstance(node, ast.Name) and isinstance(node.ctx, ast.Load):
            if node.id not in binds and node.id not in (local or ()):
                reads.add(node.id)
        elif isinstance(node, ast.Name | ast.arg):
            name = node.arg if isinstance(node, ast.arg) else node.id
            (binds if local is None else local).add(name)
        elif isinstance(node, ast.AugAssign) and isinstance(node.target, ast.Name):
            visit(ast.Name(node.target.id, ast.Load()), local)
        if isinstance(node, ast.FunctionDef):
            (binds if local is None else local).add(node.name)
        if isinstance(node, ast.FunctionDef | ast.Lambda) or hasattr(node, "generators"):
            local = set(local or ())
        first = getattr(node, "generators", [getattr(node, k, None) for k in ("iter", "value")])
        children = list(ast.iter_child_nodes(node))
        for child in sorted(children, key=lambda child: not any(child is f for f in first)):
            visit(child, local)

    visit(ast.parse(source), None)
    return reads - set(dir(builtins)), binds


def stale_names(cells, solutions=()):
    """Names that a cell needs, and that it or a later cell or any solution binds again."""
    uses = [reads_and_binds(source) for source in [*cells, *solutions]]
    return {
        name
        for k, (reads, _) in enumerate(uses[: len(cells)])
        for name in reads
        if any(name in binds for _, binds in uses[k:])
    }
