import subprocess
import sys


def test_nothing_imports_pymc_until_a_pymc_model_is_built():
    modules = "datasets, fields, kronecker, plots, prescription, published, simulate, svc"
    script = f"import sys; from ofe_teach import {modules}; print('pymc' in sys.modules)"
    assert subprocess.check_output([sys.executable, "-c", script], text=True).strip() == "False"
