"""Acknowledgements by the rules of HL7 v2 chapter 2, written and read."""

import secrets
import time
from enum import Enum
from typing import Literal

from barowatch_service.hl7.encoder import APPLICATION
from barowatch_service.hl7.message import Hl7Error, Message, component, escape, segment
from barowatch_service.hl7.times import write_time

Policy = Literal["auto", "always", "never"]
MAX_ACK_BYTES = 65_536
_POSITIVE = ("AA", "CA")


class Outcome(Enum):
    """The accept code, the application code and the error condition (HL7 table 0357)."""

    TAKEN = ("CA", "AA", "")
    FAULTY = ("CE", "AE", "102^Data type error")
    UNREADABLE = ("CR", "AR", "100^Segment sequence error")
    WRONG_TYPE = ("CR", "AR", "200^Unsupported message type")
    WRONG_PROCESSING_ID = ("CR", "AR", "202^Unsupported processing id")
    WRONG_VERSION = ("CR", "AR", "203^Unsupported version id")
    NOT_STORED = ("CE", "AR", "207^Application internal error")


class RejectionError(Hl7Error):
    """A message is of a kind that is not taken at all."""

    def __init__(self, outcome: Outcome, reason: str) -> None:
        super().__init__(reason)
        self.outcome = outcome


class RefusalError(Hl7Error):
    """The receiver answered, and did not take the message."""

    def __init__(self, code: str, reason: str, may_pass: bool) -> None:
        super().__init__(f"the receiver answered {code}" + (f": {reason}" if reason else ""))
        self.may_pass = may_pass  # the fault is the receiver's, so the same message may be taken later


def acknowledge(message: Message | None, outcome: Outcome, reason: str, policy: Policy) -> list[bytes]:
    """The replies that are due: none, one, or an accept and then an application acknowledgement."""
    theirs = message.header if message else [""] * 17
    return [_reply(theirs, code, outcome, reason) for code in reply_codes(message, outcome, policy)]


def check_acknowledgement(reply: bytes, control_id: str) -> bool:
    """True if the reply accepts this message, False if it concerns another. Anything else raises."""
    segments = {fields[0]: fields for fields in Message(reply).segments()}
    if (answer := segments.get("MSA")) is None or component(answer[2]) != control_id:
        return False
    if (code := component(answer[1])[:2]) in _POSITIVE:
        return True
    error = segments.get("ERR", [""] * 9)
    reason = component(answer[3]) or component(error[8]) or component(error[3], 2)
    raise RefusalError(code, reason[:300], may_pass=component(error[3]) == "207")


def reply_codes(message: Message | None, outcome: Outcome, policy: Policy) -> list[str]:
    accept_code, application_code, _ = outcome.value
    accept, application = (message.header[n].strip('" ').upper() if message else "" for n in (15, 16))
    if policy == "never" or (message and message.header[9].startswith("ACK")):
        return []
    if (
        policy == "always" and outcome is not Outcome.NOT_STORED
    ):  # what a resend could save is never waved off
        return ["AA"]
    if policy == "always" or not (accept or application):
        return [application_code]
    unwanted = ("", "NE", "ER" if outcome is Outcome.TAKEN else "SU")
    codes = [] if accept in unwanted else [accept_code]
    # A message that is not accepted never reaches the application, which then has nothing to add.
    if application not in unwanted and (outcome is Outcome.TAKEN or not codes):
        codes.append(application_code)
    return codes


def _reply(theirs: list[str], code: str, outcome: Outcome, reason: str) -> bytes:
    version = escape(component(theirs[12])) if theirs[12].startswith("2.") else "2.6"
    kind = f"ACK^{escape(component(theirs[9], 2))}" + ("^ACK" if version > "2.3" else "")
    ours = {
        2: "^~\\&", 3: theirs[5] or APPLICATION, 4: theirs[6], 5: theirs[3], 6: theirs[4],
        7: write_time(time.time()), 9: kind, 10: secrets.token_hex(10),
        11: theirs[11] or "P", 12: version,
    }  # fmt: skip
    answer: dict[int, object] = {1: code, 2: theirs[10]}
    error = ""
    if code not in _POSITIVE:
        answer[3] = escape(reason)
        if version >= "2.5":  # earlier versions have another ERR
            error = segment("ERR", {3: f"{outcome.value[2]}^HL70357", 4: "E", 8: escape(reason)})
    rest = segment("MSA", answer) + error
    charset = {} if (rest + "".join(ours.values())).isascii() else {18: "UNICODE UTF-8"}
    return (segment("MSH", {**ours, **charset}) + rest).encode()
