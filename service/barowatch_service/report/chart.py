"""Any of the engine's curves, as inline SVG."""

from collections.abc import Sequence
from html import escape
from typing import NamedTuple

import numpy as np

from barowatch import Curve
from barowatch.arrays import Floats
from barowatch_service.report.axes import Axis

_LIMITS = ("lower", "upper")
_COLOURS = 6  # classes s0 to s5 of the style sheet
_LEFT, _RIGHT, _TOP = 54, 26, 8  # margins, in pixels


class Size(NamedTuple):
    width: int
    height: int


WIDE, HALF = Size(1040, 130), Size(510, 250)


def chart(curve: Curve, size: Size = HALF, span: Sequence[float] = ()) -> str:
    """The y axis takes in `span` as well as the series."""
    plot = _Plot(curve, size, span)
    names = [name for name in curve.series if name not in _LIMITS and np.isfinite(plot.y[name]).any()]
    marks = [plot.shading(), plot.grid(), plot.limits()]
    marks += [plot.series(name, f"s{number % _COLOURS}") for number, name in enumerate(names)]
    keys = [
        (f"s{n % _COLOURS}", name) for n, name in enumerate(names) if len(curve.series) > 1 or size == WIDE
    ]
    keys += [("limit", "limits")] * any(name in curve.series for name in _LIMITS)
    legend = "".join(
        f'<span><i class="{style}"></i>{escape(name.replace("_", " "))}</span>' for style, name in keys
    )
    return (
        f"<figure><figcaption><b>{escape(curve.title)}</b> <small>{escape(curve.y_label)}</small>{legend}"
        f'</figcaption><svg viewBox="0 0 {size.width} {size.height}" role="img" '
        f'aria-label="{escape(curve.title)}">{"".join(marks)}</svg></figure>'
    )


class _Plot:
    def __init__(self, curve: Curve, size: Size, span: Sequence[float]) -> None:
        self._curve, self._size = curve, size
        self._right, self._bottom = size.width - _RIGHT, size.height - (38 if curve.x_label else 22)
        x = np.array(curve.x, float)
        series = {name: np.array(values, float) for name, values in curve.series.items()}
        x_kind = "time" if curve.x_is_time else "log" if curve.scale == "loglog" else "linear"
        self._x_axis = Axis.over(x, x_kind, 0.03 * (curve.style == "points"))
        y_kind = "linear" if curve.scale == "linear" else "log"
        self._y_axis = Axis.over(np.concatenate([np.array(span, float), *series.values()]), y_kind, 0.06)
        self._x = self._across(x)
        self.y = {name: self._down(self._y_axis.share(values)) for name, values in series.items()}

    def shading(self) -> str:
        spans = np.clip(self._across(np.array(self._curve.shaded, float).reshape(-1, 2)), _LEFT, self._right)
        return "".join(
            f'<rect class="shade" x="{left:.1f}" y="{_TOP}" width="{max(right - left, 1):.1f}" '
            f'height="{self._bottom - _TOP}"/>'
            for left, right in np.nan_to_num(spans, nan=_LEFT).tolist()
        )

    def grid(self) -> str:
        lines, labels = [], []
        for share, label in self._x_axis.ticks(self._size.width // 85):
            x = _LEFT + share * (self._right - _LEFT)
            lines.append(f"M{x:.1f} {_TOP}V{self._bottom}")
            labels.append(f'<text x="{x:.1f}" y="{self._bottom + 15}">{label}</text>')
        for share, label in self._y_axis.ticks(5 if self._size == WIDE else 6):
            y = self._bottom - share * (self._bottom - _TOP)
            lines.append(f"M{_LEFT} {y:.1f}H{self._right}")
            labels.append(f'<text class="y" x="{_LEFT - 6}" y="{y + 4:.1f}">{label}</text>')
        middle, name = (_LEFT + self._right) // 2, escape(self._curve.x_label)
        labels.append(f'<text x="{middle}" y="{self._size.height - 5}">{name}</text>')
        frame = f"M{_LEFT} {_TOP}V{self._bottom}H{self._right}"
        return f'<path class="grid" d="{"".join(lines)}"/><path class="frame" d="{frame}"/>{"".join(labels)}'

    def limits(self) -> str:
        return "".join(self._path(self.y[name], "limit", joined=True) for name in _LIMITS if name in self.y)

    def series(self, name: str, style: str) -> str:
        joined = self._curve.style == "line"
        return self._path(self.y[name], style if joined else f"{style} dots", joined)

    def _path(self, y: Floats, style: str, joined: bool) -> str:
        """A missing value breaks the line; a value on its own is a dot."""
        shown = np.flatnonzero(np.isfinite(self._x) & np.isfinite(y))
        starts = np.diff(shown, prepend=-2) > (1 if joined else 0)
        if len(shown) > 4 * self._size.width and joined:
            kept = _outline(self._x[shown], y[shown], starts)
            shown, starts = shown[kept], starts[kept]
        points = zip(starts.tolist(), self._x[shown].tolist(), y[shown].tolist(), strict=True)
        steps = "".join(f"M{x:.1f} {y:.1f}h0" if start else f"L{x:.1f} {y:.1f}" for start, x, y in points)
        return f'<path class="{style}" d="{steps}"/>'

    def _across(self, x: Floats) -> Floats:
        return _LEFT + self._x_axis.share(x) * (self._right - _LEFT)

    def _down(self, share: Floats) -> Floats:
        return self._bottom - share * (self._bottom - _TOP)


def _outline(x: Floats, y: Floats, starts: np.ndarray) -> np.ndarray:
    """The points that shape a dense line: its ends, and its extremes in each column of pixels."""
    group = (starts | (np.diff(np.floor(x), prepend=0) != 0)).cumsum()
    order = np.lexsort((y, group))
    firsts = np.flatnonzero(np.diff(group, prepend=0))
    lasts = np.append(firsts[1:], len(x)) - 1
    ends = np.flatnonzero(starts | np.append(starts[1:], True))
    return np.unique(np.concatenate((order[firsts], order[lasts], ends)))
