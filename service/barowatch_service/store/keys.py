"""The names of keys. The part in braces decides the slot in a cluster."""

WAKE_CHANNEL = "barowatch:wake:"  # followed by a worker's name: where it hears of new input


def of_stay(stay: str, name: str) -> str:
    return f"barowatch:{{stay:{stay}}}:{name}"


def all_of_stay(stay: str, *names: str) -> list[str]:
    prefix = of_stay(stay, "")
    return [prefix + name for name in names]


def shared(name: str) -> str:
    return f"barowatch:{{shared}}:{name}"


FORMAT = shared("format")
WORKERS = shared("workers")
LAYOUTS = shared("layouts")
JOURNAL = shared("journal")
RELAYED = shared("relayed")
ALERTS = shared("alerts")
AUDIT = shared("audit")

STAYS = shared("stays")  # stay to record
STAY_COUNT = shared("stay_count")
OCCUPANTS = shared("occupants")  # bed to its open stay
VACATED = shared("vacated")  # bed to the stay that left it last
PATIENTS = shared("patients")  # patient id to their latest stay
UNSETTLED = shared("unsettled")  # stays whose state may not yet match their record
ACTIVE = shared("active")  # stays that need a worker
KEPT = shared("kept")  # stays that have a log
