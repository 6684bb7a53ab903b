// Finding beats and relabelling them: by template, label, interval or oddness.

import { card, fill, h, select, setText } from "../core/dom.js";
import { LABELS, count, moment, plural, total } from "../core/format.js";
import { onKeys } from "../core/keys.js";
import { coalesced } from "../core/lifetime.js";
import { patientLink, reviewLink } from "../core/routes.js";
import { Steps, onReview } from "../core/steps.js";
import { NO_RANGE, intervalPlots } from "../draw/intervals.js";
import { showCounts } from "./counts.js";
import { heading, onAnalysis, openRecording, withoutSignal } from "./heading.js";
import { Selection } from "./selection.js";
import { stepList } from "./steplist.js";
import { BeatGrid, TemplateGrid, byLabel } from "./thumbnails.js";

const PAGE = 24;
const SHOWN = { "": "All labels", ...LABELS, doubtful: "Doubtful" };
const ORDERS = {
  time: "By time",
  prematurity: "Earliest first",
  confidence: "Least sure first",
  unlikeness: "Least alike first",
  pause: "Longest RR first",
};
const NUMBERS = ["template", "after", "at", ...Object.keys(NO_RANGE)];

class Review {
  #found = null; // the answer to the search, as it is now
  #isNew = true; // the page must be fetched, and not only brought up to date

