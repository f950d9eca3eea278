"""What a process does for the archive."""

import logging

from barowatch_service.archive import process, restoring, retention, watch
from barowatch_service.config import Config
from barowatch_service.runtime import Task

logger = logging.getLogger(__name__)


def archive_tasks(config: Config) -> list[Task]:
    """Those with workers write, and apply retention. The api role needs no task."""
    if not config.archive_location and (config.runs("worker") or config.runs("api")):
        logger.warning("This service keeps no archive: only recent history is kept. Set archive.location")
    if not config.runs("worker"):
        return []
    if not config.archive_location:
        return [retention.apply_retention]
    return [
        process.archive,
        watch.probe,
        watch.raise_alerts,
        retention.apply_retention,
        restoring.list_archived_stays,
    ]
