"""The share of a perfect plan's added profit that the exported plan captures, on simulated fields.

Arguments are seeds (1 to 5 by default), and settings of `simulate.monitor_trial` as name=value.
"""

import runpy
import sys
import tempfile
import time
from pathlib import Path

from ofe_teach import simulate

TEST = Path(__file__).parents[1] / "fields" / "test_files_to_plan.py"
files_to_plan = runpy.run_path(str(TEST))["files_to_plan"]


def main():
    seeds = [int(word) for word in sys.argv[1:] if "=" not in word] or range(1, 6)
    settings = dict(word.split("=") for word in sys.argv[1:] if "=" in word)
    for seed in seeds:
        raw = simulate.monitor_trial(seed=seed, **{k: float(v) for k, v in settings.items()})
        began = time.process_time()
        with tempfile.TemporaryDirectory() as folder:
            result, fit = files_to_plan(raw, Path(folder))
        print(
            f"Seed {seed}: captures {result['captured']:.1%} of {result['perfect']:.1f} a hectare, "
            f"covers {result['covered']:.1%} of the points with {result['hectares']:.1f} ha, "
            f"{time.process_time() - began:.0f} s. {fit.convergence}",
            flush=True,
        )


if __name__ == "__main__":
    main()
