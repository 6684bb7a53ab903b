// One minute's score event: the averaged beat, intervals, scores and findings.

import { card, facts, fill, h, setText } from "../core/dom.js";
import { clock, conditionName, fixed, plural, words } from "../core/format.js";
import { coalesced } from "../core/lifetime.js";
import { live } from "../core/live.js";
import { AverageBeat } from "../draw/average.js";

function gauge(name, value, { raised = false, reason = null } = {}) {
  const bar = h("i");
  bar.style.width = `${100 * (value ?? 0)}%`;
  return h(
    raised ? "div.gauge.raised" : "div.gauge",
    {},
    h("span", {}, name),
    h("span.level", {}, bar),
    h("strong", {}, fixed(value, 2)),
    value == null && reason ? h("small", {}, reason) : null,
  );
}

function intervals({ intervals: values = {}, interval_reasons: reasons = {} }, leads) {
  const fact = (name, key, unit) => [name, h("span", { title: reasons[key] }, fixed(values[key], 0, unit))];
  const st = (values.st_mv ?? [])
    .slice(0, leads.length)
    .map((mv, i) => [`ST ${leads[i]}`, fixed(mv, 2, " mV")]);
  const times = ["PR", "QRS", "QT", "QTc"].map((name) => fact(name, `${name.toLowerCase()}_ms`, " ms"));
  return facts([...times, fact("Axis", "axis_deg", "°"), ...st]);
}

function caption(score) {
  const notches = score.leads.reduce((sum, lead) => sum + lead.notches.length, 0);
  return [
    plural(score.beats_used, "beat"),
    score.noise_uv != null && `noise ${fixed(score.noise_uv, 1, " µV")}`,
    notches ? `${notches} ${notches === 1 ? "notch" : "notches"}, ringed` : "no notches",
    score.wide_qrs && "wide QRS",
  ]
    .filter(Boolean)
    .join(" · ");
}

export class ScorePanel {
  #at = null;
  #minute;

  constructor({ api, device, recording }, signal) {
    this.recording = recording;
    this.average = new AverageBeat();
    this.caption = h("p.dim");
    this.measured = h("div");
    this.screened = h("div.gauges");
    this.all = h("details", { hidden: true }, h("summary", {}, "All conditions screened"), this.screened);
    this.elements = [
      card("Averaged beat", this.average.element, this.caption),
      card("Intervals", this.measured, this.all),
    ];
    this.load = coalesced(async () => this.#show(await api.get("score", { at: this.#at })));
    live.on("event", signal, ({ event }) => event.device === device && event.type === "score" && this.load());
  }

  /** Shows the minute around a sample, or the latest for null. */
  showMoment(sample) {
    this.#at = sample === null ? null : Math.round(sample);
    const minute = sample === null ? null : Math.floor(sample / this.recording.fs / 60);
    if (minute !== this.#minute) this.load();
    this.#minute = minute;
  }

  #show(score) {
    this.average.show(score);
    this.all.hidden = !score;
    if (!score) {
      setText(this.caption, "");
      return fill(this.measured, h("p.dim", {}, "Measured each minute. The first is not complete yet."));
    }
    const when = `Minute to ${clock(this.recording, score.sample + this.recording.fs / 2)}`;
    setText(
      this.caption,
      `${when} · ${score.waveform ? caption(score) : (score.reason ?? "nothing to average")}`,
    );
    const { conditions = {}, condition_reasons: reasons = {}, findings = [] } = score;
    const scored = (name) =>
      gauge(words(name), score[name], {
        raised: score[name] >= 0.5,
        reason: score.reasons?.[name] ?? score.reason,
      });
    const condition = (code) =>
      gauge(conditionName(code), conditions[code], {
        raised: findings.includes(code) && code !== "NSR",
        reason: reasons[code],
      });
    const screened = Object.values(conditions).some((probability) => probability !== null);
    const none = h("p.dim", {}, screened ? "None" : "This minute could not be screened.");
    fill(
      this.measured,
      intervals(score, this.recording.leads),
      h("h3", {}, "Scores"),
      h("div.gauges", {}, ["fragmentation", "fibrosis"].map(scored)),
      h("h3", {}, "Findings"),
      h("div.gauges.findings", {}, findings.length ? findings.map(condition) : none),
    );
    const likeliest = Object.keys(conditions).sort((a, b) => (conditions[b] ?? -1) - (conditions[a] ?? -1));
    fill(this.screened, likeliest.map(condition));
  }
}
