"""The manual against the product."""

import re
from pathlib import Path

import pytest

from barowatch import METRICS
from barowatch.alerts.lifecycle import KINDS

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]


def anchors(page):
    headings = re.findall(r"^#+ (.*)", page.read_text(), re.MULTILINE)
    return {re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings}


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for path, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text()):
        target = page.parent / path if path else page
        assert target.exists(), path
        assert not anchor or anchor in anchors(target), f"{path}#{anchor}"


def test_the_readme_lists_every_page():
    assert {page.name for page in PAGES[1:]} <= set(re.findall(r"docs/([\w-]+\.md)", PAGES[0].read_text()))


def test_every_metric_and_alert_is_in_the_manual():
    named = set(re.findall(r"`(\w+)`", "".join(page.read_text() for page in PAGES)))
    assert {*METRICS, *KINDS} <= named


def test_the_library_example_finds_the_simulated_gain(capsys):
    (example,) = re.findall(r"```python\n(.*?)```", (ROOT / "docs" / "library.md").read_text(), re.DOTALL)
    exec(example, {})
    assert float(capsys.readouterr().out) == pytest.approx(12, rel=0.2)
