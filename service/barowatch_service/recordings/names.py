"""Which signal a channel holds, going by the names that monitors and recorders give."""

import re

VAGUE = "pressure"  # some pressure: a candidate for the arterial one, for the detector to judge

_WORD = re.compile(r"[a-z]+|\d+")
_LEAD = re.compile(
    r"(lead)?(ml|d)?(i|ii|iii)|(lead)?(av[rlf]|v[1-9]?r?)|mcl[1-6]?|c[cms][1-6]|mv[1-6]|lead[123]"
)


def _words(text: str) -> frozenset[str]:
    return frozenset(text.split())


# Numbers that a monitor derives from a waveform, and whose names often contain the waveform's.
_DERIVED = _words(
    "hr rate rr bpm pulse sys syst systolic sbp dia dias diast diastolic dbp quality sqi status flag flags "
    "marker event events annotation annotations peak peaks st qt qtc ppv spv index time"
)
_NOT_ARTERIAL = _words(
    "pap pa pulm pulmonary cvp ven venous rap ra lap la lv lvp rv rvp pcwp pawp wedge uvp uvc iap bladder "
    "cpp cuff nibp nbp eso oes esophageal oesophageal gastric atrial ventricular baro barometric ambient "
    "cpap mask peep uterine iup iop"
)
_OTHER = _words("eeg eog emg pleth ppg spo sao temp temperature")
_KEYWORDS = {
    "icp": _words("icp intracranial"),
    "cbfv": _words("cbfv cbv mcav mcavl mcavr vmca mca mcal mcar lmca rmca pcav acav tcd fv fvl fvr"),
    "ecg": _words("ecg ekg electrocardiogram"),
    "resp": _words(
        "resp rsp respiration respiratory breath breathing airway awp paw airflow thorax thor thoracic chest "
        "abdomen abdo abd capno capnogram"
    ),
    "abp": _words(
        "abp art arterial aline bp mabp ibp nibpwave aorta aortic ao aop fem femoral rad radial bap brachial "
        "uap uac fap fiap rebap finapres finometer portapres cnap bloodpressure"
    ),
}
_PRESSURE = _words("pressure press pres")


def recognise(name: str) -> str | None:
    """A signal's name, `VAGUE`, or None for a channel that is of no use here."""
    words = _WORD.findall(name.rpartition("/")[2].lower())  # a device's name may come before a slash
    present, joined = set(words), "".join(words)
    if present & (_DERIVED | _OTHER):
        return None
    if _LEAD.fullmatch(joined):
        return "ecg"
    if joined == "co2":  # the capnogram; etCO2 is a number for each breath
        return "resp"
    for signal, keywords in _KEYWORDS.items():
        if present & keywords or joined in keywords:
            return None if signal == "abp" and present & _NOT_ARTERIAL else signal
    if present & _NOT_ARTERIAL:
        return None
    if {"blood", "pressure"} <= present:
        return "abp"
    return VAGUE if present & _PRESSURE or re.fullmatch(r"p[1-8]", joined) else None


def same_name(one: str, other: str) -> bool:
    return one.casefold().split() == other.casefold().split()
