"""The model of one heart: what it learns at the end of each interval, and expects of the next."""

import math

import numpy as np

from barowatch.arrays import Record, Records
from barowatch.beats import NORMAL
from barowatch.compiled import inner, pasted
from barowatch.pointprocess.change import CHANGE, beats_since_change, relearn, remember
from barowatch.pointprocess.dispersion import DISPERSION, observe_dispersion
from barowatch.pointprocess.distribution import quantile
from barowatch.pointprocess.filter import (
    FILTER,
    add_evidence,
    correct,
    drop_terms,
    fade,
    predict,
    refit,
    widen_prior,
)
from barowatch.pointprocess.fit import FIT, add_quantile
from barowatch.pointprocess.gains import GAINS
from barowatch.pointprocess.models import (
    FIRST,
    FIRST_PRODUCT,
    ORDER,
    RESP,
    RR,
    SBP,
    SERIES,
    TERMS,
    UNIVARIATE,
    fill_row,
    guessing_variance,
    joins_or_leaves,
    origin,
    push,
)
from barowatch.pointprocess.rate import MAX_INTERVAL_MS, RATE, add_interval, mean_interval
from barowatch.pointprocess.spectra import SPECTRA, observe_spectra

REFIT_BEATS = 8
SPREAD_BEATS = 8  # the first intervals only measure the dispersion, by which the later ones are weighted
PREDICTING_BEATS = 24  # from here the model's mean is shown
RESTART_S = 120.0  # with nothing to learn from for this long, the model starts afresh
SPECTRUM_BREAK_BEATS = 30  # the spectra do so sooner, for the first beats of AF will have got into them
ROBUST_SD = 3.0  # larger errors are given less weight
STRAY_SD, STRAY_SHARE = 5.0, 0.15  # an interval this far out, by both measures, is taken for ectopic
SHIFT_SD, SHIFT_SHARE, SHIFT_BEATS = 2.5, 0.04, 4  # so many in a row this far to one side are a new rate
PLAUSIBLE_SHARE = 0.3  # the model's mean is shown only this near to the plain mean

HEART = np.dtype(
    [
        ("model", "i8"),
        ("memory_s", "f8"),
        ("inputs", SERIES, (3,)),
        ("filter", FILTER),
        ("dispersion", DISPERSION),
        ("change", CHANGE),
        ("rate", RATE),
        ("spectra", SPECTRA),
        ("gains", GAINS),
        ("fit", FIT),
        ("learned", "i8"),  # intervals since the model started
        ("learned_at", "f8"),  # s
        ("refitted_at", "f8"),
        ("shifted", "i8"),  # intervals in a row that were far too long, or if negative too short
        ("shift", "f8"),  # the sum of their errors
        ("after_ectopic", "i8"),
        ("resp_from_pressure", "i8"),
        # The interval that is running:
        ("began", "f8"),  # s
        ("row", "f8", (TERMS,)),
        ("clean", "i8"),  # whether its row is fit to learn from
        ("mean", "f8"),  # ms
        ("last_mean", "f8"),  # ms: that of the interval before
        ("mean_variance", "f8"),  # ms²: how unsure the mean is
        ("noise", "f8"),  # ms²: the interval's variance about the true mean
        ("systole", "f8"),  # ms into the interval
        ("systolic_effect", "f8"),  # ms: the part of the mean that is not known until then
        ("plain_mean", "f8"),  # ms
        ("modelled", "i8"),  # whether the mean can be shown
    ]
)


def new_heart() -> Records:
    heart = np.zeros(1, HEART)
    heart["learned_at"], heart["plain_mean"] = -math.inf, math.nan
    return heart


@pasted
def take_beat(heart: Record, beat: Record, sinus: bool) -> None:
    if beat.time - heart.learned_at > RESTART_S:
        _restart(heart)
        heart.learned_at = heart.refitted_at = beat.time
    if (beat.time - heart.began) * 1000 > MAX_INTERVAL_MS:
        heart.rate.count = 0
    add_interval(heart.rate, float(beat.rr))
    heart.began = beat.time
    normal = _end_interval(heart, float(beat.nn) if sinus else math.nan)
    # An ectopic beat's pulse is weak, and the one after its pause strong.
    ectopic = beat.kind != NORMAL or not normal
    sbp = math.nan if ectopic or heart.after_ectopic or not sinus else float(beat.sbp)
    _take_inputs(heart, sbp, float(beat.resp))
    heart.after_ectopic, heart.resp_from_pressure = ectopic, beat.resp_from_pressure
    if heart.learned > SPREAD_BEATS and heart.learned % REFIT_BEATS == 0 and heart.learned_at == beat.time:
        _revise(heart)
    _begin_interval(heart, 1000.0 * beat.systolic_delay)


@pasted
def _restart(heart: Record) -> None:
    heart.learned = heart.shifted = 0
    heart.dispersion.count = heart.spectra.count = heart.spectra.crossed = heart.inputs[RR].count = 0.0
    fade(heart.filter, 0.0)
    _reopen(heart)


@inner
def _reopen(heart: Record) -> None:
    heart.change.count = 0
    for slot in range(len(heart.gains.significant)):
        heart.gains.significant[slot] = False
    widen_prior(heart.filter)
    refit(heart.filter, heart.inputs)


