"""The cost of reading one second of a bed from HL7, beside that of a general parser."""

import time

import hl7 as python_hl7
import numpy as np

from barowatch_service.hl7.message import Message
from barowatch_service.hl7.reader import Reader
from barowatch_service.hl7.settings import Hl7Settings
from tests.support.hl7 import ART, MMHG, T0, message, mindray_wave, obr


def one_second(leads):
    def counts(rate):
        return np.random.default_rng(rate).integers(-200, 1200, rate).tolist()

    ecg = [mindray_wave(counts(500), "131328", place=f"1.7.{lead}.1") for lead in range(leads)]
    return message(
        obr(), *ecg, mindray_wave(counts(125), ART, 125, 0.1, MMHG), mindray_wave(counts(62), "151780", 62)
    )


def microseconds(work, data, repeats):
    def once():
        began = time.process_time()
        for _ in range(repeats):
            work(data)
        return (time.process_time() - began) / repeats * 1e6

    return min(once() for _ in range(15))


def main():
    reader = Reader(Hl7Settings(), 600_000)
    print("| One second of a bed | Text to calibrated blocks | python-hl7, splitting only |\n|---|---|---|")
    for leads, name in ((1, "one ECG lead"), (12, "12 ECG leads")):
        data = one_second(leads)
        assert len(reader.read(Message(data), T0)[0].blocks) == leads + 2
        ours = microseconds(lambda data: reader.read(Message(data), T0), data, 40)
        theirs = microseconds(python_hl7.parse, data, 2)
        print(f"| Pressure, respiration and {name} | {ours:,.0f} µs | {theirs:,.0f} µs |")
