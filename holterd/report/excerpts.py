"""Which moments and beat shapes a report shows, and their samples made ready to draw."""

from bisect import bisect_left
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from functools import partial

import numpy as np

from detectors.reviewed.spans import Span
from detectors.rhythm.kinds import DEVICE_KINDS, TITLES
from detectors.tables import LABELS
from holterd.report.blocks import WIDTH, Canvas, Drawing
from holterd.report.strip import LABEL_COLOURS, MM_PER_S, PULSE_MM, draw_strip, strip_size_mm
from holterd.report.style import MUTED
from holterd.summary.figures import record_run
from holterd.summary.remarks import Symptom
from holterd.summary.subject import Subject
from holterd.summary.summary import BY_BEATS, Summary
from holterd.wording import LABEL_NAMES

STRIP_MM = WIDTH - PULSE_MM
MARGIN_S = 2.0  # read on each side, for the filter to settle in
BASELINE_HZ = 0.4
TEMPLATES_A_ROW, MOST_TEMPLATES, OVERLAID_BEATS = 6, 12, 15
TEMPLATES_A_LABEL = 2
TEMPLATE_BEFORE_S, TEMPLATE_AFTER_S = 0.4, 0.6
TEMPLATE_LEAD_MM = 20.0
RECORDS = (("Fastest", "bpm"), ("Longest", "beats"))  # a run that is both is called the last
MOST_GRAVE = 6  # strips of each kind of high priority; of any other kind there is one
MOST_SYMPTOM_STRIPS = 200


@dataclass
class Moment:
    title: str
    first: int  # of what has to be seen
    end: int
    gravity: int = 0  # the gravest also goes on the first page
    is_pause: bool = False
    samples: np.ndarray = field(default_factory=lambda: np.empty(0))
    unrated: list[int] = field(default_factory=list)  # beats before which others may have gone unseen

    def mm_per_s(self, fs: float) -> float:
        """Half speed for a pause that fits only so."""
        return MM_PER_S / 2 if self.is_pause and 6 < (self.end - self.first) / fs <= 13 else MM_PER_S

    def span(self, subject: Subject) -> Span:
        length = round(STRIP_MM / self.mm_per_s(subject.fs) * subject.fs)
        lead_in = (
            (length - (self.end - self.first)) // 2 if self.end - self.first < length else length * 2 // 7
        )
        first = max(min(self.first - lead_in, subject.end - length), subject.first)
        return first, first + length


@dataclass
class Template:
    id: int
    labels: Counter[str]
    beats: np.ndarray  # samples of the ones to overlay
    shapes: list[np.ndarray] = field(default_factory=list)


@dataclass
class Excerpts:
    moments: list[Moment]
    picked: list[Moment]
    symptoms: list[Moment]  # of the first ones
    templates: list[Template]


def gather(summary: Summary, symptoms: Sequence[Symptom]) -> Excerpts:
    """Choose them, and read their samples together."""
    subject = summary.subject
    found, templates = [*_by_beats(summary)], _templates(subject)
    found += _by_episodes(summary, found)
    strips = sorted(subject.review.strips, key=lambda mark: mark.sample)
    picked = [Moment(mark.text or "Picked by the reader", mark.sample, mark.sample) for mark in strips]
    felt = [Moment(each.text, each.sample, each.sample) for each in symptoms[:MOST_SYMPTOM_STRIPS]]
    moments = [*found, *picked, *felt]
    before, after = round(TEMPLATE_BEFORE_S * subject.fs), round(TEMPLATE_AFTER_S * subject.fs)
    spans = [moment.span(subject) for moment in moments]
    spans += [(beat - before, beat + after) for template in templates for beat in template.beats.tolist()]
    margin = round(MARGIN_S * subject.fs)
    excerpts = subject.read([(first - margin, end + margin) for first, end in spans])
    ready = (level(each * (subject.mv_per_unit or 1), subject.fs)[margin:-margin] for each in excerpts)
    for moment in moments:
        moment.samples, shown = next(ready), summary.between(*moment.span(subject))
        moment.unrated = summary.samples[shown][np.isnan(summary.rr_ms[shown])].tolist()
    for template in templates:
        template.shapes = [next(ready) for _ in template.beats]
    return Excerpts(found, picked, felt, templates)


