// A recording's figures and episodes, as its report will have them, and the sheet that its reader signs.

import { card, facts, fill, h, select, setText } from "../core/dom.js";
import { alertName, count, duration, fixed, moment, plural } from "../core/format.js";
import { coalesced, every } from "../core/lifetime.js";
import { patientLink } from "../core/routes.js";
import { Steps, onReview } from "../core/steps.js";
import { heading, onAnalysis, openRecording, withoutSignal } from "./heading.js";
import { sheetForm } from "./sheet.js";
import { stepList } from "./steplist.js";
import { Strip } from "./strip.js";

const PAGE = 10;

function figureList(row, link) {
  const at = (text, seconds) => (seconds === null ? text : link(text, seconds));
  const ectopy = (key, name) => [
    [`${name} beats`, `${count(row[`${key}_beats`])} (${fixed(row[`${key}_percent`], 2, "%")})`],
    [`${name} couplets`, count(row[`${key}_couplets`])],
    [`${name} runs`, count(row[`${key}_runs`])],
    [
      `Longest ${name} run`,
      at(fixed(row[`${key}_longest_run_beats`], 0, " beats"), row[`${key}_longest_run_at_s`]),
    ],
  ];
  return facts([
    ["Analyzable", fixed(row.analyzable_percent, 2, "%")],
    ["Beats", count(row.beats)],
    ["Lowest rate", at(fixed(row.hr_min_bpm, 0, " bpm"), row.hr_min_at_s)],
    ["Mean rate", fixed(row.hr_mean_bpm, 0, " bpm")],
    ["Highest rate", at(fixed(row.hr_max_bpm, 0, " bpm"), row.hr_max_at_s)],
    ...ectopy("v", "V"),
    ...ectopy("s", "S"),
    ["Pauses", count(row.pauses)],
    ["Longest pause", at(fixed(row.longest_pause_s, 2, " s"), row.longest_pause_at_s)],
    ["AF burden", fixed(row.af_percent, 2, "%")],
    ["Paced", fixed(row.paced_percent, 2, "%")],
    ["SDNN", fixed(row.sdnn_ms, 1, " ms")],
    ["Fragmentation", fixed(row.fragmentation, 2)],
    ["Fibrosis", fixed(row.fibrosis, 2)],
  ]);
}

/** One kind at a time, the gravest at first. */
class Episodes {
  element = h("div.stack");
  #place = { kind: null, after: 0 };
  #kinds = {};
  #cards = new Map();

