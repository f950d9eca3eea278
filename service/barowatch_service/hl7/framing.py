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
        self._faults: set[str] = set()
        self._discarding = False  # the rest of a frame that was too long

    @property
    def is_inside_frame(self) -> bool:
        return bool(self._open)

    def take_faults(self) -> set[str]:
        """What was wrong with the stream since this was last asked."""
        faults, self._faults = self._faults, set()
        return faults

    def feed(self, data: bytes) -> list[bytes]:
        messages: list[bytes] = []
        first, *later = data.split(START)
        self._take(first, messages)
        for piece in later:
            if self._open:
                self._faults.add("a message began before the one before it had ended")
            self._open, self._discarding = bytearray(), False
            self._take(piece, messages)
        return messages

    def _take(self, piece: bytes, messages: list[bytes]) -> None:
        if self._open is not None:
            body, ended, piece = piece.partition(END)
            self._open += body
            if ended or len(self._open) > self._limit:
                messages.append(bytes(self._open[: self._limit + 1]))
                self._open, self._discarding = None, not ended
        if piece.strip(b"\0\r\n ") and not self._discarding:
            self._faults.add("bytes outside an MLLP frame were skipped")
