"""Set aside the points that a yield monitor or a spreader got wrong, and keep the reasons."""

from collections.abc import Callable, Collection
from dataclasses import replace
from numbers import Real

import numpy as np
import pandas as pd
import shapely

from ofe_teach._checks import check_has_yields, positive
from ofe_teach._messages import notify, some
from ofe_teach.fields import _machinery, _rules
from ofe_teach.fields._passes import Passes, find_passes, pattern_of
from ofe_teach.fields._pattern import Pattern, pairs, positions
from ofe_teach.fields._treatments import circumstances, levels, main_treatments, treatments
from ofe_teach.fields._trial import Trial

RULES = (
    DELAY := "flow delay",
    ZERO := "zero yield",
    REPEAT := "repeated position",
    OUTSIDE := "outside the boundary",
    SPIKE := "rate spike",
    TURN := "turn",
    HEADLAND := "headland",
    TWICE := "covered twice",
    RAMP := "start or end of pass",
    GLOBAL := "global outlier",
    EDGE := "field edge",
    STRADDLE := "header across rates",
    BOUNDARY := "rate boundary",
    LOCAL := "local outlier",
)
_STRAIGHT = 0.85  # A steady wander of 8° from the line falls below this.
_EDGE_METRES = 10.0
_BOUNDARY_METRES = 6.0
_SMALLEST_CELL = 5.0  # metres. Points on a finer grid than this are taken to be raw readings.


def clean(
    trial: Trial,
    *,
    edge: float | None = None,
    boundary: float | None = None,
    outlier_sd: float = 4.0,
    skip: Collection[str] = (),
    warn: bool = True,
) -> Trial:
    """Move doubtful points from ``data`` to ``dropped``, each with the first rule that it broke.

    Yields are compared only among like rates (within 15% of the range of rates), so that the
    response to the rate is not mistaken for an error. A point with no yield is left as it is.
    The combine's passes are found from the columns ``time``, ``heading``, ``width`` and ``pass``
    if there are any, and otherwise from the positions. These are the rules, in order;
    ``docs/own-field.md`` has their thresholds.

    - ``"flow delay"``: if the grain was weighed late, yields are moved back along their pass, and
      the points that are left without one are dropped.
    - ``"zero yield"``: zero or less.
    - ``"repeated position"``: the same place as an earlier point, to the centimetre.
    - ``"outside the boundary"``: outside ``trial.boundary``.
    - ``"rate spike"``: a negative rate, or one that its neighbours disagree with.
    - ``"turn"``, ``"headland"``: in a sharp turn, or on a pass across the ends of the others.
    - ``"covered twice"``: on ground that an earlier pass had cut.
    - ``"start or end of pass"``: where the combine was filling or emptying.
    - ``"global outlier"``: beyond the middle 90% of the yields by more than that middle's width.
    - ``"field edge"``: near ``trial.boundary``, or else the outline of the crop or of a hole in it.
    - ``"header across rates"``: partly in a plot with an unlike rate.
    - ``"rate boundary"``: near a jump in the rate from one point to the next.
    - ``"local outlier"``: far from the median of the nearest points.

    A rule that takes most of a treatment is named in ``doubts``; ``fields.ledger`` has every share.
    A ``machine``, ``date``, ``variety`` or covariate that cannot be told from the treatment is
    named in ``confounded``, and one that merely varies in ``covariates``.

    Parameters
    ----------
    edge, boundary
        The widths of those two margins in metres. By default they are 10 and 6, each halved until
        it takes at most a third of the points, and 0 for data that are already a grid of cells.
        A default margin spares a treatment that it would all but wipe out.
    outlier_sd
        How many robust standard deviations make a local outlier.
    skip
        The rules to leave out, such as ``["zero yield"]`` where the crop really failed.
    warn
        Give each new doubt as a notice. They are in ``doubts`` and ``confounded`` either way.

    Examples
    --------
    >>> from ofe_teach import simulate
    >>> raw = simulate.monitor_trial(300, 144)
    >>> tidy = clean(raw)
    >>> len(tidy.data) + len(tidy.dropped) == len(raw.data), tidy.dropped["reason"].nunique()
    (True, 8)
    """
    skip = [skip] if isinstance(skip, str) else skip
    _check(trial, edge, boundary, outlier_sd, skip)
    job = _Cleaning(trial, skip)
    position = job.position
    live = job.live
    pattern = pattern_of(trial.data[live & (job.crop_yield > 0)])
    if gridded := bool(pattern and pattern.regular and pattern.step >= _SMALLEST_CELL):
        job.notes.append("The points are already a grid of cells, so margins are 0 m unless given.")
        edge = edge or 0
        boundary = boundary or 0
    # Readings that happen to line up are much closer along a pass than across, unlike cells.
    logged = "time" in trial.data or "heading" in trial.data
    square = pattern and gridded and pattern.spacing < 1.8 * pattern.step
    cells = "row" in trial.data or (square and not logged)
    passes = None if cells else job.find_passes()

    if passes and DELAY not in skip:
        job.undo_delay(passes)
    crop_yield = job.crop_yield
    rate = trial.data["rate"].to_numpy()
    job.apply(ZERO, lambda: crop_yield[live] <= 0)
    job.apply(REPEAT, lambda: pd.Series(position[live].round(2)).duplicated().to_numpy())
    if trial.boundary is not None:
        job.apply(OUTSIDE, lambda: ~job.inside(0))
    job.apply(SPIKE, lambda: _rules.rate_spikes(position[live], rate[live], local=not gridded))
    sound_rate = live.copy()
    if passes:
        job.apply(TURN, lambda: passes.turning[passes.reading[live]])
        job.apply(HEADLAND, lambda: job.headlands(passes))
        job.apply(TWICE, lambda: job.covered_twice(passes))
        job.apply(RAMP, lambda: job.ramps(passes))
    job.apply(GLOBAL, lambda: _rules.global_outliers(crop_yield[live], job.level[live]))
    job.apply(EDGE, lambda: job.margin(EDGE, edge, lambda width: job.on_edge(pattern, width)))
    if passes:
        job.apply(STRADDLE, lambda: job.straddling(passes, sound_rate))
    job.apply(
        BOUNDARY,
        lambda: job.margin(BOUNDARY, boundary, lambda width: job.near_jump(sound_rate, width)),
    )
    job.apply(
        LOCAL,
        lambda: _rules.local_outliers(
            position[live], crop_yield[live], job.level[live], outlier_sd
        ),
    )
    if not cells:
        job.check_one_harvest(passes)
    tidy = job.result(passes)
    found = tidy.doubts[len(trial.doubts) :] + tidy.confounded[len(trial.confounded) :]
    for sentence in found if warn else ():
        notify(sentence, UserWarning)
    return tidy


