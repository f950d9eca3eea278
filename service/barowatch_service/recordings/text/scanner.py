"""The compiled pass over text. It reads plain numbers, and leaves every other cell for Python to judge."""

import math

import numpy as np
from numpy.typing import NDArray

from barowatch.arrays import Floats
from barowatch.compiled import inline_kernel, kernel

Bytes = NDArray[np.uint8]
Integers = NDArray[np.int64]

SURPLUS = -1  # as the place of an odd cell: a number beyond the last column

_END, _SPACE, _TAB, _QUOTE, _PLUS, _MINUS, _ZERO, _NINE, _SMALL_E, _CAPITAL_E = b'\n \t"+-09eE'
_MAX_MANTISSA = 10**17
_POWERS = 10.0 ** np.arange(64)


@kernel
def scan(
    text: Bytes, delimiter: int, decimal: int, places: Integers, values: Floats, filled: Bytes, odd: Integers
) -> int:
    """Put the number in column c of line n into `values[places[c], n]`, unless that place is negative.

    `filled[n]` becomes 1 if the line has anything in a cell. Each cell that is neither a plain number nor
    empty gets a row (line, place, first byte, stop) in `odd`; their count is returned.
    """
    at = line = odd_count = 0
    while at < len(text):
        column, surplus = 0, False
        while True:
            while text[at] == _SPACE or (text[at] == _TAB and delimiter != _TAB):
                at += 1
            first = at
            quoted = text[at] == _QUOTE
            value, at = _number(text, at + quoted, decimal)
            while quoted and text[at] != _QUOTE and text[at] != _END:
                value, at = math.nan, at + 1
            at += quoted and text[at] == _QUOTE
            while text[at] != delimiter and text[at] != _END:
                if text[at] != _SPACE:
                    value = math.nan
                at += 1
            if at > first + 2 * quoted:
                filled[line] = 1
                if column >= len(places):
                    surplus |= not math.isnan(value)
                elif places[column] >= 0 and math.isnan(value):
                    odd_count = _report(odd, odd_count, line, places[column], first, at)
                elif places[column] >= 0:
                    values[places[column], line] = value
            column, at = column + 1, at + 1
            if text[at - 1] == _END:
                break
        if surplus:
            odd_count = _report(odd, odd_count, line, SURPLUS, at, at)
        line += 1
    return odd_count


@inline_kernel
def _report(odd: Integers, count: int, line: int, place: int, first: int, stop: int) -> int:
    odd[count, 0], odd[count, 1], odd[count, 2], odd[count, 3] = line, place, first, stop
    return count + 1


@inline_kernel
def _number(text: Bytes, at: int, decimal: int) -> tuple[float, int]:
    """The number that begins here, or NaN, and where it stops."""
    sign = -1.0 if text[at] == _MINUS else 1.0
    at += text[at] == _MINUS or text[at] == _PLUS
    mantissa = digits = exponent = 0
    fraction = False
    while _ZERO <= text[at] <= _NINE or (text[at] == decimal and not fraction):
        if text[at] == decimal:
            fraction = True
        elif mantissa < _MAX_MANTISSA:
            mantissa, digits, exponent = (
                10 * mantissa + int(text[at]) - _ZERO,
                digits + 1,
                exponent - fraction,
            )
        else:
            exponent += not fraction
        at += 1
    if digits and (text[at] == _SMALL_E or text[at] == _CAPITAL_E):
        negative = text[at + 1] == _MINUS
        at += 1 + (negative or text[at + 1] == _PLUS)
        power = digits = 0
        while _ZERO <= text[at] <= _NINE and power < len(_POWERS):
            power, digits, at = 10 * power + int(text[at]) - _ZERO, digits + 1, at + 1
        exponent += -power if negative else power
    if not digits or abs(exponent) >= len(_POWERS):
        return math.nan, at
    return sign * (mantissa * _POWERS[exponent] if exponent >= 0 else mantissa / _POWERS[-exponent]), at
