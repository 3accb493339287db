"""Compare the Laplace engine's joint density with that of a PyMC model."""

from dataclasses import replace

import numpy as np

from ofe_teach.laplace._engine.latent import approximate


def density_gaps(posterior, pymc_model, points=4):
    """The engine's log joint density less PyMC's, at random points. It should be constant."""
    engine, rng = posterior._mixture.model.unfolded(), np.random.default_rng(1)
    names = [value.name for value in pymc_model.deterministics]
    outputs = [pymc_model.logp(), *pymc_model.replace_rvs_by_values(pymc_model.deterministics)]
    # Python's own mode, because compiling would take far longer than these few evaluations.
    evaluate = pymc_model.compile_fn(outputs, inputs=pymc_model.value_vars, mode="FAST_COMPILE")
    # The engine's vector holds each part of a BYM effect, but not their sum.
    parts = [n for n in engine.places if n != "predictor" and f"{n}.besag" not in engine.places]
    gaps = []
    for _ in range(points):
        point = {v.name: rng.normal(0, 0.5, v.type.shape) for v in pymc_model.value_vars}
        point = {name: np.asarray(value) for name, value in point.items()}
        theirs, *values = evaluate(point)
        values = dict(zip(names, values, strict=True))
        x = np.hstack([values[name] for name in parts])
        reported = engine.reported_offset + engine.reported.matrix @ x
        for name, (place, _) in engine.places.items():
            np.testing.assert_allclose(reported[place], values[name], atol=1e-8, err_msg=name)
        np.testing.assert_allclose(engine.border[: len(engine.anchor_owner)] @ x, 0, atol=1e-8)

        at = approximate(engine, np.array([point[f"SD of {n}_log__"] for n in engine.names]))
        joint = replace(at, mode=x).log_density + at.gaussian.log_det / 2
        # PyMC's density is of the standardised effects.
        gaps.append(joint + engine.ranks[1:] @ np.log(at.sds[1:]) - theirs)
    return np.array(gaps)
