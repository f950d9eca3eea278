"""Logs, and the Prometheus metrics that a process counts for itself."""

import json
import logging
import sys
from datetime import UTC, datetime

from prometheus_client import Counter, Gauge, Histogram

from barowatch_service.config import Config

MESSAGES = Counter("barowatch_ingest_messages", "Messages stored", ["transport"])
REFUSALS = Counter("barowatch_ingest_refusals", "Messages refused", ["transport", "cause"])
CONNECTIONS = Gauge("barowatch_connections", "Open WebSockets", ["route"])
CUT_OFF = Counter("barowatch_live_clients_cut_off", "Live clients that were cut off for being too slow")
STORE_UP = Gauge("barowatch_store_up", "1 while the store takes new data")
LATENCY = Histogram(
    "barowatch_trend_latency_seconds",
    "From storing a block to publishing the trend that it completes",
    buckets=(0.005, 0.01, 0.025, 0.05, 0.1, 0.25, 0.5, 1, 2.5, 5, 10, 30),
)

_STANDARD = {*logging.makeLogRecord({}).__dict__, "message", "asctime", "color_message"}


class LineFormatter(logging.Formatter):
    """A line for each record, with whatever was passed as `extra`. Values are quoted, so text stays text."""

    def __init__(self, as_json: bool) -> None:
        super().__init__()
        self._as_json = as_json

    def format(self, record: logging.LogRecord) -> str:
        time = datetime.fromtimestamp(record.created, UTC).isoformat(timespec="milliseconds")
        extra = {name: value for name, value in record.__dict__.items() if name not in _STANDARD}
        trace = self.formatException(record.exc_info) if record.exc_info else ""
        if self._as_json:
            head = {"time": time, "level": record.levelname.lower(), "logger": record.name}
            tail = {"exception": trace} if trace else {}
            return json.dumps({**head, "message": record.getMessage(), **extra, **tail}, default=str)
        fields = "".join(f" {name}={json.dumps(value, default=str)}" for name, value in extra.items())
        return f"{time} {record.levelname:<7} {record.getMessage()}{fields}\n{trace}".rstrip()


def start_logging(config: Config) -> None:
    handler = logging.StreamHandler()
    as_json = config.log_format == "json" or (config.log_format == "auto" and not sys.stderr.isatty())
    handler.setFormatter(LineFormatter(as_json))
    # Libraries say only what is wrong: at lower levels they log URLs and headers, which may hold secrets.
    logging.basicConfig(handlers=[handler], level=logging.WARNING, force=True)
    logging.getLogger("barowatch_service").setLevel(config.log_level.upper())
