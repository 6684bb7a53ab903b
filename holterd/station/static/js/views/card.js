// One alert, with its strip, its notes and a way to acknowledge it.

import { post } from "../core/api.js";
import { form, h, setText, showEach } from "../core/dom.js";
import { duration, moment, patientName, wallTime, words } from "../core/format.js";
import { patientLink } from "../core/routes.js";
import { Strip } from "./strip.js";
import { alertChip } from "./tile.js";

const BY_THE_CLOCK = ["unmonitored", "battery"]; // samples do not tell when they began

export const keyOf = ({ device, recording, episode }) =>
  `${device}/${episode}` + (episode.match(/-(unmonitored|battery)-raised-/) ? "" : `/${recording.number}`);

/** All but the length, which the card's head gives. */
function evidenceText({ kind, evidence, outcome }) {
  const { duration_s, detail, reason, ...rest } = { ...evidence, ...outcome };
  if (kind === "button") return "The patient pressed the button";
  if (kind === "battery") return `${rest.percent}% left`;
  const plain = Object.entries(rest).filter(([, value]) => value !== null && typeof value !== "object");
  const show = (value) =>
    typeof value === "number" ? Number(value.toFixed(Math.abs(value) < 1 ? 2 : 1)) : value;
  const part = ([name, value]) => {
    const [, stem, unit = ""] = name.match(/^(.*?)(?:_(s|ms|bpm|mv|hz))?$/);
    return `${words(stem)} ${show(value)} ${{ mv: "mV", hz: "Hz" }[unit] ?? unit}`.trim();
  };
  const found = detail ? [`${detail[0].toUpperCase()}${detail.slice(1)}`] : plain.map(part);
  return [...found, ...(reason ? [`Not seen to end: ${reason}`] : [])].join(" · ");
}

function lasted({ active, kind, duration_s }) {
  if (active) return "Active";
  if (duration_s === null || kind === "button") return "Over";
  return `Lasted ${duration_s < 10 ? `${duration_s.toFixed(1)} s` : duration(duration_s)}`;
}

const signed = (by, at) => [by, wallTime(at)].filter(Boolean).join(", ");

export class AlertCard {
  constructor(alert) {
    this.head = h("header");
    this.evidence = h("p.dim.grow");
    this.outcome = h("p.outcome", { tabindex: -1 });
    this.notes = h("ol.notes");
    const draft = `draft ${keyOf(alert)}`;
    const keep = () =>
      note.value ? sessionStorage.setItem(draft, note.value) : sessionStorage.removeItem(draft);
    const attributes = {
      name: "note",
      maxlength: 500,
      placeholder: "Note",
      "aria-label": "Note",
      oninput: keep,
    };
    const note = (this.note = h("input", { ...attributes, autocomplete: "off" }));
    note.value = sessionStorage.getItem(draft) ?? "";

    let action = null; // of the button that was pressed
    const submit = async (values) => {
      const { device, episode, recording, acknowledged } = this.alert;
      const [route, typed] = [action ?? (acknowledged ? "notes" : "acknowledge"), note.value];
      action = null;
      if (route === "notes" && !values.note) return note.focus();
      const path = `devices/${device}/alerts/${encodeURIComponent(episode)}/${route}`;
      this.show(await post(path, values, { recording: recording.number }));
      if (note.value === typed) note.value = "";
      keep();
      if (route === "acknowledge") this.outcome.focus({ preventScroll: true });
    };
    this.acknowledge = h("button.primary", {}, "Acknowledge");
    const addNote = h("button", { onclick: () => (action = "notes") }, "Add note");
    this.form = form(".act", submit, note, this.acknowledge, addNote);
    if (alert.recording.leads.length && alert.kind !== "battery") this.strip = new Strip(() => this.tick());
    const footer = h("div.toolbar", {}, this.evidence, this.outcome, this.form);
    this.element = h(
      "article",
      { "data-kind": alert.kind },
      this.head,
      this.strip?.element,
      this.notes,
      footer,
    );
  }

  get inUse() {
    return Boolean(this.note.value) || this.element.contains(document.activeElement);
  }

  tick() {
    this.strip?.refresh(this.alert);
  }

  show(alert) {
    // An answer that was under way must not undo a later one.
    const progress = (each) => each.notes.length + each.acknowledged + !each.active;
    if (this.alert && progress(alert) < progress(this.alert)) return;
    const { device, recording, sample, active, acknowledged, patient } = (this.alert = alert);
    this.element.className = `card alert ${alert.priority}`;
    const flag = (text, title) => h("span.state", { title }, text);
    const head = [
      alertChip({ ...alert, active: true }),
      h("a", { href: patientLink(patient?.device ?? device) }, patient ? patientName(patient) : device),
      patient && h("span.dim", {}, device),
      h(
        "span.dim",
        {},
        BY_THE_CLOCK.includes(alert.kind) ? wallTime(alert.raised_at) : moment(recording, sample),
      ),
      alert.withdrawn && flag("Withdrawn", "A review has taken it out of the summary and the report"),
      alert.late && flag("Late", "Found in signal that arrived late"),
      recording.replayed && flag("Replayed", "Not a patient's present signal"),
      alert.latched && !active && flag("Latched", "It stays on the banner until it is acknowledged"),
      h(active ? "strong.grow" : "span.dim.grow", {}, lasted(alert)),
      recording.leads.length > 0 &&
        h("a", { href: patientLink(device, { recording: recording.number, at: sample }) }, "Open in the ECG"),
    ];
    showEach(this.head, head.filter(Boolean), (part) => part);
    setText(this.evidence, evidenceText(alert));
    showEach(this.notes, alert.notes, ({ text, by, at }) =>
      h("li", {}, h("span.dim", {}, signed(by, at)), h("span", { dir: "auto" }, text)),
    );
    const by = alert.acknowledged_by ? ` by ${alert.acknowledged_by},` : "";
    setText(this.outcome, acknowledged ? `Acknowledged${by} ${wallTime(alert.acknowledged_at)}` : "");
    this.acknowledge.classList.toggle("primary", active || alert.latched);
    if (acknowledged) this.acknowledge.remove();
    this.tick();
  }
}
