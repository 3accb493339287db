"""Cao's Model 3 with σ0 held near zero, beside the paper's rows of Tables 3 and 4."""

from dataclasses import replace

import arviz as az
import numpy as np

from ofe_teach import datasets, diagnostics, published, svc


def main():
    datasets.fetch("lasrosas.corn.txt")  # An error, where the next line would simulate.
    trial = datasets.las_rosas_paper_grid()
    priors = replace(svc.make_priors(trial, "paper"), sigma_u=[0.1, 0.01, 0.001])
    fit = svc.fit(trial, spatial=False, priors=priors, draws=1500)
    tree = diagnostics.for_arviz(fit)
    loo = az.loo(tree, pointwise=True)
    r_squared = az.bayesian_r2(tree, "fitted", "sigma_e", summary=False)
    print(fit.convergence)
    print(f"elpd {loo.elpd:.1f} ± {loo.se:.1f}, p_loo {loo.p:.1f}")
    print("R²:", np.quantile(r_squared, [0.5, 0.025, 0.975]).round(3))
    print("Pareto k:", np.histogram(loo.pareto_k, [-np.inf, 0.5, 0.7, 1, np.inf])[0])
    print(published.table("cao_table4").loc[3], published.table("cao_table3").loc[3], sep="\n")


if __name__ == "__main__":
    main()
