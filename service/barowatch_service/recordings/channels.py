"""Choosing the tracks of a file that the engine gets, and settling their units."""

from collections import Counter
from collections.abc import Mapping, Sequence
from typing import NamedTuple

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
from barowatch_service.recordings.errors import RecordingError
from barowatch_service.recordings.names import VAGUE, recognise, same_name
from barowatch_service.recordings.options import ReadOptions
from barowatch_service.recordings.source import Track

IGNORE = "ignore"


class Channel(NamedTuple):
    signal: str
    label: str
    unit: str
    rate: float


class Choice(NamedTuple):
    channels: dict[int, Channel]  # by the number of the track
    ignored: list[tuple[str, str]]  # name and reason


def choose(tracks: Sequence[Track], options: ReadOptions) -> Choice:
    signals = [_given(options.channels, track.name) or recognise(track.name) for track in tracks]
    channels: dict[int, Channel] = {}
    ignored: list[tuple[str, str]] = []
    for number, (track, signal) in enumerate(zip(tracks, signals, strict=True)):
        if signal == VAGUE:
            signal = "abp"
        try:
            channels[number] = _channel(track, signal, options, list(channels.values()))
        except RecordingError as reason:
            ignored.append((track.name, str(reason)))
    if not channels:
        found = "; ".join(f"{name!r:.60}: {reason}" for name, reason in ignored[:20]) or "it has none"
        raise RecordingError(f"no channel to analyse ({found}). Name one with --channel NAME=SIGNAL")
    return Choice(channels, ignored)


def _channel(track: Track, signal: str | None, options: ReadOptions, taken: list[Channel]) -> Channel:
    if signal is None:
        raise RecordingError("not recognised")
    if signal == IGNORE or (options.signals and signal not in options.signals):
        raise RecordingError("not asked for")
    if not MIN_RATE_HZ[signal] <= track.rate <= MAX_RATE_HZ:
        limits = f"{MIN_RATE_HZ[signal]:g} to {MAX_RATE_HZ:g} Hz"
        raise RecordingError(f"{signal} must be sampled at {limits}, not {track.rate:g} Hz")
    if Counter(channel.signal for channel in taken)[signal] == MAX_CHANNELS[signal]:
        raise RecordingError(f"only {MAX_CHANNELS[signal]} {signal} channels can be used")
    unit = _given(options.units, track.name) or options.units.get(signal) or track.unit or UNITS[signal]
    try:
        unit_factor(signal, unit)
    except BlockError as error:
        if signal != "abp":
            raise RecordingError(f"{error}, with --unit") from error
        unit = UNCALIBRATED
    return Channel(signal, _label(track.name, taken), unit, track.rate)


def _label(name: str, taken: list[Channel]) -> str:
    label = name[: MAX_LABEL_CHARACTERS - 4]
    return f"{label} #{len(taken) + 1}" if any(channel.label == label for channel in taken) else label


def _given(option: Mapping[str, str], name: str) -> str | None:
    return next((value for key, value in option.items() if same_name(key, name)), None)
