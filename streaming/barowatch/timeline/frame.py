"""One second of every channel, resampled onto the common grid."""

from dataclasses import dataclass

from barowatch.arrays import Samples

RATE_HZ = 250  # of the grid: holds the band of a QRS complex, and keeps pacing spikes narrow
LOOKAHEAD_TICKS = 15  # interpolation needs 60 ms of later samples, so a frame ends that early


@dataclass(slots=True, frozen=True)
class Source:
    """Where a row of the frame comes from."""

    signal: str
    label: str
    rate: float  # Hz, as first sent
    calibrated: bool  # False for a pressure of unknown scale, which may time beats and nothing more


@dataclass(slots=True)
class Frame:
    """Each array is C-contiguous, with a row for each channel of its signal and `RATE_HZ` columns.

    Values are in mV, mmHg or cm/s, and NaN where missing. A row keeps its place for the whole stay; new rows
    are added only between frames. The arrays are written over by the next frame.
    """

    tick: int  # of column 0; its time on the bed's time line is tick / RATE_HZ seconds
    sources: dict[str, list[Source]]  # by signal, in the order of the rows
    ecg: Samples
    abp: Samples
    resp: Samples
    icp: Samples
    cbfv: Samples
