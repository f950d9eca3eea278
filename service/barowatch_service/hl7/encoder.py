"""Blocks as an IHE PCD-01 waveform message, as a gateway would send them."""

import time
from collections.abc import Mapping, Sequence

import numpy as np

from barowatch import Block
from barowatch.arrays import Samples
from barowatch_service.hl7.codes import OWN_SYSTEM
from barowatch_service.hl7.message import escape, segment
from barowatch_service.hl7.times import write_time

APPLICATION = "BAROWATCH"
NULL = '""'
_PCD_01 = "IHE_PCD_001^IHE PCD^1.3.6.1.4.1.19376.1.6.1.1.1^ISO"
_CODES = {
    "ecg": "131328^MDC_ECG_ELEC_POTL^MDC",
    "abp": "150032^MDC_PRESS_BLD_ART^MDC",
    "resp": "151552^MDC_RESP^MDC",
    "icp": "153608^MDC_PRESS_INTRA_CRAN^MDC",
    "cbfv": f"cbfv^Cerebral blood flow velocity^{OWN_SYSTEM}",
}
_UCUM = {"mmHg": "mm[Hg]", "": "1"}


def encode_waves(
    bed: str,
    blocks: Sequence[Block],
    control_id: str,
    *,
    patient: str | None = None,
    resolutions: Mapping[str, float] | None = None,
) -> bytes:
    """One message, without its MLLP frame. Samples, rates and labels survive exactly.

    A signal that has an entry in `resolutions` is rounded to whole counts of it instead, as monitors do.
    """
    text = header("ORU^R01^ORU_R01", control_id, _PCD_01) + patient_and_bed(patient, f"^^{escape(bed)}")
    for number, block in enumerate(blocks, 1):
        text += _wave(number, block, escape(control_id), (resolutions or {}).get(block.signal))
    return text.encode()


def header(kind: str, control_id: str, profile: str, receiver: tuple[str, str] = ("", "")) -> str:
    return segment(
        "MSH",
        {
            2: "^~\\&", 3: APPLICATION, 5: escape(receiver[0]), 6: escape(receiver[1]),
            7: write_time(time.time()), 9: kind, 10: escape(control_id), 11: "P", 12: "2.6", 15: "AL",
            16: "NE", 18: "UNICODE UTF-8", 21: profile,
        },
    )  # fmt: skip


def patient_and_bed(patient: str | None, location: str) -> str:
    """PID-5 is required, so it holds the name type "unspecified" and no name."""
    identifier = f"{escape(patient)}^^^^PI" if patient else NULL
    return segment("PID", {3: identifier, 5: "^^^^^^U"}) + segment("PV1", {2: "I", 3: location})


def _wave(number: int, block: Block, control_id: str, resolution: float | None) -> str:
    place = f"1.1.{number}.1"
    unit = f"{_UCUM.get(block.unit, block.unit)}^^UCUM"
    code = f"{_CODES[block.signal]}^{block.signal}^{escape(block.label)}^{OWN_SYSTEM}"
    samples = _samples(block.values, resolution) or NULL
    order = {1: number, 3: f"{control_id}-{number}^{APPLICATION}", 4: "69121^MDC_OBS_WAVE_CTS^MDC"}
    return (
        segment("OBR", order | {7: write_time(block.start), 8: write_time(block.end)})
        + f"OBX|1|NA|{code}|{place}|{samples}|{unit}|||||R\r"
        + f"OBX|2|NM|68320^MDC_ATTR_SAMPLE_RATE^MDC|{place}.1|{block.rate!r}|264640^MDC_DIM_HZ^MDC|||||R\r"
        + f"OBX|3|NM|67945^MDC_ATTR_SA_MSMT_RES^MDC|{place}.2|{decimal(resolution or 1)}|{unit}|||||R\r"
    )


def decimal(value: float | np.float32) -> str:
    """The shortest digits that read back as the same number. HL7 allows no exponent."""
    return np.format_float_positional(value, trim="-")


def _samples(values: Samples, resolution: float | None) -> str:
    if resolution:
        counts = np.rint(values / np.float64(resolution)).tolist()
        return "^".join("" if count != count else str(int(count)) for count in counts)
    return "^".join(map(decimal, values)).replace("nan", "")