  constructor({ device, recording, api }, steps, link, signal) {
    Object.assign(this, { device, recording, api, steps, link });
    this.key = `episodes ${device} ${recording.created}`;
    this.#place = JSON.parse(sessionStorage.getItem(this.key)) ?? this.#place;
    this.load = coalesced(() => this.#load());
    every(signal, 1000, () => this.#cards.forEach(({ tick }) => tick()));
  }

  show(kinds) {
    this.#kinds = kinds;
    const { kind, after } = this.#place;
    return this.#go(
      kinds[kind]
        ? { kind, after: after < kinds[kind] ? after : 0 }
        : { kind: Object.keys(kinds)[0], after: 0 },
    );
  }

  #go(place) {
    sessionStorage.setItem(this.key, JSON.stringify((this.#place = place)));
    return this.load();
  }

  async #load() {
    const { kind, after } = this.#place;
    if (!kind) return fill(this.element, h("p.dim", {}, "None."));
    const page = await this.api.get("episodes", { kind, after, limit: PAGE });
    const keyed = page.items.map((episode) => [JSON.stringify(episode), episode]);
    this.#cards = new Map(keyed.map(([key, episode]) => [key, this.#cards.get(key) ?? this.#card(episode)]));
    const kinds = Object.entries(this.#kinds).map(([name, number]) => [
      name,
      `${alertName(name)} (${count(number)})`,
    ]);
    const turn = (text, to, disabled) =>
      h("button", { disabled, onclick: () => this.#go({ kind, after: to }) }, text);
    const bar = h(
      "div.toolbar",
      {},
      select("Kind of episode", kinds, kind, (chosen) => this.#go({ kind: chosen, after: 0 })),
      h("span.dim.grow", {}, `${count(after + 1)} to ${count(after + page.items.length)}`),
      h(
        "div.group",
        {},
        turn("Earlier", Math.max(after - PAGE, 0), !after),
        turn("Later", page.next, page.next === null),
      ),
    );
    const shown = [...this.#cards.values()].map(({ element }) => element);
    // A card that is put back loses how far its strip was scrolled.
    const same = shown.length === this.element.children.length - 1 && shown.every((each) => each.parentNode);
    if (same && shown.length) this.element.firstChild.replaceWith(bar);
    else fill(this.element, bar, shown);
  }

  #card({ id, kind, priority, onset, end, duration_s, rate_bpm, source, choices, rejectable }) {
    const { device, recording } = this;
    const tick = () => strip.refresh({ device, recording, strip: null, sample: onset, end });
    const strip = new Strip(tick);
    const rule = (becomes) => this.steps.take({ action: "episode", episode: id, becomes });
    const length =
      duration_s < 10 ? `${duration_s.toFixed(["pause", "asystole"].includes(kind) ? 2 : 1)} s` : duration(duration_s);
    const told = [length, rate_bpm && fixed(rate_bpm, 0, " bpm"), source === "review" && "from the review"];
    const kinds = [["", "Change to…"], ...choices.map((name) => [name, alertName(name)])];
    const head = h(
      "header",
      {},
      h(`span.chip.${priority}`, {}, alertName(kind)),
      this.link(moment(recording, onset), onset / recording.fs),
      h("span.dim.grow", {}, told.filter(Boolean).join(" · ")),
      rejectable &&
        h(
          "div.group.act",
          {},
          select("Change to", kinds, "", (chosen) => chosen && rule(chosen)),
          h("button", { onclick: () => rule(null) }, "Reject"),
        ),
    );
    return { tick, element: h(`article.card.alert.${priority}`, { "data-kind": kind }, head, strip.element) };
  }
}

export async function summaryView(route) {
  const { signal } = route;
  const opened = await openRecording(route);
  const { device, recording, api } = opened;
  if (!recording.leads.length) return withoutSignal(route, opened);
  const link = (text, seconds) =>
    h(
      "a",
      { href: patientLink(device, { recording: recording.number, at: Math.round(seconds * recording.fs) }) },
      text,
    );
  const steps = new Steps(signal, api);
  const episodes = new Episodes(opened, steps, link, signal);
  const [figures, findings, marks] = [h("div"), h("p"), h("ol.log")];
  const mark = ({ sample, text }, told) =>
    h(
      "li",
      {},
      link(moment(recording, sample), sample / recording.fs),
      h("bdi", {}, text),
      h("span.dim", {}, told),
    );

  const refresh = coalesced(async () => {
    const summary = await api.get("summary");
    fill(figures, figureList(summary.figures, link));
    const found = summary.findings.map(
      ({ name, minutes, probability }) =>
        `${name} (${plural(minutes, "minute")}, p ${fixed(probability, 2)})`,
    );
    setText(findings, found.join("; ") || "None.");
    const marked = [
      ...summary.symptoms.map((each) => mark(each, each.rhythm)),
      ...summary.strips.map((each) => mark(each, "A strip for the report")),
    ];
    fill(marks, marked.length ? marked : h("li.dim", {}, "None. Add them on the ECG."));
    await episodes.show(summary.episodes);
  });
  refresh();
  onReview(signal, device, refresh);
  onAnalysis(signal, opened, refresh, 15000);
  const undoing = h("div.group.act", {}, steps.buttons);
  return [
    heading(route, opened),
    h(
      "div.summary",
      {},
      h("div.stack", {}, card("Figures", figures), card("Episodes", episodes.element)),
      h(
        "div.stack",
        {},
        card("Report", await sheetForm(signal, opened)),
        card("Findings", findings),
        card("Symptoms and strips", marks),
        card("Latest steps", h("div.stack", {}, undoing, stepList(signal, opened, steps))),
      ),
    ),
  ];
}
