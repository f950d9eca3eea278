"""MLLP, the envelope of HL7 on a TCP connection."""

START, END = b"\x0b", b"\x1c"


def frame(message: bytes) -> bytes:
    return START + message + END + b"\r"


class Deframer:
    """Finds the messages in a stream, however it is cut. Whatever lies between frames is skipped.

    A frame over `limit` bytes comes out at once, cut to `limit + 1`, so that it can be refused by its id.
    """

    def __init__(self, limit: int) -> None:
        self._limit = limit
        self._open: bytearray | None = None
        self.unfinished = 0  # frames that were abandoned for a new one
        self.skipped_bytes = 0  # outside frames, blanks and NULs aside

    def feed(self, data: bytes) -> list[bytes]:
        messages: list[bytes] = []
        first, *later = data.split(START)
        self._take(first, messages)
        for piece in later:
            self.unfinished += bool(self._open)
            self._open = bytearray()
            self._take(piece, messages)
        return messages

    def _take(self, piece: bytes, messages: list[bytes]) -> None:
        if self._open is not None:
            body, ended, piece = piece.partition(END)
            self._open += body
            if ended or len(self._open) > self._limit:
                messages.append(bytes(self._open[: self._limit + 1]))
                self._open = None
        self.skipped_bytes += len(piece.translate(None, b"\0\r\n "))
