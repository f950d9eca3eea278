"""Segments, fields and escapes. Only what is asked for is split, since most of a message is samples."""

import re
from contextlib import suppress

STANDARD_DELIMITERS = "|^~\\&"
MAX_SEGMENTS = 20_000
_ESCAPED = dict(zip("FSRETP", STANDARD_DELIMITERS + "#", strict=True))
_ESCAPE_SEQUENCE = re.compile(r"\\([FSRETP]|X(?:[0-9A-Fa-f]{2})+)\\")
_ESCAPES = str.maketrans(
    {chr(code): f"\\X{code:02X}\\" for code in (*range(32), 127)}
    | {_ESCAPED[letter]: f"\\{letter}\\" for letter in "FSRET"}
)
_FIELDS_READ = 22  # no later field of any segment is used
_BLANKS = [""] * _FIELDS_READ
_LATER_HEADER = re.compile(rb"[\r\n](?=MSH[^\w\s])")
_PREAMBLE = b"\xef\xbb\xbf \t\r\n\0"
_ISO_8859 = re.compile(r"8859/([1-9]|15)")

Segment = list[str]  # item n is field n, still escaped


class Hl7Error(ValueError):
    """Something in a message cannot be used. The text names the cause, and never quotes the patient."""


class Message:
    def __init__(self, data: bytes) -> None:
        text = _decode(data.lstrip(_PREAMBLE))
        if not text:
            raise Hl7Error("the message is empty")
        if not text.startswith("MSH") or len(text) < 8:
            raise Hl7Error("not an HL7 v2 message: it does not begin with an MSH segment")
        if text[3:8] != STANDARD_DELIMITERS:
            text = _with_standard_delimiters(text)
        header, *self._lines = text.replace("\n", "\r").split("\r", 2 * MAX_SEGMENTS)
        self.header: Segment = ["MSH", "|", *_fields(header)[1:]]

    @property
    def control_id(self) -> str:
        return self.header[10]

    @property
    def sender(self) -> str:
        """The sending application, with its device id if it gives one."""
        return " ".join(filter(None, (component(self.header[3], n) for n in (1, 2))))[:80]

    @property
    def type(self) -> str:
        return f"{component(self.header[9], 1)}^{component(self.header[9], 2)}".upper().rstrip("^")

    def segments(self) -> list[Segment]:
        """All but the header."""
        segments = [_fields(line.strip()) for line in self._lines if line]
        if len(segments) > MAX_SEGMENTS or len(self._lines) == 2 * MAX_SEGMENTS:
            raise Hl7Error(f"a message can have at most {MAX_SEGMENTS} segments")
        return segments


def split_messages(data: bytes) -> list[bytes]:
    """The messages of a batch, or of a frame into which several were put."""
    if data.find(b"MSH", 4) < 0:
        return [data]
    first, *later = _LATER_HEADER.split(data)
    return [first, *later] if not later or first.lstrip(_PREAMBLE).startswith(b"MSH") else later


def component(field: str, number: int = 1) -> str:
    """The text of one component of a field's first repetition. HL7's null is empty text."""
    parts = field.partition("~")[0].split("^", number)
    text = parts[number - 1].partition("&")[0].strip() if len(parts) >= number else ""
    return "" if text == '""' else unescape(text)


def unescape(text: str) -> str:
    return _ESCAPE_SEQUENCE.sub(_unescaped, text) if "\\" in text else text


def escape(text: str) -> str:
    """Text that stays text in any field."""
    return text.translate(_ESCAPES)


def segment(name: str, fields: dict[int, object]) -> str:
    """A segment with its final CR, from fields by number, which must be escaped already."""
    first = 2 if name == "MSH" else 1
    return "|".join([name, *(str(fields.get(n, "")) for n in range(first, max(fields) + 1))]) + "\r"


def _fields(line: str) -> Segment:
    fields = line.split("|", _FIELDS_READ)
    return fields + _BLANKS[len(fields) :]


def _unescaped(match: re.Match[str]) -> str:
    return _ESCAPED.get(match[1]) or _decode(bytes.fromhex(match[1][1:]))


def _decode(data: bytes) -> str:
    """UTF-8 where it is valid, whatever MSH-18 says: samples are never lost over an accent."""
    with suppress(UnicodeDecodeError):
        return data.decode()
    declared = _ISO_8859.search(data[:1000].splitlines()[0].decode("latin-1"))
    return data.decode(f"iso8859-{declared[1] if declared else 1}", "replace")


def _with_standard_delimiters(text: str) -> str:
    theirs = text[3:8]
    if len(set(theirs)) < len(theirs) or any(mark.isalnum() or mark.isspace() for mark in theirs):
        raise Hl7Error("MSH-1 and MSH-2 must be five different delimiters, such as |^~\\&")
    body, mark = text[8:], theirs[3]
    for letter, delimiter in zip("FSRET", theirs, strict=True):
        body = body.replace(mark + letter + mark, f"{mark}X{delimiter.encode().hex()}{mark}")
    table = {ord(ours): escape(ours) for ours in STANDARD_DELIMITERS}
    table.update(zip(map(ord, theirs), STANDARD_DELIMITERS, strict=True))
    return "MSH" + STANDARD_DELIMITERS + body.translate(table)
