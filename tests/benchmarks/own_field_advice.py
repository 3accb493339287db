"""How good is the plan that the verdict chose? `python -m tests.benchmarks.own_field_advice KIND`

KIND is plateau, flat (a plateau that is the same everywhere) or real (real noise, and a quadratic).
The last needs agridat's five uniformity trials in OFE_TEACH_DATA. With --rivals, the same trials
go to a quadratic with a varying slope, by `laplace` and by R's mgcv.
"""

import argparse
import io
import subprocess
import time
from itertools import product

import numpy as np
import pandas as pd
from threadpoolctl import threadpool_limits

from ofe_teach import covariance, laplace, own_field, simulate
from tests.helpers import farms

MGCV = """
suppressMessages(library(mgcv)); d <- read.csv(file("stdin")); d$strip <- factor(d$col)
m <- bam(crop_yield ~ s2 + s(x, y, k=150) + s(x, y, by=s, k=30) + s(strip, bs="re"),
         data=d, discrete=TRUE)
at <- function(score) predict(m, transform(d, s=score, s2=0))
write.csv(data.frame(slope=at(1) - at(0), bend=coef(m)[["s2"]]), row.names=FALSE)
"""


def trials(kind, first, count):
    for seed in range(first, first + count):
        if kind != "real":
            trial = simulate.plateau_trial(varies=kind == "plateau", seed=seed)
            yield {"truth": kind, "seed": seed}, trial
            continue
        rng = np.random.default_rng(seed)
        cases = product(farms.UNIFORMITY, ("strips", "plots"), ("same", "smooth", "against"))
        for name, layout, truth in cases:
            trial = farms.quadratic_trial(farms.untreated(name), layout, truth, rng)
            yield {"truth": truth, "field": name, "layout": layout}, trial


def by_mgcv(cells):
    table = cells.to_csv(index=False)
    run = subprocess.run(["Rscript", "-e", MGCV], input=table, capture_output=True, text=True)
    return pd.read_csv(io.StringIO(run.stdout)).to_numpy().T


def by_laplace(cells):
    neighbours = covariance.lattice_neighbours(cells["row"], cells["col"])
    sd = cells["crop_yield"].std()
    effects = {
        "curve": laplace.fixed(cells[["s", "s2"]]),
        "strip": laplace.independent(cells["col"], scale=sd / 4),
        "level": laplace.besag(cells.index, neighbours, scale=sd),
        "rough": laplace.besag(cells.index, neighbours, weights=cells["s"], scale=sd / 4),
        "smooth": laplace.besag(cells.index, neighbours, weights=cells["s"], scale=sd / 4, order=2),
    }
    fit = laplace.fit(cells["crop_yield"], effects, integration="mode", warn=False)
    slope, bend = fit.effect("curve")["mean"]
    local = fit.effect("rough")["mean"] + fit.effect("smooth")["mean"]
    return slope + local.to_numpy(), np.full(len(cells), bend)


def rival_plan(method, cells, prices):
    rate = cells["rate"]
    s = (rate - rate.mean()) / rate.std()
    slope, bend = method(cells.assign(s=s, s2=s**2))
    rates = np.linspace(rate.min(), rate.max(), 101)
    score = (rates - rate.mean()) / rate.std()
    profit = prices[0] * (np.outer(slope, score) + np.outer(bend, score**2)) - prices[1] * rates
    return rates[profit.argmax(axis=1)]


def score(trial, rivals):
    cells = trial.data
    is_plateau = "join" in cells
    prices = farms.PLATEAU_PRICES if is_plateau else farms.QUADRATIC_PRICES
    usual = 200 if is_plateau else 120
    start = time.process_time()
    advice = own_field.advise(trial, *prices, usual_rate=usual)
    seconds = time.process_time() - start

    def profit(rates):
        return farms.true_profit(cells, rates).mean()

    perfect = profit(farms.true_best(cells).clip(0, None if is_plateau else 150))
    delivered = profit(advice.plan["rate"]) - profit(usual)
    result = {
        "variable": advice.verdict == "variable",
        "trusted": advice.trusted,
        "regret": perfect - profit(advice.plan["rate"]),
        "promised": advice.gain["mean"],
        "delivered": delivered,
        "held": advice.gain["lower"] - 1e-9 <= delivered <= advice.gain["upper"] + 1e-9,
        "seconds": seconds,
    }
    if rivals:
        for method in by_laplace, by_mgcv:
            result[method.__name__] = perfect - profit(rival_plan(method, cells, prices))
    return result, advice


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("kind", choices=["plateau", "flat", "real"])
    parser.add_argument("--first", type=int, default=3000, help="the first seed")
    parser.add_argument("--count", type=int, default=20, help="seeds; a real one makes 30 trials")
    parser.add_argument("--rivals", action="store_true")
    args = parser.parse_args()
    threadpool_limits(1)
    rows = []
    for about, trial in trials(args.kind, args.first, args.count):
        result, advice = score(trial, args.rivals)
        rows.append({"truth": about["truth"]} | result)
        found = advice.checks["found"].filter(["covered", "misfit", "mixed", "lead", "pays"])
        print(*about.values(), advice.verdict, *(f"{v:.1f}" for v in result.values()), end=" | ")
        print(*(f"{name} {value:.1f}" for name, value in found.items()), flush=True)
    table = pd.DataFrame(rows)
    means = pd.concat([table, table.assign(truth="all")]).groupby("truth").mean()
    print(means.round(2).to_string(), f"\n{len(table)} trials")
