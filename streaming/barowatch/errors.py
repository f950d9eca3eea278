"""Every error that the engine raises on purpose."""


class BarowatchError(Exception):
    """The root of the tree."""


class BlockError(BarowatchError, ValueError):
    """A block of samples is malformed. The monitor is unchanged."""


class SnapshotError(BarowatchError, ValueError):
    """A snapshot is damaged, or comes from a later release."""
