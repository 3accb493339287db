"""The loops of ``density.py``, in its order. Each step forwards has its step back.

Arrays are (chain, wave or cell), or (chain, field, wave or cell). ``slopes`` holds the derivatives
in each part of ``hypers``. Every number is cast to the arrays' type, since a loop in single
precision takes twice as many values at a time.
"""

from math import sqrt

import numpy as np

from ofe_teach._compile import fast

Array = np.ndarray


@fast
def wave_sds(
    hypers: Array, first: Array, second: Array, share: Array, prior: Array, sd: Array
) -> None:
    """Each wave's prior precision, with 0 for the flat one, and its SD given the yields."""
    real = sd.dtype.type
    rows, cols = first.shape[1], second.shape[1]
    for h in range(len(hypers)):
        sides, strength = hypers[h].sides, hypers[h].strength
        base, rough, end = real(sides[1, 0]), real(sides[1, 1]), real(sides[1, 2])
        for i in range(rows):
            weight = real(sides[0, 0] + sides[0, 1] * first[0, i] + sides[0, 2] * first[3, i])
            row = prior[h, i * cols :]
            for j in range(cols):
                row[j] = weight * (base + rough * second[0, j] + end * second[3, j])
        prior[h, 0] = 0
        for k in range(3):
            known = real(strength[k])
            for w in range(rows * cols):
                sd[h, k, w] = real(1) / sqrt(prior[h, w] + known * share[k, w])


@fast
def responses(
    hypers: Array, scores: Array, targets: Array, sd: Array, waves: Array, out: Array
) -> None:
    """The waves of the second and third fields, and of the slope and bend that they add."""
    real = sd.dtype.type
    for h in range(len(hypers)):
        hyper = hypers[h]
        for k in range(2):
            own, other = real(hyper.turn[0]), real(hyper.turn[1] * (1 - 2 * k))
            level, slope, bend = (
                real(hyper.pull[k, 0]),
                real(hyper.pull[k, 1]),
                real(hyper.pull[k, 2]),
            )
            for w in range(sd.shape[2]):
                pull = level * targets[h, 0, w] + slope * targets[h, 1, w] + bend * targets[h, 2, w]
                score = own * scores[h, k + 1, w] + other * scores[h, 2 - k, w]
                waves[h, k + 1, w] = sd[h, k + 1, w] * (score + sd[h, k + 1, w] * pull)
        for k in range(2):
            second, third = real(hyper.factor[k + 1, 1]), real(hyper.factor[k + 1, 2])
            for w in range(sd.shape[2]):
                out[h, k, w] = second * waves[h, 1, w] + third * waves[h, 2, w]


@fast
def left_over(
    hypers: Array,
    tamed: Array,
    terms: Array,
    response: Array,
    loading: Array,
    rest: Array,
    left: Array,
) -> None:
    """What a unit of level adds to each yield, the rest of it, and the level that explains that."""
    real = left.dtype.type
    for h in range(len(hypers)):
        slope, bend, floor = real(hypers[h].tilt[0]), real(hypers[h].tilt[1]), real(hypers[h].floor)
        for c in range(left.shape[1]):
            unit = real(1) + slope * terms[0, c] + bend * terms[1, c]
            over = tamed[h, c] - terms[0, c] * response[h, 0, c] - terms[1, c] * response[h, 1, c]
            loading[h, c], rest[h, c] = unit, over
            left[h, c] = over * unit / max(unit * unit, floor)


@fast
def level(
    hypers: Array, scores: Array, prior: Array, sd: Array, signal: Array, waves: Array, rough: Array
) -> None:
    """The first field's waves, and the part of the signal that they leave.

    That part is not found by subtraction, which would round it away when the noise is tiny.
    """
    real = sd.dtype.type
    for h in range(len(hypers)):
        size = real(hypers[h].factor[0, 0])
        pull = real(hypers[h].gain)
        for w in range(sd.shape[2]):
            scaled = sd[h, 0, w] * signal[h, w]
            waves[h, 0, w] = sd[h, 0, w] * (scores[h, 0, w] + pull * scaled)
            rough[h, w] = sd[h, 0, w] * (prior[h, w] * scaled - size * scores[h, 0, w])


