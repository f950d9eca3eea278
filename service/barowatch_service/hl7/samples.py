"""From the text of a wave to physical values: numbers, marks of bad samples, scale and unit."""

import math
import re
import struct
from contextlib import suppress
from functools import lru_cache

import msgspec
import numpy as np
from numpy.typing import NDArray

from barowatch_service.hl7.message import Hl7Error, component
from barowatch_service.hl7.waves import Observation

Numbers = NDArray[np.float64]

_FAST = msgspec.json.Decoder(list[float])
_NUMBER = re.compile(r"[+-]?(\d+(\.\d*)?|\.\d+)([eE][+-]?\d+)?", re.ASCII)
_ABSENT = ("", '""', "nan")
_MDC_UNITS = {
    "266418": "mV", "MILLI_VOLT": "mV", "266419": "uV", "MICRO_VOLT": "uV", "266400": "V", "VOLT": "V",
    "266016": "mmHg", "MMHG": "mmHg", "265987": "kPa", "KILO_PASCAL": "kPa", "266048": "cmH2O",
    "CM_H2O": "cmH2O", "264960": "m/s", "M_PER_SEC": "m/s", "264978": "mm/s", "MILLI_M_PER_SEC": "mm/s",
    "CENTI_M_PER_SEC": "cm/s", "264320": "s", "SEC": "s", "264338": "ms", "MILLI_SEC": "ms",
    "262656": "", "DIMLESS": "", "1": "",
}  # fmt: skip
# A scale inside a UCUM unit: 10.mV/4096, mm[Hg]/16, 10*-3.mV
_SCALED_UNIT = re.compile(
    r"(?:10[*^](?P<power>[+-]?\d{1,2})\.|(?P<times>\d{1,12}(?:\.\d{1,12})?)[.*])?"
    r"(?P<unit>\D.*?)(?:\.(?P<by>\d{1,12}))?(?:/(?P<per>[1-9]\d{0,12}))?",
    re.ASCII,
)
_ANNOTATION = re.compile(r"/?\{[^{}]*\}")


def read_number(text: str, name: str) -> float:
    if _NUMBER.fullmatch(text := text.strip()) and math.isfinite(value := float(text)):
        return value
    raise Hl7Error(f"{name} is not a number")


def read_samples(wave: Observation, also_invalid: tuple[float, ...], limit: int) -> Numbers:
    """The raw numbers, with NaN for those that are absent or marked as bad."""
    text = wave.row[5]
    if "~" in text:
        if "^" in text:
            raise Hl7Error("OBX-5 is a table with several rows, not one run of samples")
        text = text.replace("~", "^")
    if len(text) >= limit and text.count("^") >= limit:
        raise Hl7Error(f"a wave can have at most {limit} samples")
    raw = _numbers(text)
    marks = [read_number(mark, "the mark of invalid samples") for mark in wave.invalid if mark]
    if len(marks := [*marks, *also_invalid]) == 1:
        raw[raw == marks[0]] = np.nan
    elif marks:
        raw[np.isin(raw, marks)] = np.nan
    if limits := wave.attributes.get("range"):
        low, high = component(limits[5], 1), component(limits[5], 2)
        if low and high:
            raw[(raw < read_number(low, "the range")) | (raw > read_number(high, "the range"))] = np.nan
    return raw


def stated_scale(wave: Observation) -> tuple[float | None, str]:
    """What one count is worth, and in which unit, as far as the message says."""
    factor, unit = read_unit(wave.row[6])
    if not (row := wave.attributes.get("scale")):
        return factor, unit
    if not (scale := read_number(row[5], "the scale")):
        raise Hl7Error("the scale is 0")
    own_factor, own_unit = read_unit(row[6])
    return (scale * (own_factor or 1), own_unit) if own_unit else (scale * (factor or 1), unit)


@lru_cache(maxsize=256)
def read_unit(field: str) -> tuple[float | None, str]:
    """The factor inside a unit, if there is one, and the bare unit. A mere count has the unit ''."""
    code, name = component(field, 1), component(field, 2)
    for key in (name.upper().removeprefix("MDC_DIM_").removeprefix("X_"), code):
        if key in _MDC_UNITS:
            return None, _MDC_UNITS[key]
    text = _ANNOTATION.sub("", (name if code.isdigit() else code) or name)[:40]
    if not (match := _SCALED_UNIT.fullmatch(text)) or match["unit"] == text:
        return None, text
    factor = 10.0 ** int(match["power"] or 0) * float(match["times"] or 1) * float(match["by"] or 1)
    return factor / float(match["per"] or 1), match["unit"]


def _numbers(text: str) -> Numbers:
    if "," not in text:  # most waves are valid JSON but for the separator, and that parser is the fastest
        with suppress(msgspec.DecodeError):
            values = _FAST.decode(f"[{text.replace('^', ',')}]")
            return np.frombuffer(bytearray(struct.pack(f"{len(values)}d", *values)))
    return np.array(
        [
            math.nan if item.strip().lower() in _ABSENT else read_number(item, f"sample {place}")
            for place, item in enumerate(text.split("^"), 1)
        ]
    )