@pasted
def _end_interval(heart: Record, interval: float) -> bool:
    """Learn from a sinus interval, or pass over NaN. False if it strays so far that it cannot be one."""
    intervals = heart.inputs[RR]
    error, variance = interval - heart.mean, heart.noise + heart.mean_variance
    guess = heart.mean - intervals.baseline
    stray = False
    if math.isfinite(interval) and intervals.count:
        known = heart.learned >= SPREAD_BEATS
        stray = known and error**2 > max(STRAY_SD**2 * variance, (STRAY_SHARE * heart.mean) ** 2)
        if heart.clean and heart.learned >= PREDICTING_BEATS:
            add_quantile(heart.fit, quantile(interval, heart.mean, heart.mean**3 / variance))
        if heart.clean and not stray:
            _learn(heart, interval)
        if known and _has_shifted(heart, error, variance):
            intervals.baseline += heart.shift / SHIFT_BEATS
            heart.shifted = 0
            interval = math.nan
    seen = math.isfinite(interval) and not stray
    # A run of guesses, each made from the last, must die away.
    push(intervals, interval if seen else math.nan, guess if intervals.missing < 2 else 0.0)
    if intervals.missing <= 2:
        observe_spectra(heart.spectra, heart.inputs, 0.0 if seen else heart.noise)
    elif intervals.missing == SPECTRUM_BREAK_BEATS:
        heart.spectra.count = heart.spectra.crossed = 0.0
    return not stray


@pasted
def _learn(heart: Record, interval: float) -> None:
    error, variance = interval - heart.mean, heart.noise + heart.mean_variance
    share = 1.0  # of the squared error that is the heart's own, and not the model's ignorance
    if heart.learned >= SPREAD_BEATS:
        noise = heart.noise * max(1.0, error**2 / (ROBUST_SD**2 * variance))
        target = interval - origin(heart.inputs, heart.model)
        whole = noise + heart.mean_variance
        remember(heart.change, heart.row, heart.filter.coefficients, target, 1 / whole, error)
        add_evidence(heart.filter, heart.row, target, 1 / noise)
        correct(heart.filter, error, whole)
        share = heart.dispersion.value * heart.mean**3 / variance
    observe_dispersion(heart.dispersion, share * error**2 / (interval * heart.mean**2))
    heart.learned += 1
    heart.learned_at = heart.began


@inner
def _has_shifted(heart: Record, error: float, variance: float) -> bool:
    side = 1 if error > 0 else -1
    if heart.shifted * side <= 0:
        heart.shifted, heart.shift = 0, 0.0
    # The first errors of a run raise the variance, so the later ones are held only to their share.
    if abs(error) > SHIFT_SHARE * heart.mean and (heart.shifted or error**2 > SHIFT_SD**2 * variance):
        heart.shifted += side
        heart.shift += error
    else:
        heart.shifted = 0
    return bool(abs(heart.shifted) >= SHIFT_BEATS)


@pasted
def _take_inputs(heart: Record, sbp: float, resp: float) -> None:
    heart.inputs[RR].used = True
    if heart.model == UNIVARIATE:
        return
    for which in range(SBP, RESP + 1):
        push(heart.inputs[which], sbp if which == SBP else resp, 0.0)
        if not joins_or_leaves(heart.inputs, which):
            continue
        if heart.inputs[which].used:
            fade(heart.filter, 0.0)  # so far the other terms have stood in for this input
            heart.spectra.crossed = 0.0
        drop_terms(heart.filter, FIRST[which], ORDER[which])
        drop_terms(heart.filter, FIRST_PRODUCT, TERMS - FIRST_PRODUCT)
        _reopen(heart)


@pasted
def _revise(heart: Record) -> None:
    fade(heart.filter, math.exp(min(heart.refitted_at - heart.began, 0.0) / heart.memory_s))
    heart.refitted_at = heart.began
    beats = beats_since_change(heart.change)
    if beats:
        relearn(heart.change, heart.filter, beats)
    refit(heart.filter, heart.inputs)


@pasted
def _begin_interval(heart: Record, systole: float) -> None:
    intervals, coefficients = heart.inputs[RR], heart.filter.coefficients
    heart.last_mean = heart.mean if heart.modelled else heart.plain_mean
    heart.clean = fill_row(heart.inputs, heart.model, heart.row)
    offset, heart.mean_variance = predict(heart.filter, heart.row)
    mean = origin(heart.inputs, heart.model) + offset
    heart.mean = min(max(mean, intervals.baseline / 2), 2 * intervals.baseline)
    heart.noise = heart.dispersion.value * heart.mean**3 + guessing_variance(heart.inputs, coefficients)
    heart.systole = systole
    heart.systolic_effect = coefficients[FIRST[SBP]] * (heart.inputs[SBP].lags[0] - heart.inputs[SBP].lags[1])
    heart.plain_mean = mean_interval(heart.rate)
    heart.modelled = (
        heart.learned >= PREDICTING_BEATS
        and intervals.missing <= 2
        and heart.last_mean > 0
        and abs(heart.mean - heart.plain_mean) < PLAUSIBLE_SHARE * heart.plain_mean
    )
