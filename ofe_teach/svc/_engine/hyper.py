"""From the spatial model's free numbers to the small matrices that its density needs.

The free numbers are scores for the three fields' averages; three log SDs and three atanh partial
correlations; a logit ρ for each side; the log of the noise, as the information measures it; and,
if Student-t, log(ν − 1). The SDs and correlations are those of the prior's own terms: in any
others, a prior that the data do not overrule becomes a thin curved ridge.
"""

from math import atan2, cos, cosh, exp, lgamma, log, sin, sqrt, tanh

import numpy as np

from ofe_teach._compile import exact

HYPER = np.dtype(
    [
        ("factor", float, (3, 3)),  # times three fields gives the local effects; one has a level
        ("turn", float, 2),  # cos and sin of the angle at which the other two are known separately
        ("strength", float, 3),  # how well each field is known
        ("tilt", float, 2),  # the slope and bend that come with a unit of level
        ("floor", float),  # a yield is divided by its loading, if the square of that is above this
        ("gain", float),  # weighs the level's signal
        ("pull", float, (2, 3)),  # weighs the guide's targets, for the second and third fields
        ("averages", float, 3),  # the fields' flat waves
        ("sides", float, (2, 3)),  # weighs a wave, its roughness and the ends, in the prior
        ("precision", float),  # 1/σe²
        ("tail", float),  # 1/ν
        ("information", float),  # Fisher's, from one yield about its mean
        ("constant", float),  # every term of the log density that needs no field
    ]
)


@exact
def unpack(
    points: np.ndarray,
    u_basis: np.ndarray,
    scales: np.ndarray,
    known: np.ndarray,
    usual: float,
    moments: np.ndarray,
    counts: tuple[int, int, int],
    out: np.ndarray,
) -> None:
    """Fill ``out``, an array of zeroed HYPER, for each row of free numbers.

    ``scales`` are the priors' for the three SDs and σe, and then the log determinant of
    ``u_basis``. ``known`` is the triangular root of a cell's information about its slope and bend.
    ``usual`` is the guide's variance of the level. ``moments`` are the mean products of the terms,
    and ``counts`` the lattice's two sides and the number of yields.
    """
    loose = np.empty((3, 3))
    cells = counts[0] * counts[1]
    for index in range(len(points)):
        free = points[index]
        hyper = out[index]
        sd0, sd1, sd2 = exp(free[3]), exp(free[4]), exp(free[5])
        rest1, rest2, rest3 = 1 / cosh(free[6]), 1 / cosh(free[7]), 1 / cosh(free[8])
        partial1, partial2, partial3 = tanh(free[6]), tanh(free[7]), tanh(free[8])
        for k in range(3):
            second, third = u_basis[k, 1] * sd1, u_basis[k, 2] * sd2
            loose[k, 0] = u_basis[k, 0] * sd0 + second * partial1 + third * partial2
            loose[k, 1] = second * rest1 + third * rest2 * partial3
            loose[k, 2] = third * rest2 * rest3
        log_volume = log(sd0 * sd1 * sd2 * rest1 * rest2 * rest3) + scales[4]

        # Split off the level. What is left of slope and bend is a 2 × 2 eigenproblem.
        variance = loose[0, 0] ** 2 + loose[0, 1] ** 2 + loose[0, 2] ** 2
        tilt1 = tilt2 = upper = lower = across = 0.0
        for k in range(3):
            tilt1 += loose[0, k] * loose[1, k] / variance
            tilt2 += loose[0, k] * loose[2, k] / variance
        for k in range(3):
            bend = loose[2, k] - tilt2 * loose[0, k]
            slope = known[0, 0] * (loose[1, k] - tilt1 * loose[0, k]) + known[0, 1] * bend
            upper += slope * slope
            lower += (known[1, 1] * bend) ** 2
            across += slope * known[1, 1] * bend
        angle = atan2(2 * across, upper - lower) / 2
        cosine, sine = cos(angle), sin(angle)
        larger = sqrt((upper + lower + sqrt(4 * across**2 + (upper - lower) ** 2)) / 2)
        smaller = known[0, 0] * known[1, 1] * exp(log_volume) / (sqrt(variance) * larger)
        hyper.turn[0], hyper.turn[1] = cosine, sine
        hyper.tilt[0], hyper.tilt[1] = tilt1, tilt2
        hyper.information = exp(-2 * free[11])
        square = (
            1
            + moments[0, 0] * tilt1**2
            + (2 * moments[0, 1] * tilt1 + moments[1, 1] * tilt2) * tilt2
        )
        hyper.floor = square / 4
        hyper.gain = sqrt(variance) * square * hyper.information
        hyper.strength[0] = variance * square * hyper.information
        factor = hyper.factor
        factor[0, 0] = sqrt(variance)
        for k in range(2):
            size = smaller if k else larger
            first = size * (-sine if k else cosine)
            second = size * (cosine if k else sine)
            hyper.strength[k + 1] = size * size
            factor[k + 1, 0] = factor[0, 0] * (tilt2 if k else tilt1)
            factor[2, k + 1] = second / known[1, 1]
            factor[1, k + 1] = (first - known[0, 1] * second / known[1, 1]) / known[0, 0]
            shared = (
                first * known[0, 0] * tilt1 + (first * known[0, 1] + second * known[1, 1]) * tilt2
            )
            shared *= tanh(
                3 * variance / usual
            )  # A level near zero shows little, whatever the tilt.
            hyper.pull[k, 0], hyper.pull[k, 1], hyper.pull[k, 2] = -shared, first, second

        # Priors with their Jacobians (half-normal, LKJ(1), uniform), and normalising constants.
        value = log_volume + log(sd0 * sd1 * sd2) + 3 * log(rest1 * rest2) + 2 * log(rest3)
        value -= ((sd0 / scales[0]) ** 2 + (sd1 / scales[1]) ** 2 + (sd2 / scales[2]) ** 2) / 2
        flat = 1.0  # the SD of the flat wave
        for side in range(2):
            size = counts[0] if side == 0 else counts[1]
            rho, rest = 1 / (1 + exp(-free[9 + side])), 1 / (1 + exp(free[9 + side]))
            hyper.sides[side, 0] = rest / (1 + rho)
            hyper.sides[side, 1] = rho / (rest * (1 + rho))
            hyper.sides[side, 2] = rho / (1 + rho)
            flat /= sqrt((rest + 2 * rho / size) / (1 + rho))
            value += log(rho * rest) - 1.5 * (cells - cells / size) * log(rest * (1 + rho))
        hyper.averages[0] = flat * free[0]
        hyper.averages[1] = flat * (cosine * free[1] + sine * free[2])
        hyper.averages[2] = flat * (cosine * free[2] - sine * free[1])

        sigma_e = exp(free[11])
        if len(free) > 12:
            nu = 1 + exp(free[12])
            sigma_e *= sqrt((nu + 1) / (nu + 3))
            hyper.tail = 1 / nu
            value += log(nu) + free[12] - 0.1 * nu
            value += counts[2] * (lgamma((nu + 1) / 2) - lgamma(nu / 2) - log(nu) / 2)
        hyper.precision = 1 / sigma_e**2
        value -= (counts[2] - 1) * log(sigma_e) + (sigma_e / scales[3]) ** 2 / 2
        hyper.constant = value + 3 * log(flat) - (cells - counts[2]) * free[11]
