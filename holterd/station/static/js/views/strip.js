// An alert's strip. It grows with the signal, and is fetched again after a failure.

import { recordingApi } from "../core/api.js";
import { h, whenSeen } from "../core/dom.js";
import { live } from "../core/live.js";
import { Surface } from "../draw/canvas.js";
import { MARGIN_S, Paper } from "../draw/paper.js";

const PX_PER_MM = 3;
const PX_PER_S = 25 * PX_PER_MM;
const LONGEST_S = 30;
const SETTLED_S = 4; // of signal past the strip, by when its last beats have their labels

export class Strip {
  element = h("div.strip", { tabindex: 0, role: "group", "aria-label": "Strip" });
  #canvas = h("canvas", { role: "img", "aria-label": "The alert's strip, at 25 mm/s and 10 mm/mV" });
  #surface = new Surface(this.#canvas, () => this.#paint?.());
  #paint = null;
  #seen = false;
  #busy = false;
  #shown = "";
  #end = 0; // of the recording, as far as is known

  constructor(onseen) {
    whenSeen(this.element, () => (this.#seen = true) && onseen());
  }

  /** Call it now and then. It fetches only if there is more to show. */
  async refresh(alert) {
    if (!this.#seen || this.#busy || !this.element.clientWidth) return;
    const view = this.#view(alert);
    const key = JSON.stringify(view);
    if (key === this.#shown) return;
    this.#busy = true;
    try {
      await this.#draw(alert, view);
      this.#shown = key;
    } catch {
      if (!this.#paint) this.element.replaceChildren(h("p", {}, "The strip did not load. Trying again."));
    } finally {
      this.#busy = false;
    }
  }

  #view({ device, recording, strip, sample, end }) {
    const { fs } = recording;
    const current = live.devices.get(device)?.recording;
    this.#end = Math.max(this.#end, recording.end, current?.number === recording.number ? current.end : 0);
    const [from, raisedTo] = strip ?? [sample, sample];
    const to = Math.min(Math.max(raisedTo, end ?? this.#end), from + LONGEST_S * fs);
    const seconds = Math.max(this.element.clientWidth / PX_PER_S, Math.min((to - from) / fs + 4, LONGEST_S));
    const centred = (from + raisedTo - seconds * fs) / 2;
    const left = Math.max(
      recording.first - fs / 2,
      Math.min(from - fs, Math.max(centred, to - (seconds - 3) * fs)),
    );
    return { from, to, left, seconds, known: Math.min(this.#end, left + (seconds + SETTLED_S) * fs) };
  }

  async #draw({ device, recording, sample, end }, { from, to, left, seconds }) {
    const { fs } = recording;
    const api = recordingApi(device, recording.number);
    const span = {
      from: Math.max(0, Math.floor(left - MARGIN_S * fs)),
      to: Math.ceil(left + (seconds + MARGIN_S) * fs),
    };
    const [signal, reviewed] = await Promise.all([api.get("samples", span), api.get("beats", span)]);
    const leads = signal.samples.map((lead) => Float32Array.from(lead, (value) => value ?? NaN));
    const shaded = end > sample ? [sample, end] : end === null ? [sample, to] : [from, to];
    const first = !this.#paint;
    this.#paint = () => {
      const paper = Object.assign(new Paper(this.#surface, recording, PX_PER_MM), { left });
      paper.draw({ first: signal.first, leads, ...reviewed }, { shaded });
    };
    this.#canvas.style.width = `${Math.floor(seconds * PX_PER_S)}px`;
    if (!first) return this.#paint();
    this.element.replaceChildren(this.#canvas);
    const onsetPx = ((sample - left) / fs) * PX_PER_S;
    if (onsetPx > this.element.clientWidth / 2) this.element.scrollLeft = onsetPx - PX_PER_S;
  }
}
