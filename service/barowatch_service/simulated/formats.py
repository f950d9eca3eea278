"""Writers of WFDB, EDF and CSV that take a recording in pieces; the libraries want all of it in memory."""

import re
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from barowatch import Block
from barowatch.arrays import Samples

_COUNTS_PER_UNIT = {"ecg": 2000, "abp": 100, "resp": 2000, "icp": 100, "cbfv": 100}
_FULL_SCALE = 32_000  # a round number of each unit, which fits EDF's eight characters
_WFDB_MISSING = -32_768
_WFDB_NAME = re.compile(r"[-\w]+", re.ASCII)


@dataclass(frozen=True)
class Layout:
    """Channels of one whole-numbered rate, for a whole number of seconds."""

    channels: list[Block]  # an example of each
    rate: int
    seconds: int
    comment: str

    def counts(self, piece: Samples, missing: int) -> NDArray[np.int16]:
        scaled = piece * [_COUNTS_PER_UNIT[channel.signal] for channel in self.channels]
        clipped = np.clip(np.rint(scaled), -_FULL_SCALE, _FULL_SCALE)
        return np.where(np.isnan(clipped), missing, clipped).astype("<i2")


# Each piece is whole seconds, with a row for each time and a column for each channel.
Writer = Callable[[Path, Layout, Iterable[Samples]], None]


def choose(path: Path) -> tuple[Path, Writer]:
    """The file that stands for the recording, and its writer. Raises ValueError if the name suits none."""
    suffix = path.suffix.lower()
    if suffix in (".edf", ".csv"):
        return path, _write_edf if suffix == ".edf" else _write_csv
    if suffix not in ("", ".hea", ".dat"):
        raise ValueError(f"cannot write {suffix} files; end the name in .hea (WFDB), .edf or .csv")
    if not _WFDB_NAME.fullmatch(path.stem):
        raise ValueError("the name of a WFDB record may hold only A-Z, a-z, digits, - and _")
    return path.with_suffix(".hea"), _write_wfdb


def _write_wfdb(path: Path, layout: Layout, pieces: Iterable[Samples]) -> None:
    samples = path.with_suffix(".dat")
    firsts, sums = None, np.zeros(len(layout.channels), np.int64)
    with samples.open("wb") as file:
        for piece in pieces:
            counts = layout.counts(piece, _WFDB_MISSING)
            file.write(counts.tobytes())
            firsts, sums = counts[0] if firsts is None else firsts, sums + counts.sum(axis=0)
    assert firsts is not None
    lines = [f"{path.stem} {len(layout.channels)} {layout.rate} {layout.rate * layout.seconds}"]
    for channel, first, checksum in zip(layout.channels, firsts, sums.astype(np.int16), strict=True):
        gain = f"{_COUNTS_PER_UNIT[channel.signal]}/{channel.unit or 'NU'}"
        lines.append(f"{samples.name} 16 {gain} 16 0 {first} {checksum} 0 {channel.label}")
    path.write_text("\n".join([*lines, f"# {layout.comment}", ""]), encoding="ascii")


def _write_edf(path: Path, layout: Layout, pieces: Iterable[Samples]) -> None:
    """EDF has no mark for a missing sample, so a lost signal is a flat line at zero."""
    channels, count = layout.channels, len(layout.channels)
    limits = [_FULL_SCALE // _COUNTS_PER_UNIT[channel.signal] for channel in channels]
    fields: list[tuple[int, Iterable[object]]] = [
        (8, [0]),
        (80, ["X X X X", layout.comment]),  # the patient and the recording
        (8, ["01.01.85", "00.00.00", 256 * (count + 1)]),  # the date that stands for none; the header's size
        (44, [""]),
        (8, [layout.seconds, 1]),  # records, and seconds in each
        (4, [count]),
        (16, map(_name, channels)),
        (80, [""] * count),  # transducers
        (8, [channel.unit for channel in channels]),
        (8, [-limit for limit in limits] + limits + [-_FULL_SCALE] * count + [_FULL_SCALE] * count),
        (80, [""] * count),  # filters
        (8, [layout.rate] * count),
        (32, [""] * count),
    ]
    with path.open("wb") as file:
        file.write(
            "".join(f"{value!s:{size}.{size}}" for size, values in fields for value in values).encode()
        )
        for piece in pieces:
            file.write(layout.counts(piece, 0).reshape(-1, layout.rate, count).transpose(0, 2, 1).tobytes())


def _write_csv(path: Path, layout: Layout, pieces: Iterable[Samples]) -> None:
    names = [f"{_name(channel)} ({channel.unit})".removesuffix(" ()") for channel in layout.channels]
    decimals = 3 if 1000 % layout.rate == 0 else 6
    row, written = f"%.{decimals}f" + ",%.3f" * len(names) + "\n", 0
    with path.open("w", encoding="ascii") as file:
        file.write(",".join(["time (s)", *names]) + "\n")
        for piece in pieces:
            table = np.column_stack([(written + np.arange(len(piece))) / layout.rate, piece])
            file.write((row * len(table) % tuple(table.ravel().tolist())).replace("nan", ""))
            written += len(piece)


def _name(channel: Block) -> str:
    return f"ECG {channel.label}" if channel.signal == "ecg" else channel.label
