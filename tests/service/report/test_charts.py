import re
from xml.etree import ElementTree

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from barowatch import Analysis, Curve
from barowatch_service.report.axes import Axis
from barowatch_service.report.chart import chart
from barowatch_service.report.page import cohort_page


def curve(x, y, **fields):
    return Curve(**{"title": "t", "x_label": "x", "y_label": "y", "x": x, "series": {"y": y}} | fields)


def strokes(drawn):
    """The points of each unbroken part of the first series."""
    path = ElementTree.fromstring(drawn).find(".//path[@class='s0']").get("d")
    return [np.array(re.findall(r"([\d.]+) ([\d.]+)", part), float) for part in path.split("M")[1:]]


def test_a_missing_value_breaks_the_line():
    first, second = strokes(chart(curve([0, 1, 2, 3, 4], [0, 1, None, 3, 4])))
    x, y = np.vstack((first, second)).T
    np.testing.assert_allclose((x - x[0]) / np.ptp(x), [0, 0.25, 0.75, 1], atol=0.002)
    np.testing.assert_allclose((y[0] - y) / np.ptp(y), [0, 0.25, 0.75, 1], atol=0.002)


def test_a_power_law_is_straight_on_log_axes():
    x = np.geomspace(0.001, 1, 20)
    (points,) = strokes(chart(curve(x.tolist(), (1 / x).tolist(), scale="loglog")))
    assert np.corrcoef(points.T)[0, 1] > 0.9999


def test_thinning_keeps_a_spike_and_a_gap():
    y = [0.0] * 30_000
    y[12_345], y[20_000] = 1.0, None
    before, after = strokes(chart(curve(list(range(30_000)), y)))
    assert len(before) + len(after) < 1500 and np.ptp(before[:, 1]) > 100 and np.ptp(after[:, 1]) == 0


@pytest.mark.parametrize(
    ("axis", "labels"),
    [
        (Axis(-0.25, 0.45), "−0.2 0 0.2 0.4"),
        (Axis(-2.2, 1.1, "log"), "0.01 0.1 1 10"),
        (Axis(0, 8000, "time"), "0:00:00 0:30:00 1:00:00 1:30:00 2:00:00"),
    ],
)
def test_ticks_fall_on_round_values(axis, labels):
    assert [label for _, label in axis.ticks(5)] == labels.split()


NUMBERS = st.floats(-1e9, 1e9, width=32)


@given(
    st.lists(st.tuples(NUMBERS, st.none() | NUMBERS), max_size=6),
    st.sampled_from(["linear", "log", "loglog"]),
    st.booleans(),
)
def test_any_curve_can_be_drawn(points, scale, x_is_time):
    x, y = [x for x, _ in points], [y for _, y in points]
    drawn = chart(curve(x, y, scale=scale, x_is_time=x_is_time, shaded=[(-1, 2)]))
    assert ElementTree.fromstring(drawn).find("svg") is not None and not re.search("nan|inf", drawn)


def test_text_from_a_file_stays_text():
    name = '"><img>'
    drawn = curve([0, 1], [], title=name, x_label=name, y_label=name, series={name: [1, 2], "b": [2, 1]})
    page = cohort_page(
        Analysis(name, 0, {name: name, "rows": [{name: [name]}], "m": {name: {name: 1}}}, {"c": drawn})
    )
    assert "<img" not in page and page.count("&lt;img&gt;") > 10
