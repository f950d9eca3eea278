"""The OpenAPI document, and a page that shows it. The page needs no script, so it works with no internet."""

import json
from collections.abc import Iterator
from html import escape
from typing import Any

from fastapi import APIRouter, Request, Response
from fastapi.responses import HTMLResponse

from barowatch_service.api.access import Reader
from barowatch_service.api.common import answer

router = APIRouter(include_in_schema=False)

_STYLE = (
    "body{font:16px/1.5 system-ui;max-width:56rem;margin:2rem auto;padding:0 1rem;color-scheme:light dark}"
    "h3{margin:2rem 0 0;font-family:monospace}td{padding:0 1rem 0 0;vertical-align:top}"
)

Json = dict[str, Any]


@router.get("/openapi.json")
async def document(_: Reader, request: Request) -> Response:
    return answer(request.app.openapi())


@router.get("/docs")
async def page(_: Reader, request: Request) -> Response:
    return HTMLResponse("\n".join(_page(request.app.openapi())))


def _page(api: Json) -> Iterator[str]:
    yield '<!doctype html><html lang="en"><meta charset="utf-8"><title>Barowatch API</title>'
    yield f"<style>{_STYLE}</style>"
    yield f"<h1>Barowatch API</h1><p>{escape(api['info']['description'])}</p>"
    yield '<p>For tools: <a href="openapi.json">the OpenAPI document</a>.</p><h2>Routes</h2>'
    for path, methods in api["paths"].items():
        for method, route in methods.items():
            yield f"<h3>{method.upper()} {escape(path)}</h3><p>{escape(route.get('description', ''))}</p>"
            rows = [(item["name"], item["schema"]) for item in route.get("parameters", [])]
            for name, part in (
                ("(body)", route.get("requestBody", {})),
                ("(answer)", route["responses"].get("200", {})),
            ):
                rows += [
                    (name, media.get("schema", {})) for media in list(part.get("content", {}).values())[:1]
                ]
            yield _table(rows)
    yield "<h2>Shapes</h2>"
    for name, shape in sorted(api["components"]["schemas"].items()):
        yield f'<h3 id="{escape(name)}">{escape(name)}</h3><p>{escape(shape.get("description", ""))}</p>'
        yield _table(list(shape.get("properties", {}).items()))


def _table(rows: list[tuple[str, Json]]) -> str:
    cells = (
        f"<tr><td><code>{escape(name)}</code><td>{_type(shape)}<td>{escape(shape.get('description', ''))}"
        for name, shape in rows
    )
    return f"<table>{''.join(cells)}</table>"


def _type(shape: Json) -> str:
    if "$ref" in shape:
        name = escape(shape["$ref"].rpartition("/")[2])
        return f'<a href="#{name}">{name}</a>'
    if "enum" in shape:
        return " | ".join(escape(json.dumps(value)) for value in shape["enum"])
    if "anyOf" in shape:
        return " | ".join(map(_type, shape["anyOf"]))
    for key, words in (("items", "list of"), ("additionalProperties", "names to")):
        if isinstance(shape.get(key), dict):
            return f"{words} ({_type(shape[key])})"
    return escape(shape.get("format") or shape.get("type", "any"))