def level(samples: np.ndarray, fs: float) -> np.ndarray:
    """Without offset and baseline wander, by a filter with no phase shift."""
    levelled = np.full(samples.shape, np.nan)
    index = np.arange(len(samples))
    hz = np.fft.rfftfreq(2 * len(samples), 1 / fs)
    for lead, values in enumerate(samples.T):
        present = np.isfinite(values)
        if present.any():
            filled = np.interp(index, index[present], values[present])
            spectrum = np.fft.rfft(np.r_[filled, filled[::-1]]) * hz**4 / (hz**4 + BASELINE_HZ**4)
            levelled[present, lead] = np.fft.irfft(spectrum)[: len(samples)][present]
    return levelled


def _by_beats(summary: Summary) -> Iterator[Moment]:
    subject, whole = summary.subject, summary.whole
    for name, rate in (("Slowest", whole.lowest), ("Fastest", whole.highest)):
        if rate:
            yield Moment(f"{name} rhythm, {rate.bpm:.0f} bpm", rate.sample, rate.sample)
    if not whole.lowest:
        yield Moment("Start of the recording", subject.first, subject.first)
    if pause := max(summary.of_kind("pause"), key=summary.length_s, default=None):
        yield Moment(f"Longest pause, {summary.length_text(pause)}", *pause.span, 5, is_pause=True)
    for label, gravity in (("V", 2), ("S", 1)):
        runs, name = whole.runs[label], LABEL_NAMES[label].lower()
        records = {
            int(run["sample"]): (word, run) for word, by in RECORDS if (run := record_run(summary, label, by))
        }
        for word, run in reversed(records.values()):
            title = f"{word} {name} run, {run['beats']:,} beats at {run['bpm']:.0f} bpm"
            yield _of_run(summary, title, run, 3 * gravity)
        for beats, title in ((2, f"{name.capitalize()} couplet"), (1, f"Isolated {name} beat")):
            if len(alike := runs[runs["beats"] == beats]):
                run = alike[_typical(summary, alike["first"])]
                yield _of_run(summary, title, run, gravity + beats - 1)
    if len(
        others := np.flatnonzero(
            (subject.beats["label"] == "Q") & ~summary.coverage("vf").holds(summary.samples)
        )
    ):
        beat = subject.beats[others[_typical(summary, others)]]
        yield Moment(
            "Paced beat" if beat["paced"] else "Unclassified beat", int(beat["sample"]), int(beat["sample"])
        )


