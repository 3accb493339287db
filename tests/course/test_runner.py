import subprocess
import sys

import pytest

MANY_SLIDERS = """
from nbformat.v4 import new_code_cell, new_notebook
from ofe_teach.course import _runner

sliders = [new_code_cell("interact(lambda x: print(x), x=3);") for _ in range(150)]
notebook = new_notebook(cells=[new_code_cell("from ipywidgets import interact"), *sliders])
assert _runner.execute(notebook).error is None
print(notebook.cells[-1].execution_count)
"""


@pytest.mark.slow
def test_sliders_do_not_hang_a_run():
    # In its own process, so that a hang can be ended.
    run = subprocess.run([sys.executable, "-c", MANY_SLIDERS], capture_output=True, timeout=300)
    assert run.stdout.strip() == b"151", run.stderr
