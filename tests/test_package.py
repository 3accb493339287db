import pkgutil
import subprocess
import sys

import ofe_teach


def test_nothing_imports_pymc_until_a_pymc_model_is_built():
    public = [m.name for m in pkgutil.iter_modules(ofe_teach.__path__) if m.name[0] != "_"]
    modules = ", ".join(public)
    script = f"import sys; from ofe_teach import {modules}; print('pymc' in sys.modules)"
    assert subprocess.check_output([sys.executable, "-c", script], text=True).strip() == "False"
