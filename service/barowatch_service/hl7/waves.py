"""The waves of a message with their attributes and their bed, before any meaning is given to them."""

from dataclasses import dataclass, field

from barowatch_service.hl7.codes import CAPSULE
from barowatch_service.hl7.message import Hl7Error, Message, Segment, component

MAX_WAVES = 4096
_NEAREST_WAVES = 64  # how far back the owner of an attribute is sought

# Vendors disagree on the numbers, so the RefID comes first.
_ATTRIBUTES = {
    "MDC_ATTR_SAMP_RATE": "rate", "MDC_ATTR_SAMPLE_RATE": "rate", "68320": "rate",
    "MDC_ATTR_TIME_PD_SAMP": "period", "67981": "period",
    "MDC_ATTR_NU_MSMT_RES": "scale", "MDC_ATTR_SA_MSMT_RES": "scale", "67945": "scale",
    "MDC_ATTR_DATA_RANGE": "range", "68323": "range",
    "MDC_EVT_INOP": "invalid", "MDC_EVT_DATA_INVALID": "invalid", "MDC_EVT_DATA_MISSING": "invalid",
    "197376": "invalid", "197378": "invalid", "262196": "invalid", "196660": "invalid",
}  # fmt: skip
_ARRAY_TYPES = ("NA", "MA", "CD", "ED")
_NO_ORDER: Segment = [""] * 22


@dataclass(slots=True)
class Wave:
    row: Segment  # its OBX
    order: Segment  # the OBR above it
    attributes: dict[str, Segment] = field(default_factory=dict)
    invalid: list[str] = field(default_factory=list)  # raw numbers that mark a bad sample


@dataclass(slots=True)
class Visit:
    """What a message holds about one bed."""

    location: str
    patient: str
    waves: list[Wave] = field(default_factory=list)


def find_waves(message: Message, mapped_codes: frozenset[str]) -> list[Visit]:
    visits: dict[tuple[str, str], Visit] = {}
    patient = named = location = device = ""
    order = _NO_ORDER
    in_order: list[Wave] = []
    single: Wave | None = None  # a number, which a rate beneath it would reveal as a wave of one sample
    count = 0
    for row in message.segments():
        if row[0] == "PID":
            named = component(row[3])
            patient = named if order is _NO_ORDER else patient  # a later PID counts only with its own PV1
        elif row[0] == "PV1":
            patient, location, named = named, row[3], ""
        elif row[0] == "OBR":
            order, in_order, single = row, [], None
        elif row[0] == "OBX":
            device = device or row[18]
            number, _, rest = row[3].partition("^")
            kind = _ATTRIBUTES.get(rest.partition("^")[0].upper()) or _ATTRIBUTES.get(number)
            wave = None
            if kind in ("rate", "period") and single and row[4].startswith(single.row[4] + "."):
                wave, single = single, None
            elif not kind and (row[2] in _ARRAY_TYPES or _is_lone_sample(row, number, mapped_codes)):
                wave = Wave(row, order)
            elif not kind and row[2] == "NM":
                single = Wave(row, order)
            if wave:
                if (count := count + 1) > MAX_WAVES:
                    raise Hl7Error(f"a message can have at most {MAX_WAVES} waves")
                in_order.append(wave)
                place = _place(location, order, device), patient
                visits.setdefault(place, Visit(*place)).waves.append(wave)
            if kind:
                _attach(row, kind, in_order)
    return list(visits.values())


def _is_lone_sample(row: Segment, number: str, mapped_codes: frozenset[str]) -> bool:
    """Capsule's plain form types a block of one sample as a number."""
    return row[2] == "NM" and row[3] == number and (number in CAPSULE or number in mapped_codes)


def _place(location: str, order: Segment, device: str) -> str:
    """Unit, room and bed. Failing those, Capsule's OBR-10, or the monitor's serial number."""
    return "^".join(location.split("^")[:3]).rstrip('^" ') or order[10] or device.partition("^")[0]


def _attach(row: Segment, kind: str, waves: list[Wave]) -> None:
    for wave in waves[: -_NEAREST_WAVES - 1 : -1]:
        if row[4].startswith(wave.row[4] + ".") or row[4] == wave.row[4]:
            if kind == "invalid":
                wave.invalid.append(row[5])
            elif row[5]:
                wave.attributes[kind] = row
            return
