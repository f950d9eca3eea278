"""The messages in a file, as captured from the wire or saved from a log or an editor."""

import codecs
import re

from barowatch_service.hl7.framing import END, START
from barowatch_service.hl7.message import split_messages

_WIDE_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32", codecs.BOM_UTF32_BE: "utf-32", codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16", b"M\0S\0": "utf-16-le", b"\0M\0S": "utf-16-be",
}  # fmt: skip
# Control characters as logs spell them. A literal \r counts only before the name of a segment.
_BREAKS = re.compile(
    rb"[\0\x1a"
    + START
    + END
    + rb"]|\xef\xbb\xbf|<(?:VT|SB|FS|EB|CR|LF|0x0[BDA]|0x1C)>|\\r(?:\\n)?(?=\w{3}\||$)",
    re.MULTILINE,
)
_BEFORE_HEADER = re.compile(rb"[^\r\n|]{1,200}(?=MSH\|\^~)")  # indentation, or the prefix of a log line


def captured_messages(data: bytes) -> list[bytes]:
    for mark, encoding in _WIDE_MARKS.items():
        if data.startswith(mark):
            data = data.decode(encoding, "replace").encode()
            break
    lines = _BREAKS.sub(b"\r", data).splitlines()
    text = b"\r".join(
        line[match.end() :] if (match := _BEFORE_HEADER.match(line)) else line for line in lines
    )
    return split_messages(text)
