"""The share of a perfect plan's added profit that the exported plan captures, on simulated fields.

Name the route, `lesson` (lesson 16 itself) or `svc` (`svc.fit`), and any seeds (1 to 5 by default).
"""

import sys
import tempfile
from pathlib import Path

from ofe_teach import simulate
from tests.helpers.files_to_plan import files_to_plan
from tests.lessons.test_other_fields import judged_by_the_truth

ROUTES = {"lesson": judged_by_the_truth, "svc": files_to_plan}


def main(route="lesson", *seeds):
    for seed in [int(seed) for seed in seeds] or range(1, 6):
        with tempfile.TemporaryDirectory() as folder:
            result, _ = ROUTES[route](simulate.monitor_trial(seed=seed), Path(folder))
        print(
            f"Seed {seed}: captures {result['captured']:.1%} of {result['perfect']:.1f} a hectare, "
            f"and covers {result['covered']:.1%} of the points with {result['hectares']:.1f} ha.",
            flush=True,
        )


if __name__ == "__main__":
    main(*sys.argv[1:])
