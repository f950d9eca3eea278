"""Choosing the tracks of a file that the engine gets, and settling their units."""

import re
from collections.abc import Iterator, Sequence
from itertools import chain
from typing import NamedTuple

import numpy as np

from barowatch import BlockError
from barowatch.timeline.block import (
    MAX_CHANNELS,
    MAX_LABEL_CHARACTERS,
    MAX_RATE_HZ,
    MIN_RATE_HZ,
    UNCALIBRATED,
    UNITS,
    unit_factor,
)
from barowatch_service.recordings.errors import RecordingError, quoted
from barowatch_service.recordings.names import VAGUE, given_for, recognise
from barowatch_service.recordings.options import BEAT_COLUMNS, ReadOptions
from barowatch_service.recordings.source import Source, Track

# A channel without a unit is taken to be in the usual one only if its size is one that living people have.
# That is its span for an ECG, and its median for the others.
_USUAL_SIZE = {"ecg": (0.02, 30.0), "abp": (20.0, 250.0), "icp": (-20.0, 150.0), "cbfv": (3.0, 300.0)}
_SPELLED_OUT = {"millivolt": "mV", "microvolt": "uV", "volt": "V", "cms": "cm/s", "cms1": "cm/s"}


class Channel(NamedTuple):
    signal: str
    label: str
    unit: str
    rate: float


class Ignored(NamedTuple):
    name: str
    reason: str


def choose(source: Source, options: ReadOptions) -> tuple[dict[int, Channel], list[Ignored]]:
    """The channels to use, by the number of their track, and the tracks left over."""
    signals = [
        track.signal or given_for(track.name, options.channels) or recognise(track.name)
        for track in source.tracks
    ]
    channels: dict[int, Channel] = {}
    ignored = [Ignored(*each) for each in source.unusable]
    for number, (track, signal) in enumerate(zip(source.tracks, signals, strict=True)):
        taken = list(channels.values())
        if signal == VAGUE and "abp" in signals:
            ignored.append(Ignored(track.name, "another channel is named as the arterial pressure"))
        elif reason := _objection(track, signal := "abp" if signal == VAGUE else signal, options, taken):
            ignored.append(Ignored(track.name, reason))
            if signal in (options.signals or UNITS):
                source.notes.append(f"{quoted(track.name)} was left out: {reason}")
        elif signal:
            unit = _unit(source, number, signal, options)
            channels[number] = Channel(signal, _label(track.name, taken), unit, track.rate)
    if not channels:
        raise nothing_to_analyse(ignored)
    if not any(track.signal for track in source.tracks):
        source.notes.extend(
            _unmatched(
                options, [track.name for track in source.tracks] + [name for name, _ in source.unusable]
            )
        )
    return channels, ignored


def nothing_to_analyse(ignored: Sequence[tuple[str, str]]) -> RecordingError:
    found = "; ".join(f"{quoted(name)}: {reason}" for name, reason in ignored[:20]) or "there are none"
    return RecordingError(f"no channel to analyse ({found}). Name one with --channel NAME=SIGNAL")


def _objection(track: Track, signal: str | None, options: ReadOptions, taken: list[Channel]) -> str | None:
    if signal is None:
        return "not recognised"
    if signal not in (options.signals or UNITS):
        return "not asked for"
    if not MIN_RATE_HZ[signal] <= track.rate <= MAX_RATE_HZ:
        return f"{signal} needs {MIN_RATE_HZ[signal]:g} to {MAX_RATE_HZ:g} Hz, and it has {track.rate:g} Hz"
    if sum(channel.signal == signal for channel in taken) == MAX_CHANNELS[signal]:
        return f"only {MAX_CHANNELS[signal]} {signal} channels can be used"
    return None


def _unit(source: Source, number: int, signal: str, options: ReadOptions) -> str:
    name, unit, _, fixed = source.tracks[number]
    told = None if fixed else given_for(name, options.units) or given_for(signal, options.units)
    unit = told or unit
    unit = _SPELLED_OUT.get(re.sub(r"\W|(?<=t)s$", "", unit.lower()), unit)
    if not unit and (signal == "resp" or _has_usual_size(source, number, signal)):
        return UNITS[signal]
    try:
        unit_factor(signal, unit)
    except BlockError as error:
        fault = str(error) if unit else f"it has no unit, and its values do not look like {UNITS[signal]}"
        advice = f"give its unit with --unit {quoted(f'{name}=UNIT')}"
        if signal != "abp" or told:
            raise RecordingError(f"channel {quoted(name)}: {fault}; {advice}") from error
        fault = f"is in {quoted(unit)}" if unit else "has no unit and does not look like mmHg"
        source.notes.append(f"{quoted(name)} {fault}, so it only times beats; if it is calibrated, {advice}")
        return UNCALIBRATED
    return unit


def _has_usual_size(source: Source, number: int, signal: str) -> bool:
    """A channel that is too small may be merely unplugged, so it gets until the end of the file."""
    (least, most), dead = _USUAL_SIZE[signal], True
    for piece in chain.from_iterable(source.read([number])):
        values = piece.values[np.isfinite(piece.values)]
        if len(values) and np.ptp(values):
            size = np.ptp(np.percentile(values, [0.1, 99.9])) if signal == "ecg" else np.median(values)
            if size >= least:
                return bool(size <= most)
            dead = False
    return dead


def _unmatched(options: ReadOptions, names: Sequence[str]) -> Iterator[str]:
    for option, given in (("--channel", options.channels), ("--unit", options.units)):
        for key in given.keys() - {*UNITS, *BEAT_COLUMNS}:
            if not any(given_for(name, {key: key}) for name in names):
                yield f"{option} names {quoted(key)}, and there is no such channel"


def _label(name: str, taken: list[Channel]) -> str:
    label = name[: MAX_LABEL_CHARACTERS - 4]
    return f"{label} #{len(taken) + 1}" if any(channel.label == label for channel in taken) else label
