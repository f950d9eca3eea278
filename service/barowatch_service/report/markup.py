"""The pieces of a page. Whatever is passed as text is escaped here."""

from collections.abc import Iterable, Mapping, Sequence
from html import escape
from importlib.resources import files
from typing import Any

from barowatch import METRICS
from barowatch_service.report.axes import elapsed, figure

_POLICY = "default-src 'none'; style-src 'unsafe-inline'"
_DISCLAIMER = (
    "Research software, not a medical device. An advisory supports an examination and never diagnoses."
)


def document(title: str, *body: str) -> str:
    style = files("barowatch_service.report").joinpath("report.css").read_text(encoding="utf-8")
    return (
        '<!doctype html>\n<html lang="en"><head><meta charset="utf-8">'
        '<meta name="viewport" content="width=device-width, initial-scale=1">'
        f'<meta http-equiv="Content-Security-Policy" content="{_POLICY}">'
        f"<title>{escape(title)} · Barowatch</title><style>{style}</style></head>\n"
        f"<body><h1>{escape(title)}</h1>{paragraph(_DISCLAIMER, 'quiet')}\n{''.join(body)}</body></html>\n"
    )


def section(title: str, *body: str) -> str:
    return f"<section><h2>{escape(title)}</h2>{''.join(body)}</section>\n" if any(body) else ""


def paragraph(text: str, style: str = "") -> str:
    return f'<p class="{style}">{escape(text)}</p>'


def folded(title: str, body: str) -> str:
    return f"<details><summary>{escape(title)}</summary>{body}</details>" if body else ""


def table(heads: Sequence[str], rows: Iterable[Iterable[Any]]) -> str:
    body = "".join(f"<tr>{''.join(f'<td>{escape(as_text(cell))}</td>' for cell in row)}</tr>" for row in rows)
    head = "".join(f"<th>{escape(title)}</th>" for title in heads)
    return f'<div class="scroll"><table><tr>{head}</tr>{body}</table></div>' if body else ""


def facts(values: Mapping[str, Any]) -> str:
    """Values of any shape: the plain ones in a list, and each list of records or mapping below it."""
    plain, nested = [], []
    for key, value in values.items():
        name = escape(words(key))
        if isinstance(value, Mapping) and value:
            nested.append(f"<h4>{name}</h4>{_mapping(value)}")
        elif isinstance(value, list) and value and all(isinstance(each, Mapping) for each in value):
            nested.append(f"<h4>{name}</h4>{_records(value)}")
        elif value not in (None, [], {}):
            plain.append(f"<div><dt>{escape(_heading(key))}</dt><dd>{escape(_value(key, value))}</dd></div>")
    return (f"<dl>{''.join(plain)}</dl>" if plain else "") + "".join(nested)


def _mapping(values: Mapping[str, Any]) -> str:
    if all(isinstance(each, Mapping) for each in values.values()):
        return _records([{"": words(name), **each} for name, each in values.items()])
    return facts(values)


def _records(records: Sequence[Mapping[str, Any]]) -> str:
    keys = list(dict.fromkeys(key for record in records for key in record))
    return table(
        [_heading(key) for key in keys],
        ([_value(key, record.get(key)) for key in keys] for record in records),
    )


def _heading(key: str) -> str:
    return f"{words(key)} ({METRICS[key].unit})" if key in METRICS and METRICS[key].unit else words(key)


def _value(key: str, value: Any) -> str:
    is_time = key in ("start", "end", "time") or key.endswith("_time")
    return elapsed(value) if is_time and isinstance(value, int | float) else as_text(value)


def as_text(value: Any) -> str:
    if value is None:
        return "–"
    if isinstance(value, bool):
        return "yes" if value else "no"
    if isinstance(value, float):
        return figure(value)
    if isinstance(value, Mapping):
        return ", ".join(f"{words(key)} {as_text(each)}" for key, each in value.items())
    return ", ".join(map(as_text, value)) if isinstance(value, list | tuple) else str(value)


def words(name: str) -> str:
    return str(name).replace("_", " ")
