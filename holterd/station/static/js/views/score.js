// One minute's score event: the averaged beat, intervals, scores and findings.

import { card, facts, fill, h, setText } from "../core/dom.js";
import { clock, conditionName, fixed, plural, words } from "../core/format.js";
import { coalesced } from "../core/lifetime.js";
import { live } from "../core/live.js";
import { AverageBeat } from "../draw/average.js";

function gauge(name, value, { raised = false, reason = null, note = null } = {}) {
  const bar = h("i");
  bar.style.width = `${100 * (value ?? 0)}%`;
  return h(
    raised ? "div.gauge.raised" : "div.gauge",
    {},
    h("span", {}, name),
    h("span.level", {}, bar),
    h("strong", {}, fixed(value, 2)),
    (value == null ? reason : note) ? h("small", {}, value == null ? reason : note) : null,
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

const PATTERNS = {
  extra_r: "extra R′",
  notched_r: "notched R",
  notched_s: "notched S",
  mixed: "several kinds of notch",
  ripple: "fast ripple",
};

const range = ([low, high]) => `${fixed(low, 2)} to ${fixed(high, 2)}`;
const sentences = (...parts) => parts.filter(Boolean).join(". ");

function seenIn({ pattern, notches }) {
  const deepest = Math.max(...notches.map((notch) => notch.depth_percent));
  return pattern && `${PATTERNS[pattern]}: ${notches.length} seen, to ${fixed(deepest, 0)}% of the QRS`;
}

/**
 * Both scores, and under fragmentation the analyzed leads and any other that is fragmented.
 * Events of release 0.1.0 have no scores by lead.
 */
function scores(score) {
  const scored = (name, value, more) => gauge(name, value, { raised: value >= 0.5, ...more });
  const why = (name) => score.reasons?.[name] ?? score.reason;
  const analyzed = (score.leads ?? []).filter((lead) => "fragmentation" in lead);
  const further = (score.all_leads ?? []).slice(2).filter((lead) => lead.fragmentation >= 0.5);
  const leads = [...analyzed, ...further];
  const regions = Object.keys(score.regions ?? {}).filter((name) => score.regions[name].fragmented);
  const sign = regions.length
    ? `In neighbouring leads: ${regions.join(", ")}`
    : score.fragmentation >= 0.5 && "The clinical sign needs two neighbouring leads";
  const turned = score.reversed_leads?.length && `Looks reversed: ${score.reversed_leads.join(", ")}`;
  return [
    scored("Fragmentation", score.fragmentation, { reason: why("fragmentation"), note: sign }),
    ...(score.fragmentation == null ? [] : leads).map((lead) =>
      scored(`in ${lead.lead}`, lead.fragmentation, { reason: lead.reason, note: seenIn(lead) }),
    ),
    scored("Fibrosis", score.fibrosis, {
      reason: why("fibrosis"),
      note: sentences(score.fibrosis_interval && `Likely ${range(score.fibrosis_interval)}`, turned),
    }),
  ];
}

function atRest([name, { median, interval, quiet_minutes: minutes }]) {
  const note = [minutes > 1 && range(interval), `from ${plural(minutes, "quiet minute")}`];
  return gauge(words(name), median, {
    raised: median >= 0.5,
    reason: "no quiet minute has this score",
    note: note.filter(Boolean).join(", "),
  });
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
    this.summary = h("div.gauges");
    this.screened = h("div.gauges");
    this.all = h("details", { hidden: true }, h("summary", {}, "All conditions screened"), this.screened);
    this.elements = [
      card("Averaged beat", this.average.element, this.caption),
      card("Intervals", this.measured, this.all),
    ];
    this.load = coalesced(async () => this.#show(await api.get("score", { at: this.#at })));
    const sum = coalesced(async () => {
      fill(this.summary, Object.entries(await api.get("score-summary")).map(atRest));
    });
    live.on("event", signal, ({ event }) => {
      if (event.device !== device || event.type !== "score") return;
      this.load();
      sum();
    });
    sum();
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
      h("div.gauges", {}, scores(score)),
      h("h3", {}, "Scores at rest, whole recording"),
      this.summary,
      h("h3", {}, "Findings"),
      h("div.gauges.findings", {}, findings.length ? findings.map(condition) : none),
    );
    const likeliest = Object.keys(conditions).sort((a, b) => (conditions[b] ?? -1) - (conditions[a] ?? -1));
    fill(this.screened, likeliest.map(condition));
  }
}
