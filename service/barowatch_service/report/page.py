"""report.html: one file with no scripts, and nothing to fetch."""

from collections.abc import Iterator, Mapping
from html import escape
from typing import Any

import numpy as np

from barowatch import METRICS, Analysis, Curve
from barowatch.arrays import Floats
from barowatch.metrics import REASONS
from barowatch_service.report.axes import elapsed
from barowatch_service.report.chart import WIDE, chart
from barowatch_service.report.digest import Digest, Episode
from barowatch_service.report.markup import as_text, document, facts, paragraph, section, table, words
from barowatch_service.report.summary import Summary

_HEADLINES = ("hr", "sbp", "dbp", "resp_rate", "brs", "rsa", "icp", "cpp", "prx", "cbfv", "mx")
_TITLES = {
    "fit": "Fit of the heartbeat model",
    "spectrum": "Spectrum of the heartbeat model",
    "spectra": "Spectra against the patient's baseline",
    "weaning": "Weaning indices",
    "plateau": "Plateau waves",
    "cpp_opt": "Optimal perfusion pressure",
}
_TECHNICAL = ("signal_lost", "signal_poor")
# Metrics that share a plot; any other has one to itself. A name with _low or _high is the band of its metric.
_PANELS = (
    ("Heart rate", "linear", "hr"),
    ("Arterial pressure", "linear", "sbp map dbp"),
    ("Baroreflex sensitivity", "linear", "brs brs_low brs_high"),
    ("Respiratory sinus arrhythmia", "linear", "rsa rsa_low rsa_high"),
    ("Breathing rate", "linear", "resp_rate"),
    ("Intracranial and perfusion pressure", "linear", "icp cpp cpp_opt"),
    ("Cerebral blood flow velocity", "linear", "cbfv"),
    ("Autoregulation indices", "linear", "prx mx"),
    ("Signal quality", "linear", "ecg_quality abp_quality"),
    (
        "Other estimates of baroreflex sensitivity",
        "linear",
        "brs_hf brs_sequence brs_events brs_alpha alpha_lf alpha_hf",
    ),
    ("Power of the interval", "log", "lf hf"),
    ("Variability of the interval", "linear", "sdnn rmssd rr_sd"),
    ("Ten-second power of pressure", "log", "sbp_power_10s dbp_power_10s"),
    ("Coherence", "linear", "coherence coherence_10s coherence_resp"),
    ("1/f exponents", "linear", "sbp_beta dbp_beta pi_beta"),
    ("Sequences and ramps", "linear", "sequence_rate ramp_rate"),
)
_MAIN_PANELS = 9  # the rest are folded away


def recording_page(summary: Summary, digest: Digest) -> str:
    problem = summary["error"] and paragraph(f"Reading stopped early: {summary['error']}", "problem")
    return document(
        summary["recording"],
        problem or "",
        _headlines(summary),
        section("Alerts", _alerts(digest)),
        section("Trends", _trends(digest)),
        *(
            _analysis(each, paragraph(f"As it stood at {elapsed(each.time)}.", "quiet"))
            for _, each in sorted(digest.analyses.items())
        ),
        section("All results", _results(summary)),
        section("Recording", _recording(summary)),
    )


def cohort_page(analysis: Analysis) -> str:
    return document("Cohort", _analysis(analysis))


def _analysis(analysis: Analysis, *introduction: str) -> str:
    drawn = "".join(chart(curve) for curve in analysis.curves.values() if curve.x)
    title = _TITLES.get(analysis.name) or words(analysis.name).capitalize()
    return section(title, *introduction, facts(analysis.values), f'<div class="charts">{drawn}</div>')


def _headlines(summary: Summary) -> str:
    tiles = [
        f"<div><small>{escape(METRICS[name].meaning.partition(':')[0])}</small>"
        f"<b>{as_text(result['median'])}</b> {escape(result['unit'])}"
        f"<small>valid {_share(result, summary)} of the time</small></div>"
        for name in _HEADLINES
        if (result := summary["metrics"][name])["median"] is not None
    ]
    about = f"{elapsed(summary['duration'])} of signal, {summary['beats']['count']} beats."
    about += " Medians of the recording:" if tiles else " No vital sign could be measured."
    notes = "".join(paragraph(f"Note: {note}.", "note") for note in summary["notes"])
    return f'{notes}{paragraph(about)}<div class="tiles">{"".join(tiles)}</div>'