def _of_run(summary: Summary, title: str, run: np.void, gravity: int) -> Moment:
    """One that is shown for want of any in clean signal says so, and stays off the first page."""
    if not summary.is_clean[run["first"] + run["beats"] // 2]:
        title, gravity = f"{title}, in doubtful signal", -1
    return Moment(title, int(run["sample"]), int(run["end"]), gravity)


def _typical(summary: Summary, beats: np.ndarray) -> int:
    """The place, among these beats, of the middle one of the commonest shape: in clean signal, if any is."""
    clean = summary.is_clean[beats]
    places = np.flatnonzero(clean) if clean.any() else np.arange(len(beats))
    templates = summary.beats["template"][beats[places]]
    shapes, counts = np.unique(templates, return_counts=True)
    alike = places[templates == shapes[np.argmax(counts)]]
    return int(alike[len(alike) // 2])


def _by_episodes(summary: Summary, shown: list[Moment]) -> list[Moment]:
    """The onsets of each kind's longest episodes, unless the beats have given that strip already."""
    moments, fs = [], summary.subject.fs
    for rank, (kind, name) in enumerate(TITLES.items()):
        episodes = [] if kind in (*BY_BEATS, *DEVICE_KINDS) else summary.of_kind(kind)
        episodes.sort(key=summary.length_s, reverse=True)
        is_grave = any(episode.priority == "high" for episode in episodes)
        for place, episode in enumerate(episodes[: MOST_GRAVE if is_grave else 1]):
            gravity = 20 - rank if is_grave else 4 * (kind in ("af", "flutter", "av_block"))
            title = f"{name}, {summary.length_text(episode)}"
            title += f", longest of {len(episodes):,}" * (len(episodes) > 1 and place == 0)
            same = [
                m
                for m in shown
                if m.end > m.first and max(abs(m.first - episode.onset), abs(m.end - episode.end)) < fs
            ]
            if same:
                same[0].title, same[0].gravity = (
                    f"{name}: {same[0].title.lower()}",
                    max(gravity, same[0].gravity),
                )
            else:
                moments.append(Moment(title, *episode.span, gravity, is_pause=kind == "asystole"))
    return moments


def _templates(subject: Subject) -> list[Template]:
    """The commonest shapes of each label, and then the commonest of the rest."""
    beats = subject.beats
    found = [np.unique(beats["template"][beats["label"] == label], return_counts=True) for label in LABELS]
    ids = np.unique(np.concatenate([own for own, _ in found]))
    votes = np.zeros((len(LABELS), len(ids)), int)
    for row, (own, counts) in zip(votes, found, strict=True):
        row[np.searchsorted(ids, own)] = counts
    labels, counts = votes.argmax(axis=0), votes.sum(axis=0)
    order = np.argsort(-counts, kind="stable")
    order = order[ids[order] >= 0]
    leading = [i for label in range(len(LABELS)) for i in order[labels[order] == label][:TEMPLATES_A_LABEL]]
    chosen = list(dict.fromkeys([*leading, *order[:MOST_TEMPLATES]]))[:MOST_TEMPLATES]
    templates = []
    for i in sorted(chosen, key=lambda i: -counts[i]):
        spread = np.unique(np.linspace(0, counts[i] - 1, OVERLAID_BEATS).astype(int))
        samples = beats["sample"][beats["template"] == ids[i]][spread]
        templates.append(
            Template(int(ids[i]), +Counter(dict(zip(LABELS, votes[:, i].tolist(), strict=True))), samples)
        )
    return templates


def strip_drawing(subject: Subject, moment: Moment, lead_mm: float) -> Drawing:
    first, end = moment.span(subject)
    low, high = (bisect_left(subject.beats["sample"], edge) for edge in (first, end))
    beats = [(int(beat["sample"]) - first, str(beat["label"])) for beat in subject.beats[low:high]]
    _, height = strip_size_mm(0, len(subject.leads), lead_mm)

    def draw(canvas: Canvas) -> None:
        scale = draw_strip(
            canvas.axes(0, 0, WIDTH, height),
            moment.samples,
            subject.fs,
            subject.leads,
            beats,
            lead_mm=lead_mm,
            mm_per_s=moment.mm_per_s(subject.fs),
            calibrated=subject.mv_per_unit is not None,
            annotated=True,
            unrated=[sample - first for sample in moment.unrated],
        )
        canvas.text(0, height + 2.8, subject.clock(first), size=6, color=MUTED)
        canvas.text(WIDTH, height + 2.8, scale, size=6, color=MUTED, ha="right")

    return Drawing(moment.title, height + 3.6, draw, f"at {subject.clock(moment.first)}")


def template_drawings(subject: Subject, templates: list[Template]) -> list[Drawing]:
    width, height = strip_size_mm(TEMPLATE_BEFORE_S + TEMPLATE_AFTER_S, len(subject.leads), TEMPLATE_LEAD_MM)
    pitch = (WIDTH - width) / (TEMPLATES_A_ROW - 1)

    def draw(row: list[Template], canvas: Canvas) -> None:
        for place, template in enumerate(row):
            x = place * pitch
            scale = draw_strip(
                canvas.axes(x, 0, width, height),
                np.ma.median(np.ma.masked_invalid(template.shapes), axis=0).filled(np.nan),
                subject.fs,
                subject.leads,
                behind=template.shapes,
                lead_mm=TEMPLATE_LEAD_MM,
                calibrated=subject.mv_per_unit is not None,
            )
            [(label, _), *_] = counts = template.labels.most_common()
            canvas.text(x, 3.8, label, size=8, weight="bold", color=LABEL_COLOURS[label])
            canvas.text(x + width, 3.8, f"No. {template.id}", size=6.5, color=MUTED, ha="right")
            told = [f"{count:,} {name}" for name, count in counts]
            lines = [", ".join(told[:2]), ", ".join(told[2:]), scale.replace("voltage ", "")]
            for number, line in enumerate(filter(None, lines), 1):
                canvas.text(x, height + 0.2 + 2.6 * number, line, size=5.5, color=MUTED)

    rows = [templates[i : i + TEMPLATES_A_ROW] for i in range(0, len(templates), TEMPLATES_A_ROW)]
    return [Drawing("", height + 9, partial(draw, row)) for row in rows]
