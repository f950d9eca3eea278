from pathlib import Path

import msgspec

from barowatch import METRICS, Alert, Beat, Trend


def _rows(rows):
    text = msgspec.json.encode(rows)[2:-2]
    return text.replace(b"],[", b"\n").replace(b"null", b"").replace(b'"', b"") + b"\n" if rows else b""


class Tables:
    def __init__(self, folder: Path) -> None:
        self._beats, self._trends, self._alerts = (
            (folder / n).open("wb") for n in ("beats.csv", "trends.csv", "alerts.jsonl")
        )
        self._beats.write(_rows([Beat.__struct_fields__]))
        self._trends.write(_rows([["time", *METRICS]]))

    def __enter__(self):
        return self

    def __exit__(self, *_):
        for file in (self._beats, self._trends, self._alerts):
            file.close()

    def write(self, events):
        self._beats.write(_rows([msgspec.structs.astuple(e) for e in events if type(e) is Beat]))
        self._trends.write(_rows([(e.time, *e.values.values()) for e in events if type(e) is Trend]))
        self._alerts.write(msgspec.json.Encoder().encode_lines([e for e in events if type(e) is Alert]))
