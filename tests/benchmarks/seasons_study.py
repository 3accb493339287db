"""Time the essay's study: 40 random designs on each of 15, 30 and 70 plots, on 30 farms.

Placing the plots by maximin is counted, and compiling is not. The sizes are then compared, with
errors that count the designs' randomness as well as the farms'.
"""

import time

import numpy as np

from ofe_teach.design import seasons


def main():
    seasons.study([seasons.Design()], seasons.draw_farms(2, seed=2))  # Warms the compile cache.
    began, cpu_began = time.perf_counter(), time.process_time()
    designs = [design for plots in (15, 30, 70) for design in seasons.random_designs(plots, 40)]
    found = seasons.study(designs, seasons.draw_farms(30))
    seconds, cpu = time.perf_counter() - began, time.process_time() - cpu_began
    print(found)
    print(f"{seconds:.0f} s, of which {cpu:.0f} s of CPU")
    print(f"{1000 * cpu / found.results['profit'].size:.1f} ms a farm-year")

    npv = found.npv()
    sizes = np.array([sum(design.plots) for design in designs])
    small = npv.loc[:, sizes == 15]
    for size in (30, 70):
        large = npv.loc[:, sizes == size]
        gap, from_farms = seasons.average(small.mean(axis=1) - large.mean(axis=1))
        error = np.linalg.norm([from_farms, small.mean().sem(), large.mean().sem()])
        ahead = (np.sort(small.mean()) > np.sort(large.mean())).sum()
        print(f"15 plots less {size}: {gap:.0f} ± {error:.0f}; ahead at {ahead} of 40 ranks")
    print("Sizes of the five best designs:", sizes[np.argsort(-npv.mean().to_numpy())[:5]])


if __name__ == "__main__":
    main()