def _alerts(digest: Digest) -> str:
    episodes = sorted(digest.episodes.values(), key=lambda episode: episode.raised.kind in _TECHNICAL)
    left_out = digest.alert_counts.total() - len(episodes)
    more = paragraph(f"{left_out} more are in alerts.jsonl.") if left_out else ""
    return "".join(map(_episode, episodes)) + more or paragraph("None was raised.")


def _episode(episode: Episode) -> str:
    alert = episode.raised
    until = "the end" if episode.cleared is None else elapsed(episode.cleared)
    subject = f" ({alert.evidence['signal']})" if "signal" in alert.evidence else ""
    head = f"<b>{escape(words(alert.kind) + subject)}</b>, {alert.priority} priority, "
    head += f"{elapsed(alert.time)} to {until}"
    opened = "" if alert.kind in _TECHNICAL else " open"
    body = paragraph(alert.message) + facts(alert.evidence)
    return f'<details class="alert {alert.priority}"{opened}><summary>{head}</summary>{body}</details>'


def _trends(digest: Digest) -> str:
    sample = _with_gaps(digest)
    shaded = [
        (float(episode.raised.time), float(episode.cleared or digest.seconds))
        for episode in digest.episodes.values()
        if episode.raised.kind not in _TECHNICAL
    ]
    time = sample["time"].tolist()
    main: list[str] = []
    others: list[str] = []
    for number, (title, scale, names) in enumerate(_panels()):
        series = {
            _series_name(name): sample[name].tolist() for name in names if np.isfinite(sample[name]).any()
        }
        if series:
            unit = METRICS[names[0]].unit
            curve = Curve(
                title=title,
                x_label="",
                y_label=unit,
                x=time,
                series=series,
                scale=scale,
                x_is_time=True,
                shaded=shaded,
            )
            (main if number < _MAIN_PANELS else others).append(chart(curve, WIDE))
    key = "Time since the start, as h:mm:ss. A line breaks where a value was withheld."
    key += " Shading marks clinical alerts." * bool(shaded)
    folded = (
        f"<details><summary>{len(others)} more trends</summary>{''.join(others)}</details>" if others else ""
    )
    return paragraph(key, "quiet") + "".join(main) + folded if main or others else ""


def _panels() -> Iterator[tuple[str, Any, list[str]]]:
    shared = {name for *_, names in _PANELS for name in names.split()}
    yield from ((title, scale, names.split()) for title, scale, names in _PANELS)
    yield from ((metric.meaning, "linear", [name]) for name, metric in METRICS.items() if name not in shared)


def _series_name(name: str) -> str:
    return {"low": "lower", "high": "upper"}.get(name.rpartition("_")[2], name)


def _with_gaps(digest: Digest) -> dict[str, Floats]:
    """The sample from the very start, with a blank wherever the engine passed over a silence."""
    sample = digest.sample()
    at = np.append(0, np.flatnonzero(np.diff(sample["time"]) > digest.stride) + 1)
    blanks = np.append(0, sample["time"][at[1:] - 1] + 1)
    return {
        name: np.insert(values, at, blanks if name == "time" else np.nan) for name, values in sample.items()
    }


def _results(summary: Summary) -> str:
    measured = {name: result for name, result in summary["metrics"].items() if result["valid_seconds"]}
    rows = (
        (name, METRICS[name].meaning, result["median"], f"{as_text(result['q1'])} to {as_text(result['q3'])}",
         result["unit"], _share(result, summary), _main_reason(result))
        for name, result in measured.items()
    )  # fmt: skip
    never: dict[str, list[str]] = {}
    for name, result in summary["metrics"].items():
        if name not in measured:
            never.setdefault(_main_reason(result), []).append(name)
    heads = ("Metric", "Meaning", "Median", "Quartiles", "Unit", "Valid", "Otherwise mostly")
    return table(heads, rows) + table(("Never reported, mostly for", "Metrics"), never.items())


def _share(result: Mapping[str, Any], summary: Summary) -> str:
    return f"{100 * result['valid_seconds'] // summary['duration']}%"


def _main_reason(result: Mapping[str, Any]) -> str:
    return next((REASONS[reason] for reason in result["withheld_seconds"]), "")


def _recording(summary: Summary) -> str:
    beats = summary["beats"]
    return facts(
        {
            "format": summary["format"],
            "barowatch": summary["barowatch"],
            **summary["context"],
            "channels": summary["channels"],
            "channels not used": summary["ignored"],
            "signal quality": summary["signal_quality"],
            "beats": {
                **beats["kinds"],
                **{f"timed by {name}": count for name, count in beats["sources"].items()},
            },
        }
    )