class _Cleaning:
    """What has been dropped and said so far. A rule returns a mark for each ``live`` point."""

    def __init__(self, trial: Trial, skip: Collection[str]) -> None:
        self.trial = trial
        self.skip = skip
        self.position = positions(trial.data)
        self.crop_yield = trial.data["crop_yield"].to_numpy(copy=True)
        self.level = levels(trial.data)
        self.treatment = treatments(trial.data)
        self.main = main_treatments(self.treatment)
        earlier = positions(trial.dropped)[trial.dropped["crop_yield"].to_numpy(float) > 0]
        self.earlier = earlier[np.isfinite(earlier)]  # crop that was dropped before this cleaning
        self.reason = np.full(len(self.position), "", dtype=object)
        self.live = ~np.isnan(self.crop_yield)
        self.notes: list[str] = []
        self.doubts: list[str] = []
        self.named: set[str] = set()  # treatments whose losses a doubt has told

    def apply(self, rule: str, broken: Callable[[], np.ndarray]) -> None:
        if rule in self.skip:
            return
        found = broken()
        if found.all():
            raise ValueError(
                f"No yield is left after the rule {rule!r}. Check that the right columns were "
                f"read, narrow that rule, or pass skip=[{rule!r}]."
            )
        if rule in (REPEAT, TWICE) and found.mean() > 0.2:
            self.doubts.append(
                f"The ground was covered twice: the rule {rule!r} took {found.mean():.0%} of the "
                "points. If the file holds two harvests, read one at a time, or add them up."
            )
        elif len(lost := self.losses(found, 0.5)):
            self.doubts.append(
                f"The rule {rule!r} took most of the points at "
                f"{some(f'{name} ({share:.0%})' for name, share in lost.items())}, so less is "
                "known about that ground than its area suggests."
            )
            self.named.update(lost.index)
        self.reason[np.flatnonzero(self.live)[found]] = rule
        self.live[self.live] = ~found

    def losses(self, found: np.ndarray, limit: float) -> pd.Series:
        """The treatments that would lose over this share of their points, with their shares."""
        shares = pd.Series(found).groupby(self.treatment[self.live], observed=True).mean()
        return shares[(shares > limit) & shares.index.isin(self.main) & (len(self.main) > 1)]

    def readings(self, passes: Passes, values: np.ndarray) -> np.ndarray:
        """Each reading's mean over its live points."""
        return passes.mean(np.where(self.live, values, np.nan))

    def find_passes(self) -> Passes | None:
        passes = find_passes(self.trial.data)
        if passes is None:
            # A few points are plots or samples, but many came from a combine.
            (self.doubts if len(self.position) >= 200 else self.notes).append(
                "No passes could be traced, so any headlands, pass ends and overlaps are still in "
                "the data. An export with each point's time would show them."
            )
        else:
            self.notes.append(
                f"Passes are {passes.spacing:.1f} m apart, and the header is taken to be "
                f"{passes.width:.1f} m wide."
                + " Nothing shows which way they were driven, so no flow delay can be found."
                * (not passes.directed)
            )
            # The fourth power makes all four sides of a rectangle one direction.
            if abs(np.mean(passes.direction[~passes.turning] ** 4)) < _STRAIGHT:
                self.notes.append(
                    "The passes are curved, or run several ways, so straight cells and plots will "
                    "cross some of them."
                )
        return passes

    def undo_delay(self, passes: Passes) -> None:
        crop_yield = passes.mean(self.crop_yield)
        if not (lag := _machinery.flow_delay(passes, crop_yield, passes.mean(self.level))):
            return
        self.notes.append(f"Yields were moved back {lag * passes.step:.0f} m for the flow delay.")
        # The yields that belong to no ground go round to the points that get none, and are dropped.
        source = np.arange(len(crop_yield)) + lag
        wrapped = passes.first + (source - passes.first) % (passes.last - passes.first + 1)
        moved = crop_yield[wrapped][passes.reading]
        lost = ((wrapped != source) & ~passes.turning)[passes.reading] | np.isnan(moved)
        self.crop_yield = np.where(self.live & np.isfinite(moved), moved, self.crop_yield)
        self.apply(DELAY, lambda: lost[self.live])

    def inside(self, margin: float) -> np.ndarray:
        """Whether each point lies at least this far inside the boundary."""
        core = shapely.buffer(self.trial.boundary, -margin)
        shapely.prepare(core)
        return shapely.intersects_xy(core, pairs(self.position[self.live]))

    def headlands(self, passes: Passes) -> np.ndarray:
        found = _machinery.headlands(passes)[passes.reading[self.live]]
        if self.trial.boundary is not None:
            found &= ~self.inside(_machinery.HEADLAND_PASSES * passes.spacing)
        return found

    def covered_twice(self, passes: Passes) -> np.ndarray:
        crop_yield = self.readings(passes, self.crop_yield)
        return _machinery.covered_twice(passes, crop_yield)[passes.reading[self.live]]

    def check_one_harvest(self, passes: Passes | None) -> None:
        """Look for a second cut that lies between the passes of the first, or mixed with them."""
        values = (each[self.live] for each in (self.position, self.crop_yield, self.level))
        if passes and passes.width > 1.6 * passes.spacing:
            sign = f"a {passes.width:.1f} m header cut passes {passes.spacing:.1f} m apart"
        elif not self.trial.covariates and _rules.two_levels(*values):
            sign = "high and low yields lie side by side all over it, at one rate"
        else:
            return
        self.doubts.append(
            f"The ground may have been covered twice: {sign}. If the file holds two harvests, "
            "read one at a time. If not, check the monitors' settings and calibration."
        )

    def ramps(self, passes: Passes) -> np.ndarray:
        values = self.readings(passes, self.crop_yield), self.readings(passes, self.level)
        ends = passes.from_true_ends(self.earlier)
        if not passes.directed:
            ends = 2 * [np.minimum(*ends)]
        fill, empty = (_machinery.ramp(passes, metres, *values) for metres in ends)
        lengths = {"first": fill, "last": empty}
        if low := [f"the {end} {metres:.0f} m" for end, metres in lengths.items() if metres]:
            self.notes.append(f"Yields read low for {' and '.join(low)} of a pass.")
        return ((ends[0] < fill) | (ends[1] < empty))[passes.reading[self.live]]

    def straddling(self, passes: Passes, sound_rate: np.ndarray) -> np.ndarray:
        if self.trial.applied is not None:
            found = _machinery.straddling_on_map(passes, self.trial.data, self.trial.applied)
        else:
            level = passes.mean(np.where(sound_rate, self.level, np.nan))
            found, width = _machinery.straddling(passes, level)
            if found.any():
                self.notes.append(f"Plots seem {width:.0f} m wide, which the passes do not fit.")
            elif np.isfinite(width):
                self.doubts.append(
                    "The passes may not fit the plots. A header across two rates makes the "
                    "response look weaker than it is: give the as-applied map as applied=."
                )
            elif len(self.main) > 1:
                self.notes.append("With no as-applied map, the passes were taken to fit the plots.")
        found = found[passes.reading[self.live]]
        if found.mean() > 0.9:
            self.doubts.append(
                "The header spanned unlike rates on nearly every pass. Those passes were kept, so "
                "the response will look weaker than it is."
            )
            found[:] = False
        return found

    def margin(
        self, rule: str, given: float | None, within: Callable[[float], np.ndarray]
    ) -> np.ndarray:
        usual = _EDGE_METRES if rule == EDGE else _BOUNDARY_METRES
        for width in usual / 2 ** np.arange(3) if given is None else [given]:
            if width and ((found := within(width)).mean() <= 1 / 3 or given):
                self.notes.append(f"The {rule} margin is {width:g} m.")
                return found if given else self.sparing(rule, found)
        if given is None:
            self.notes.append(
                f"There is no {rule} margin: it would take over a third of the points."
            )
        return np.zeros(self.live.sum(), dtype=bool)

    def sparing(self, rule: str, found: np.ndarray) -> np.ndarray:
        if len(spared := self.losses(found, 0.9).index):
            self.doubts.append(
                f"Nearly all the points at {some(spared)} lie in the {rule} margin. They were "
                "kept, but their yield may owe something to where they lie."
            )
        return found & ~self.treatment[self.live].isin(list(spared))

    def on_edge(self, pattern: Pattern | None, width: float) -> np.ndarray:
        if self.trial.boundary is not None:
            return ~self.inside(width)
        if pattern is None:  # A single pass is all edge.
            return self.live[self.live]
        # Ground that had a crop is no edge, even if its points were of no use.
        bare = (self.crop_yield <= 0) & ~self.live
        crop = np.concatenate([self.position[~bare], self.earlier])
        return _rules.near_edge(self.position[self.live], crop, pattern.spacing, width)

    def near_jump(self, sound_rate: np.ndarray, width: float) -> np.ndarray:
        distance = _rules.distance_to_jump(self.position[sound_rate], self.level[sound_rate], width)
        return distance[self.live[sound_rate]] < width

    def check_what_is_left(self) -> None:
        left = pd.Series(self.reason == "").groupby(self.treatment, observed=True).mean()[self.main]
        if len(gone := left.index[left == 0]):
            self.doubts.append(f"No point is left at {some(gone)}, so nothing is known there.")
        if len(few := left.index[(left < 0.25) & ~left.index.isin([*gone, *self.named])]):
            self.doubts.append(f"Together the rules took over 75% of the points at {some(few)}.")

    def result(self, passes: Passes | None) -> Trial:
        self.check_what_is_left()
        data = self.trial.data.assign(crop_yield=self.crop_yield)
        if passes and passes.in_sections and "heading" not in data:
            # Once some of a header's points are gone, nothing else shows the lattice its way.
            data["heading"] = (90 - np.angle(passes.direction, deg=True))[passes.reading] % 360
        trial = replace(self.trial, data=data)
        kept = self.reason == ""
        covariates, confounded, uneven = circumstances(data[self.live], trial.covariates)
        # A machine's number is a label, not an amount.
        labels = {name: "str" for name in covariates if name not in trial.covariates}
        return replace(
            trial,
            data=data[kept].astype(labels),
            dropped=with_dropped(trial, self.reason),
            notes=(
                *trial.notes,
                *self.notes,
                f"Cleaning kept {kept.sum():,} of {len(kept):,} points.",
            ),
            doubts=tuple(dict.fromkeys([*trial.doubts, *self.doubts, *uneven])),
            confounded=tuple(dict.fromkeys([*trial.confounded, *confounded])),
            covariates=tuple(covariates),
        )


def with_dropped(trial: Trial, reason: np.ndarray) -> pd.DataFrame:
    """``trial.dropped``, followed by the points whose reason is not empty."""
    new = trial.data.filter(["x", "y", "crop_yield", "rate", "treatment", "time", "heading"])
    new = new.assign(reason=reason)[reason != ""]
    earlier = [trial.dropped] if len(trial.dropped) else []
    return pd.concat([*earlier, new.astype({"reason": "str"})], ignore_index=True)


def _check(
    trial: Trial, edge: object, boundary: object, outlier_sd: object, skip: Collection[str]
) -> None:
    check_has_yields(trial)
    for name, width in ("edge", edge), ("boundary", boundary):
        if width is not None:
            positive(width, f"{name}, a width in metres,", or_zero=True)
    if not (isinstance(outlier_sd, Real) and float(outlier_sd) > 0):
        raise ValueError(f"outlier_sd must be a positive number, not {outlier_sd!r}.")
    if not isinstance(skip, Collection) or not set(skip) <= set(RULES):
        raise ValueError(f"skip must list some of the rules {list(RULES)}, not {skip!r}.")