@fast
def errors(
    hypers: Array,
    slopes: Array,
    seen: Array,
    taming: Array,
    loading: Array,
    rest: Array,
    rough: Array,
    error: Array,
    inflation: Array,
    d_error: Array,
) -> None:
    """The likelihood, but for its logarithms. Imputed yields are normal, so say nothing of ν."""
    real = rest.dtype.type
    for h in range(len(hypers)):
        hyper = hypers[h]
        spread, information = real(hyper.tail * hyper.precision), real(hyper.information)
        pull, floor = real((1 + hyper.tail) * hyper.precision), real(hyper.floor)
        observed = imputed = 0.0
        for c in range(rest.shape[1]):
            unexplained = rest[h, c] * max(real(1) - loading[h, c] * loading[h, c] / floor, real(0))
            miss = loading[h, c] * rough[h, c] + unexplained - taming[c]
            square = seen[c] * miss * miss
            inflated = real(1) + spread * square
            error[h, c] = miss
            inflation[h, c] = inflated
            d_error[h, c] = -miss * (information + seen[c] * (pull / inflated - information))
            observed += square / inflated
            imputed += miss * miss - square
        slopes[h].precision = -(1 + hyper.tail) * observed / 2
        slopes[h].information = -imputed / 2


@fast
def field_prior(
    hypers: Array, slopes: Array, first: Array, second: Array, waves: Array, d_waves: Array
) -> None:
    """The gradient of the log prior, which is quadratic in the waves and linear in each side."""
    real = waves.dtype.type
    rows, cols = first.shape[1], second.shape[1]
    ends = np.empty((4, cols), waves.dtype)  # of the field, and of its product with the second side
    for h in range(len(hypers)):
        sides, d_sides = hypers[h].sides, slopes[h].sides
        base, rough, end = real(sides[1, 0]), real(sides[1, 1]), real(sides[1, 2])
        for k in range(3):
            flat = waves[h, k, 0]
            waves[h, k, 0] = hypers[h].averages[k]
            for j in range(cols):
                ends[0, j] = ends[1, j] = 0
            for i in range(rows):
                for m in range(2):
                    row, weight = waves[h, k, i * cols :], first[m + 1, i]
                    for j in range(cols):
                        ends[m, j] += weight * row[j]
            # The two ends count as two more rows, whose gradient is then shared among the others.
            for i in range(-2, rows):
                row = ends[i + 2] if i < 0 else waves[h, k, i * cols :]
                out = ends[i + 4] if i < 0 else d_waves[h, k, i * cols :]
                start = stop = squares = roughness = real(0)
                for j in range(cols):
                    start += row[j] * second[1, j]
                    stop += row[j] * second[2, j]
                    squares += row[j] * row[j]
                    roughness += row[j] * row[j] * second[0, j]
                weight = sides[0, 2] if i < 0 else sides[0, 0] + sides[0, 1] * first[0, i]
                form = base * squares + rough * roughness + end * (start * start + stop * stop)
                d_sides[1, 0] -= weight * squares / 2
                d_sides[1, 1] -= weight * roughness / 2
                d_sides[1, 2] -= weight * (start * start + stop * stop) / 2
                d_sides[0, 2 if i < 0 else 0] -= form / 2
                scale = real(-weight)
                for j in range(cols):
                    at_ends = end * (start * second[1, j] + stop * second[2, j])
                    out[j] = scale * ((base + rough * second[0, j]) * row[j] + at_ends)
                if i >= 0:
                    d_sides[0, 1] -= form * first[0, i] / 2
                    start, stop = first[1, i], first[2, i]
                    for j in range(cols):
                        out[j] += start * ends[2, j] + stop * ends[3, j]
            waves[h, k, 0] = flat


@fast
def b_prior(
    hypers: Array,
    slopes: Array,
    mean: Array,
    to_prior: Array,
    waves: Array,
    d_waves: Array,
    value: Array,
) -> None:
    """Add the prior of b, which is the flat waves' excess over the fields' own averages."""
    unit = 1 / sqrt(waves.shape[2])
    for h in range(len(hypers)):
        hyper, slope = hypers[h], slopes[h]
        for k in range(3):
            slope.averages[k] = d_waves[h, k, 0]
            d_waves[h, k, 0] = 0
        for term in range(3):
            score = 0.0
            for j in range(3):
                score -= to_prior[term, j] * mean[j]
                for k in range(3):
                    excess = unit * (waves[h, k, 0] - hyper.averages[k])
                    score += to_prior[term, j] * hyper.factor[j, k] * excess
            value[h] -= score * score / 2
            for j in range(3):
                for k in range(3):
                    d_b = -score * to_prior[term, j] * unit
                    slope.factor[j, k] += d_b * (waves[h, k, 0] - hyper.averages[k])
                    slope.averages[k] -= d_b * hyper.factor[j, k]
                    d_waves[h, k, 0] += d_b * hyper.factor[j, k]
        slope.constant = 1


