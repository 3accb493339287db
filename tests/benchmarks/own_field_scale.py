"""Time and memory of `advise` on 2,016 cells and on ten times as many, on one core."""

import resource
import time

from threadpoolctl import threadpool_limits

from ofe_teach import own_field, simulate
from tests.helpers import farms

if __name__ == "__main__":
    threadpool_limits(1)
    own_field.fit(simulate.plateau_trial(36, 6))  # Compiles what is not yet compiled.
    seconds = []
    for shape in (84, 24), (240, 84):
        trial = simulate.plateau_trial(*shape, seed=1000)
        start = time.process_time()
        advice = own_field.advise(trial, *farms.PLATEAU_PRICES, usual_rate=200)
        seconds.append(time.process_time() - start)
        peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * 1024 / 1e9
        print(f"{len(trial.data):,} cells: {seconds[-1]:.0f} s, {peak:.2f} GB, {advice.verdict}")
    print(f"Ten times the cells took {seconds[1] / seconds[0]:.1f} times as long.")