  /** The place is in the address, so that going back returns to it, and is kept for the next visit too. */
  constructor({ device, recording, api }, { query, signal }) {
    Object.assign(this, { device, recording, api, signal, number: query.recording });
    this.key = `review ${device} ${recording.created}`;
    const place = "order" in query ? query : JSON.parse(sessionStorage.getItem(this.key) ?? "{}");
    const numbers = NUMBERS.map((name) => [name, /^-?\d+$/.test(place[name]) ? Number(place[name]) : null]);
    const known = (table, name, otherwise) => (Object.hasOwn(table, name) ? name : otherwise);
    this.place = {
      ...Object.fromEntries(numbers),
      show: known(SHOWN, place.show, ""),
      order: known(ORDERS, place.order, "time"),
    };

    this.steps = new Steps(signal, api);
    this.selection = new Selection(signal, api, this.steps);
    this.counts = h("div.counts");
    this.templates = new TemplateGrid(api, (template) => {
      if (template !== this.place.template) this.go({ template, ...NO_RANGE });
      this.select({ template, name: `template ${template}` });
    });
    this.beats = new BeatGrid(recording, {
      onselect: (samples) => this.selectBeats(samples),
      onopen: (sample) => this.#open(sample),
    });
    this.plots = intervalPlots((range) => this.go(range));
    this.told = h("span.dim.grow");
    this.filters = h("div.group");
    this.earlier = h("button", { onclick: () => this.turn(-1) }, "Earlier");
    this.later = h("button", { onclick: () => this.turn(1) }, "Later");
    this.all = h("button.act", { onclick: () => this.selectAll() }, "Select all");
    this.loadBeats = coalesced(() => this.#loadBeats());
    this.loadPlots = coalesced(() => this.#loadPlots());
    // The templates come first, or they would push a drawn plot away from under the pointer.
    this.refresh = coalesced(() =>
      Promise.all([this.#loadTemplates().finally(() => this.loadPlots()), this.loadBeats()]),
    );
    this.#showFilters();
  }

  get #where() {
    const { show, order, after, at, ...rest } = this.place;
    return { ...rest, label: show in LABELS ? show : null, doubtful: show === "doubtful" };
  }

  /** Whatever was selected is out of sight afterwards, so nothing is. */
  go(change) {
    this.place = { ...this.place, after: null, at: null, ...change };
    this.#isNew = true;
    this.#found = null;
    this.beats.fill([]);
    this.select(null);
    this.#remember();
    this.#showFilters();
    this.loadBeats();
    if (!("after" in change)) this.loadPlots();
  }

  /** Beats that have been relabelled out of the search no longer count, or as many would be passed over. */
  turn(direction) {
    if (!this.#found || (direction > 0 ? this.later : this.earlier).disabled) return;
    this.go({ after: Math.max((this.place.after ?? 0) + (direction > 0 ? this.#found.here : -PAGE), 0) });
  }

  select(target, labels) {
    this.selection.set(target, labels);
    this.templates.mark(this.place.template, target?.template);
    this.beats.mark(target?.samples ?? (target?.where ? [...this.beats.beats.keys()] : []));
  }

  selectBeats(chosen) {
    const beats = chosen.map((sample) => this.beats.beats.get(sample)).filter(Boolean);
    const labels = Object.fromEntries(
      Object.keys(LABELS).map((name) => [name, beats.filter(({ label }) => label === name).length]),
    );
    const name =
      beats.length === 1
        ? `the beat at ${moment(this.recording, beats[0].sample)}`
        : `${plural(beats.length, "beat")} (${byLabel(labels)})`;
    this.select(beats.length ? { samples: beats.map(({ sample }) => sample), name } : null, labels);
  }

  /** As far as the signal reached when they were counted. */
  selectAll() {
    const { labels, end } = this.#found;
    const name = `${plural(total(labels), "beat")} on every page (${byLabel(labels)})`;
    this.select(total(labels) ? { where: { ...this.#where, stop: end }, name } : null, labels);
  }

  #remember() {
    if (this.signal.aborted) return;
    sessionStorage.setItem(this.key, JSON.stringify(this.place));
    history.replaceState(null, "", reviewLink(this.device, { recording: this.number, ...this.place }));
  }

  #open(sample) {
    this.place.at = sample;
    this.#remember();
    location.hash = patientLink(this.device, { recording: this.recording.number, at: sample, beat: "" });
  }

  #showFilters() {
    const { show, order, template, rr_from, rr_to, previous_from } = this.place;
    const scopes = [
      ["", "Any template"],
      [-1, "No template"],
      ...(template >= 0 && template !== null ? [[template, `Template ${template}`]] : []),
    ];
    const range = `RR ${rr_from} ms ${rr_to ? `to ${rr_to}` : "or more"}${previous_from === null ? "" : ", in a box"} ×`;
    // A menu that kept the focus would take the keys for itself.
    const go = (change) => (document.activeElement.blur(), this.go(change));
    fill(
      this.filters,
      select("Label", Object.entries(SHOWN), show, (chosen) => go({ show: chosen })),
      select("Template", scopes, template ?? "", (chosen) =>
        go({ template: chosen === "" ? null : Number(chosen) }),
      ),
      select("Order", Object.entries(ORDERS), order, (chosen) => go({ order: chosen })),
      rr_from !== null && h("button", { title: "Any interval", onclick: () => go(NO_RANGE) }, range),
    );
    this.earlier.disabled = this.later.disabled = this.all.disabled = true;
  }

  async #loadTemplates() {
    const [templates, counts] = await Promise.all([this.api.getAll("templates"), this.api.get("counts")]);
    showCounts(this.counts, counts);
    this.templates.show(templates);
    this.templates.mark(this.place.template, this.selection.target?.template);
  }

  async #loadPlots() {
    const intervals = await this.api.get("intervals", { ...this.#where, ...NO_RANGE });
    for (const plot of this.plots) plot.show(intervals, this.place);
  }

  async #loadBeats() {
    const { place } = this;
    const search = (more) => this.api.get("beats/search", { ...this.#where, ...more });
    const samples = this.#isNew ? "" : [...this.beats.beats.keys()].join();
    const [page, same, still] = await Promise.all([
      search({ order: place.order, after: place.after, limit: PAGE }),
      samples && this.api.get("beats/search", { samples, limit: PAGE }),
      samples && search({ samples, limit: 0 }),
    ]);
    if (place !== this.place) return;
    // A page that was short only because analysis had not got further fills up.
    const grown = page.items.length > this.beats.beats.size && !this.selection.target;
    const isNew = !samples || grown;
    if (isNew) this.beats.fill(page.items);
    else this.beats.update(same.items);
    if (this.#isNew && place.at !== null) this.#returnTo(place.at);
    this.#isNew = false;
    this.#found = { ...page, here: isNew ? page.items.length : total(still.labels) };
    this.#showPage();
  }

  #returnTo(sample) {
    this.selectBeats([sample]);
    requestAnimationFrame(() => this.beats.focus(sample));
  }

  #showPage() {
    const [before, { here, labels }] = [this.place.after ?? 0, this.#found];
    const all = total(labels);
    const span = here ? `${count(before + 1)} to ${count(before + here)} of ` : "";
    setText(this.told, all ? `${span}${plural(all, "beat")}` : "No such beat");
    setText(this.all, `Select all ${count(all)}`);
    [this.earlier.disabled, this.later.disabled, this.all.disabled] = [!before, before + here >= all, !all];
  }

  /** After a step, the counts on the buttons no longer hold. */
  async afterStep() {
    if (this.selection.target?.where) this.select(null);
    await this.refresh();
    const { target } = this.selection;
    if (target?.samples) this.selectBeats(target.samples);
    else if (target && !target.where) this.select(target);
  }
}

export async function reviewView(route) {
  const { signal } = route;
  const opened = await openRecording(route);
  if (!opened.recording.leads.length) return withoutSignal(route, opened);
  const review = new Review(opened, route);
  const { selection, steps, plots } = review;
  review.refresh();
  onReview(signal, opened.device, () => review.afterStep());
  onAnalysis(signal, opened, review.refresh, 10000);
  const selectPage = () => review.selectBeats([...review.beats.beats.keys()]);
  const enter = () => review.beats.element.firstChild?.focus() ?? review.beats.element.firstChild?.click();
  onKeys(signal, {
    "[": () => review.turn(-1),
    "]": () => review.turn(1),
    "ctrl+a": selectPage,
    arrowright: enter,
    escape: () => review.select(null),
  });

  const controls = h(
    "div.relabel.act",
    { role: "group", "aria-label": "Relabel" },
    [...selection.buttons.values()],
    steps.buttons,
  );
  const selecting = h("div.group", {}, h("button.act", { onclick: selectPage }, "Select page"), review.all);
  const pager = h(
    "div.toolbar",
    {},
    review.filters,
    review.told,
    selecting,
    h("div.group", {}, review.earlier, review.later),
  );
  const about = h(
    "p.dim",
    {},
    "Drag to choose beats. Across is a beat's RR in ms, and up is the RR before it.",
  );
  return [
    heading(route, opened),
    h("div.card.toolbar.review-bar", {}, review.counts, selection.readout, controls),
    h(
      "div.review",
      {},
      h(
        "div.stack",
        {},
        card("Templates", review.templates.element),
        card(
          "Intervals",
          plots.map(({ element }) => element),
          about,
        ),
      ),
      h(
        "div.stack",
        {},
        card("Beats", pager, review.beats.element),
        card("Latest steps", stepList(signal, opened, steps)),
      ),
    ),
  ];
}
