"""Settings of the GNU C library's allocator for the processes that the service starts. Others ignore them."""

from collections.abc import Mapping

_TUNING = {
    # Keep freed memory, or the pages of every snapshot are mapped and faulted in anew.
    "mmap_threshold": 32 * 2**20,
    "trim_threshold": 64 * 2**20,
    # Reuse small blocks as they are, and do not merge them whenever a large one is wanted.
    "tcache_count": 256,
    "mxfast": 0,
}


def tuned(environment: Mapping[str, str]) -> dict[str, str]:
    """The operator's own `GLIBC_TUNABLES` stands."""
    tunables = ":".join(f"glibc.malloc.{name}={value}" for name, value in _TUNING.items())
    return {"GLIBC_TUNABLES": tunables, **environment}
