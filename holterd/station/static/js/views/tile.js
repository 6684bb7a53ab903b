// One device on the ward.

import { clipped, h, setText, showEach } from "../core/dom.js";
import { alertName, fixed, minutes, patientName, shortAlertName, words } from "../core/format.js";
import { isCalling, live } from "../core/live.js";
import { patientLink } from "../core/routes.js";
import { Sweep } from "../draw/sweep.js";

const LOST = ["flat", "missing", "saturated"];

/** `patient` is the id of whose tile or page this is: a latched alert may be the last wearer's. */
export function alertChip(alert, patient = alert.patient, name = alertName) {
  const { kind, priority, acknowledged, active, paused } = alert;
  const marks = acknowledged ? "✓" : { high: "!!!", medium: "!!", low: "!" }[priority];
  const remark = alert.patient !== patient ? "last wearer" : !active ? "ended" : paused && "paused";
  return h(
    `span.chip.${priority}${isCalling(alert) ? "" : ".acknowledged"}`,
    { title: `${words(priority)} priority${acknowledged ? ", acknowledged" : ""}` },
    `${marks} ${name(kind)}${remark ? ` (${remark})` : ""}`,
  );
}

/** That a device's alarms are off, and for how long; or "". */
export function quietText(id, now) {
  const leftS = live.pausedS(id, now);
  return live.devices.get(id)?.standby
    ? "Standby: no alarms"
    : leftS
      ? `Alarms paused ${minutes(leftS)}`
      : "";
}

export function qualityMeter({ lead, state, score }) {
  const bars = state === "good" ? Math.max(1, Math.ceil(4 * score)) : Math.min(2, Math.ceil(4 * score));
  return h(
    `span.quality${state === "good" ? "" : ".poor"}`,
    { title: `Signal quality of ${lead}: ${state}` },
    h(
      "span.bars",
      {},
      [1, 2, 3, 4].map((bar) => h(bar <= bars ? "i.on" : "i")),
    ),
    `${lead} ${state}`,
  );
}

export class Tile {
  visible = true;
  #flowing = false;

  constructor(id) {
    this.id = id;
    const canvas = h("canvas", { "aria-hidden": "true" });
    this.sweep = new Sweep(canvas);
    this.name = h("h2");
    this.quiet = h("span.quiet");
    this.deviceId = h("span.device.dim");
    this.lead = h("span.lead");
    this.rate = h("span.rate");
    this.alerts = h("span.chips");
    this.others = h("strong.others");
    this.quality = h("span.qualities");
    this.notice = h("div.notice", {}, h("strong"), h("span"));
    this.element = h(
      "a.tile",
      { href: patientLink(id), "data-device": id },
      h("header", {}, this.name, this.alerts, this.others),
      h("div.screen", {}, canvas, this.lead, this.notice),
      h("div.vitals", {}, h("small", {}, "HR"), this.rate, h("small", {}, "bpm")),
      h("div.foot", {}, this.quiet, this.quality, this.deviceId),
    );
  }

  /** The text. Called a few times a second. */
  update(device, now) {
    const silence = live.silence(this.id, now);
    const [gravest] = device.alerts;
    const classes = ["tile", gravest?.priority, gravest && !isCalling(gravest) && "acknowledged"];
    const className = [...classes, silence && (silence.calm ? "ended" : "stale")].filter(Boolean).join(" ");
    if (this.element.className !== className) this.element.className = className;
    this.#flowing = !silence;
    if (silence) {
      this.sweep.clear();
      setText(this.notice.firstChild, silence.title);
      setText(this.notice.lastChild, silence.detail);
    }
    // A loose first lead must not look like asystole while the second shows beats.
    const [first, second] = device.quality.map(({ state }) => LOST.includes(state));
    const lead = Number(first === true && second === false);
    this.sweep.showLead(lead);
    const { leads, replayed } = device.recording;
    setText(this.lead, silence ? "" : `${leads[lead]}${replayed ? " · replayed" : ""}`);
    setText(this.rate, fixed(silence ? null : device.heart_rate));
    const { patient } = device;
    showEach(this.name, [patient ? patientName(patient) : (device.title ?? this.id)], clipped);
    showEach(this.deviceId, patient ? [`${patient.paced ? "paced · " : ""}${this.id}`] : [], clipped);
    setText(this.quiet, quietText(this.id, now));
    showEach(this.alerts, device.alerts.slice(0, 1), (alert) =>
      alertChip(alert, patient?.id ?? null, shortAlertName),
    );
    const others = device.alerts.slice(1).map(({ kind }) => alertName(kind));
    setText(this.others, others.length ? `+${others.length}` : "");
    this.others.title = others.join(", ");
    showEach(this.quality, silence ? [] : device.quality, qualityMeter);
  }

  /** The trace. Called every frame. */
  draw(now) {
    const buffer = live.buffers.get(this.id);
    if (buffer && this.#flowing && this.visible) this.sweep.draw(buffer, now);
  }
}
