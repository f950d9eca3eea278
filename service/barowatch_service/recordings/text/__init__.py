"""Delimited text as people save it: waveforms, or a table of beats."""

from pathlib import Path

from barowatch_service.recordings.options import ReadOptions
from barowatch_service.recordings.source import Source
from barowatch_service.recordings.text import beats, waves
from barowatch_service.recordings.text.table import Table

__all__ = ["open_source"]


def open_source(path: Path, options: ReadOptions) -> Source:
    table = Table(path, options)
    columns = beats.beat_columns(table, options)
    return beats.open_source(table, columns, options) if columns else waves.open_source(table, options)
