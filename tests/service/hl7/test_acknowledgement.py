import pytest
from hl7apy.parser import parse_message

from barowatch_service.hl7.acknowledgement import Outcome, RefusalError, acknowledge, check_acknowledgement
from barowatch_service.hl7.message import Hl7Error, Message
from tests.support import hl7

OUTCOMES = (Outcome.TAKEN, Outcome.FAULTY, Outcome.WRONG_TYPE, Outcome.NOT_STORED)


@pytest.mark.parametrize(
    ("asked", "policy", "expected"),
    [
        ("|", "auto", ["AA", "AE", "AR", "AR"]),
        ("AL|NE", "auto", ["CA", "CE", "CR", "CE"]),
        ("NE|AL", "auto", ["AA", "AE", "AR", "AR"]),
        ("AL|AL", "auto", ["CA AA", "CE", "CR", "CE"]),
        ("NE|NE", "auto", ["", "", "", ""]),
        ("ER|NE", "auto", ["", "CE", "CR", "CE"]),
        ("SU|NE", "auto", ["CA", "", "", ""]),
        ("ER|SU", "auto", ["AA", "CE", "CR", "CE"]),
        ("AL|NE", "always", ["AA", "AA", "AA", "AR"]),
        ("NE|NE", "always", ["AA", "AA", "AA", "AR"]),
        ("AL|AL", "never", ["", "", "", ""]),
    ],
)
def test_the_codes_that_are_due(asked, policy, expected):
    message = Message(hl7.mindray(acks=asked))
    replies = [acknowledge(message, outcome, "why", policy) for outcome in OUTCOMES]
    assert [" ".join(reply.split(b"\rMSA|")[1][:2].decode() for reply in due) for due in replies] == expected


@pytest.mark.parametrize("version", ["2.3", "2.3.1", "2.4", "2.5.1", "2.6"])
@pytest.mark.parametrize("outcome", [Outcome.TAKEN, Outcome.FAULTY])
def test_a_reply_is_valid_in_the_senders_version(version, outcome):
    (reply,) = acknowledge(
        Message(hl7.mindray(control="m\\F\\7", version=version)), outcome, "a|b\rc", "auto"
    )
    ack = parse_message(reply.decode())
    assert version == "2.3" or ack.validate()  # hl7apy needs MSH-9.3, which came with 2.3.1
    parties = [field.value for field in (ack.msh.msh_3, ack.msh.msh_4, ack.msh.msh_5, ack.msh.msh_6)]
    assert parties == ["BW", "LAB", "GATE", "WARD"]
    assert ack.msa.msa_2.value == "m\\F\\7" != ack.msh.msh_10.value
    assert ack.msh.msh_12.value == version and not ack.msh.msh_15 and not ack.msh.msh_16
    assert reply.endswith(b"\r")


HEAD = b"MSH|^~\\&#|||||20240101120000||ACK^R40|||2.7\r"


@pytest.mark.parametrize("answer", [b"MSA|CA|7\r", b"MSA|AA|7", b"SFT|x\r\nMSA|AA|7|fine\r\n"])
def test_an_acceptance_is_recognised_even_without_its_final_cr(answer):
    assert check_acknowledgement(HEAD + answer, "7")


@pytest.mark.parametrize("answer", [b"MSA|CA|8\r", b"MSA|CA\r", b""])
def test_a_reply_about_something_else_is_no_acceptance(answer):
    assert not check_acknowledgement(HEAD + answer, "7")


def test_garbage_and_refusals_are_errors():
    with pytest.raises(Hl7Error, match="not an HL7"):
        check_acknowledgement(b"HTTP/1.1 200 OK AA", "7")
    with pytest.raises(RefusalError, match="CE: full"):
        check_acknowledgement(HEAD + b"MSA|CE|7|full", "7")
