"""How far `laplace.fit` lies from NUTS on the same model and priors, over several data sets.

`tests/laplace/test_against_model.py` runs seed 1.
"""

from ofe_teach import sampling
from tests.helpers.laplace_study import approximate, errors, nuts, simulate


def main():
    for likelihood, typical in [("normal", 3.0), ("poisson", 3.0), ("poisson", 0.3)]:
        for seed in (1, 2, 3):
            table = simulate(likelihood, seed, typical)
            idata = nuts(table, likelihood, draws=4000)
            print(f"{likelihood}, typically {typical}, seed {seed}. {sampling.convergence(idata)}")
            for integration in ("grid", "ccd", "mode"):
                fit = approximate(table, likelihood, integration)
                gaps = ", ".join(f"{name} {gap:.3f}" for name, gap in errors(fit, idata).items())
                print(f"  {integration:4} ({len(fit.points):4} points): {gaps}", flush=True)


if __name__ == "__main__":
    main()
