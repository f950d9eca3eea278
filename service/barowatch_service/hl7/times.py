"""HL7 time stamps to and from Unix seconds."""

import re
from datetime import UTC, datetime, timedelta, timezone, tzinfo
from functools import lru_cache

from barowatch_service.hl7.message import Hl7Error

# Some Mindray monitors leave out the dot before the milliseconds.
_STAMP = re.compile(r"(\d{14})(?:\.?(\d{1,9}))?(?:([+-])([01]\d):?([0-5]\d)|(Z))?", re.ASCII)
_OFFSET = re.compile(r"([+-])([01]\d):?([0-5]\d)$", re.ASCII)


def read_time(field: str, zone: tzinfo, now: float) -> float:
    """`zone` serves a stamp without an offset. In autumn's repeated hour, the reading nearer `now` wins."""
    first, second = _readings(field, zone)
    return first if abs(first - now) <= abs(second - now) else second


def zone_of(field: str) -> tzinfo | None:
    """The offset that a stamp states, if it does."""
    match = _OFFSET.search(field.partition("^")[0].strip())
    return _zone(*match.groups()) if match else None


def write_time(time: float) -> str:
    seconds, fraction = divmod(round(time * 10_000), 10_000)
    return f"{_written(seconds)}.{fraction:04d}+0000"


@lru_cache(maxsize=2)  # all the acknowledgements of a second share it
def _written(seconds: int) -> str:
    return f"{datetime.fromtimestamp(seconds, UTC):%Y%m%d%H%M%S}"


@lru_cache(maxsize=256)  # the waves of a message, and often the beds of a ward, share their stamps
def _readings(field: str, zone: tzinfo) -> tuple[float, float]:
    try:
        if not (match := _STAMP.fullmatch(field.partition("^")[0].strip())):
            raise ValueError
        digits, fraction, sign, hours, minutes, zulu = match.groups()
        moment = datetime.fromisoformat(f"{digits[:8]}T{digits[8:]}")
        moment = moment.replace(tzinfo=_zone(sign, hours, minutes) if sign else UTC if zulu else zone)
        part = float(f"0.{fraction or 0}")
        return moment.timestamp() + part, moment.replace(fold=1).timestamp() + part
    except (ValueError, OverflowError):
        raise Hl7Error("a time stamp is not a valid YYYYMMDDHHMMSS[.SSSS][+/-ZZZZ]") from None


@lru_cache(maxsize=64)
def _zone(sign: str, hours: str, minutes: str) -> tzinfo:
    offset = timedelta(hours=int(hours), minutes=int(minutes))
    return timezone(-offset if sign == "-" else offset)
