"""Blocks stamped far from the rest, kept until it is clear whether the clock has jumped."""

import math
from typing import Any

from barowatch.state import Stateful
from barowatch.timeline.block import Block
from barowatch.timeline.channel import Channel

CONFIRM_AHEAD_S = 3.0  # of samples, on one channel, with none on the old clock between them
MAX_STRAYS = 4096


class JumpWatch(Stateful):
    saved = ("_evidence",)

    def __init__(self, skew_s: float) -> None:
        self._skew_s = skew_s
        self._strays: list[Block] = []
        self._evidence: dict[str, float] = {}  # by channel; 1 confirms the jump

    def suspect(self, block: Block, behind: bool, channel: Channel) -> None:
        channel.counts["strays"] += 1
        self._strays.append(block)
        del self._strays[:-MAX_STRAYS]
        # A straggler, or a channel that never shared the clock, proves less: never one block alone.
        duration, doubtful = block.end - block.start, behind or channel.newest == -math.inf
        weight = min(duration / self._skew_s, 0.5) if doubtful else duration / CONFIRM_AHEAD_S
        name = f"{block.signal} {block.label}"
        self._evidence[name] = self._evidence.get(name, 0) + weight

    def dismiss(self, name: tuple[str, str]) -> None:
        """A block on the old clock has come, so that clock still runs."""
        if self._strays:
            self._evidence.clear()
            self._strays = [block for block in self._strays if (block.signal, block.label) != name]
            if self._strays:  # a channel that is always astray must not pile up
                newest = self._strays[-1].start
                self._strays = [
                    block for block in self._strays if abs(block.end - newest) <= 2 * self._skew_s
                ]

    def confirmed(self, finishing: bool) -> bool:
        needed = 1 / CONFIRM_AHEAD_S if finishing else 1  # at the end, a second is all that there may be
        return bool(self._evidence) and max(self._evidence.values()) >= needed - 1e-6

    def take(self) -> list[Block]:
        strays, self._strays, self._evidence = self._strays, [], {}
        return strays

    def get_state(self) -> dict[str, Any]:
        return {**super().get_state(), "strays": self._strays}

    def set_state(self, state: dict[str, Any]) -> None:
        super().set_state(state)
        self._strays = [Block(**fields) for fields in state["strays"]]