@fast
def back_through_level(
    hypers: Array,
    slopes: Array,
    scores: Array,
    prior: Array,
    sd: Array,
    signal: Array,
    d_waves: Array,
    d_rough: Array,
    d_prior: Array,
) -> None:
    """The first of ``d_waves`` becomes the scores' gradient, and ``d_rough`` the signal's."""
    real = sd.dtype.type
    for h in range(len(hypers)):
        size = real(hypers[h].factor[0, 0])
        pull = real(hypers[h].gain)
        d_size = d_pull = d_strength = real(0)
        for w in range(sd.shape[2]):
            width, score = sd[h, 0, w], scores[h, 0, w]
            by_wave, by_rough = width * d_waves[h, 0, w], width * d_rough[h, w]
            d_score = by_wave - size * by_rough
            d_signal = width * (pull * by_wave + prior[h, w] * by_rough)
            d_log_sd = real(1) + d_score * score + real(2) * d_signal * signal[h, w]
            d_precision = real(-0.5) * width * width * d_log_sd
            d_size -= by_rough * score
            d_pull += width * by_wave * signal[h, w]
            d_strength += d_precision
            d_prior[h, w] = d_precision + width * by_rough * signal[h, w]
            d_waves[h, 0, w] = d_score
            d_rough[h, w] = d_signal
        slopes[h].factor[0, 0] += d_size
        slopes[h].gain = d_pull
        slopes[h].strength[0] = d_strength


@fast
def back_through_left(
    hypers: Array,
    slopes: Array,
    terms: Array,
    loading: Array,
    rest: Array,
    rough: Array,
    d_error: Array,
    d_left: Array,
    d_response: Array,
) -> None:
    real = rest.dtype.type
    for h in range(len(slopes)):
        floor = real(hypers[h].floor)
        d_slope = d_bend = d_floor = real(0)
        for c in range(rest.shape[1]):
            unit, miss = loading[h, c], d_error[h, c]
            inverse = real(1) / max(unit * unit, floor)
            short = max(real(1) - unit * unit / floor, real(0))
            d_rest = d_left[h, c] * unit * inverse + miss * short
            by_level = rest[h, c] * d_left[h, c] * inverse
            by_error = rest[h, c] * miss * unit * inverse
            d_loading = miss * rough[h, c]
            d_loading += by_level - real(2) * by_error if short > 0 else -by_level
            d_floor += unit * inverse * (by_error - by_level) if short > 0 else real(0)
            d_slope += d_loading * terms[0, c]
            d_bend += d_loading * terms[1, c]
            d_response[h, 0, c] = -d_rest * terms[0, c]
            d_response[h, 1, c] = -d_rest * terms[1, c]
        slopes[h].tilt[0], slopes[h].tilt[1], slopes[h].floor = d_slope, d_bend, d_floor


@fast
def back_through_responses(
    hypers: Array,
    slopes: Array,
    scores: Array,
    targets: Array,
    share: Array,
    sd: Array,
    waves: Array,
    d_response: Array,
    d_waves: Array,
    d_prior: Array,
) -> None:
    """The second and third of ``d_waves`` become their scores' gradient."""
    real = sd.dtype.type
    for h in range(len(hypers)):
        hyper, slope = hypers[h], slopes[h]
        for k in range(1, 3):
            own, other = real(hyper.turn[0]), real(hyper.turn[1] * (3 - 2 * k))
            to_slope, to_bend = real(hyper.factor[1, k]), real(hyper.factor[2, k])
            d_slope = d_bend = d_own = d_other = d_strength = pull0 = pull1 = pull2 = real(0)
            for w in range(sd.shape[2]):
                width, wave = sd[h, k, w], waves[h, k, w]
                by_slope, by_bend = d_response[h, 0, w], d_response[h, 1, w]
                d_wave = d_waves[h, k, w] + to_slope * by_slope + to_bend * by_bend
                d_score = d_wave * width
                score = own * scores[h, k, w] + other * scores[h, 3 - k, w]
                d_log_sd = real(1) + real(2) * d_wave * wave - d_score * score
                d_precision = real(-0.5) * width * width * d_log_sd
                d_slope += by_slope * wave
                d_bend += by_bend * wave
                d_own += d_score * scores[h, k, w]
                d_other += d_score * scores[h, 3 - k, w]
                pull0 += d_score * width * targets[h, 0, w]
                pull1 += d_score * width * targets[h, 1, w]
                pull2 += d_score * width * targets[h, 2, w]
                d_strength += d_precision * share[k, w]
                d_prior[h, w] += d_precision
                d_waves[h, k, w] = d_score
            slope.factor[1, k] += d_slope
            slope.factor[2, k] += d_bend
            slope.turn[0] += d_own
            slope.turn[1] += d_other * (3 - 2 * k)
            slope.pull[k - 1, 0], slope.pull[k - 1, 1], slope.pull[k - 1, 2] = pull0, pull1, pull2
            slope.strength[k] = d_strength
        cos, sin = real(hyper.turn[0]), real(hyper.turn[1])
        for w in range(sd.shape[2]):
            second, third = d_waves[h, 1, w], d_waves[h, 2, w]
            d_waves[h, 1, w] = cos * second - sin * third
            d_waves[h, 2, w] = sin * second + cos * third
