"""Compiles the engine's kernels, or loads them, before a patient has to wait for it."""

import contextlib
import hashlib
import platform
import sys
from collections.abc import Callable
from pathlib import Path

import numba

import barowatch
from barowatch import BedMonitor, Block, Context, Settings
from barowatch.compiled import cache_directory
from barowatch.simulation import Patient, Simulator
from barowatch_service.locks import alone

LOADING_S = 420  # of signal, which reaches most kernels; the others load from the cache when first used
COMPILING_S = 2 * 3600  # outlasts the warm-up of every analysis
COMPILING = "Compiling the engine. This happens once, and takes a minute or two."


def warm_up(settings: Settings, say: Callable[[str], object]) -> bool:
    """True if it had to compile, which it first says."""
    marker = cache_directory() / f"compiled-{_fingerprint(settings)}"
    if marker.exists():
        _exercise(settings, LOADING_S)
        return False
    say(COMPILING)
    with alone(marker.with_suffix(".lock")):  # of workers that start together, one compiles
        _exercise(settings, LOADING_S if marker.exists() else COMPILING_S)
        with contextlib.suppress(OSError):
            marker.touch()
    return True


def _exercise(settings: Settings, seconds: float) -> None:
    monitor = BedMonitor(settings, Context(ventilation="assisted"))
    for piece in Simulator(Patient(ectopy=0.01)).pieces(seconds, piece_s=60):
        pressure = next(block for block in piece.blocks if block.signal == "abp")
        monitor.feed(
            *piece.blocks, _like(pressure, "icp", "mmHg", 0.12), _like(pressure, "cbfv", "cm/s", 0.6)
        )
    BedMonitor.restore(monitor.snapshot(), settings).flush()


def _like(block: Block, signal: str, unit: str, factor: float) -> Block:
    return Block(signal=signal, rate=block.rate, unit=unit, start=block.start, values=block.values * factor)


def _fingerprint(settings: Settings) -> str:
    versions = f"{numba.__version__} {sys.version} {platform.machine()} {settings.pointprocess}"
    sources = sorted(Path(barowatch.__file__).parent.rglob("*.py"))
    return hashlib.sha256(versions.encode() + b"".join(path.read_bytes() for path in sources)).hexdigest()[
        :16
    ]
