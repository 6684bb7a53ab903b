// A bedside monitor's sweep: new signal overwrites the old behind a moving gap.
// A frame draws only the few samples that are new, which is what keeps a full ward cheap.

import { Surface, clamp, colour, text } from "./canvas.js";
import { extent } from "./levels.js";

const PX_PER_S = 75;
const GAP_PX = 14;
const LABEL_PX = 16;
const LEAST_RANGE_MV = 1.2;
const BASELINE_S = 0.4;

export class Sweep {
  #buffer = null;
  #drawn = null; // the next sample to draw; null when the screen is blank
  #marks = [];
  #lead = 0;
  #scale = null; // {top, range}, in the signal's unit
  #floor = 0; // the least range; for raw counts, half of what was first seen
  #fitted = 0; // the sample at which the scale was last checked
  #labelled = -1; // the last beat whose label is on the screen
  #baseline = null;
  #pen = null;

  constructor(canvas) {
    this.surface = new Surface(canvas, () => this.#blank(), { alpha: false });
  }

  clear() {
    if (this.#drawn !== null) this.#blank();
  }

  showLead(lead) {
    if (lead !== this.#lead) this.clear();
    this.#lead = lead;
  }

  /** Writes a beat's label over it. */
  mark(beat) {
    this.#marks = [...this.#marks.slice(-30), beat];
  }

  draw(buffer, now) {
    if (!this.surface.width) return;
    const head = Math.floor(buffer.playhead(now));
    const span = Math.floor(((this.surface.width - GAP_PX) / PX_PER_S) * buffer.fs);
    if (buffer !== this.#buffer || this.#drawn === null) {
      if (buffer !== this.#buffer) this.#marks = [];
      this.#buffer = buffer;
      this.#scale = null;
    }
    const scale = this.#scale && head - this.#fitted < buffer.fs ? this.#scale : this.#fit(head, span);
    if (scale !== this.#scale || head - this.#drawn > span) {
      // All is drawn again, since a change of size in mid-sweep would look like a change in the signal.
      this.#blank();
      this.#scale = scale;
      this.#drawn = Math.max(buffer.first, head - span);
      this.#baseline = this.#pen = null;
      this.#labelled = -1;
    }
    if (head <= this.#drawn) return;
    this.#trace(head);
    this.#label(head, span);
  }

  #blank() {
    this.#drawn = null;
    this.surface.context.fillStyle = colour("screen");
    this.surface.context.fillRect(0, 0, this.surface.width, this.surface.height);
  }

  #x(sample) {
    return ((sample / this.#buffer.fs) * PX_PER_S) % this.surface.width;
  }

  /** Keeps the size while the signal fits. It never magnifies past a floor, so a flat line stays flat. */
  #fit(head, span) {
    const buffer = this.#buffer;
    const from = Math.max(buffer.first, head - span);
    let level = NaN;
    const swings = Float32Array.from({ length: buffer.end - from }, (_, i) => {
      const value = buffer.at(this.#lead, from + i);
      level = Number.isNaN(level) ? value : level + (value - level) / (BASELINE_S * buffer.fs);
      return value - level;
    });
    const [low, high] = extent(swings);
    if (!this.#scale) this.#floor = buffer.calibrated ? LEAST_RANGE_MV : (high - low) / 2 || 1;
    const range = Math.max(1.25 * (high - low), this.#floor);
    const fits = this.#scale && high < this.#scale.top && low > this.#scale.top - this.#scale.range;
    const tooSmall = range < 0.5 * this.#scale?.range;
    this.#fitted = head;
    return fits && !tooSmall ? this.#scale : { range, top: (high + low + range) / 2 };
  }

  #trace(head) {
    const { context, width, height } = this.surface;
    const buffer = this.#buffer;
    const left = Math.ceil(this.#x(this.#drawn)) + 1;
    const length = Math.ceil(((head - this.#drawn) / buffer.fs) * PX_PER_S) + GAP_PX;
    context.fillStyle = colour("screen");
    context.fillRect(left, 0, length, height);
    if (left + length > width) context.fillRect(0, 0, left + length - width, height);

    context.beginPath();
    if (this.#pen) context.moveTo(...this.#pen);
    for (let sample = this.#drawn; sample < head; sample++) {
      const value = buffer.at(this.#lead, sample);
      if (Number.isNaN(value)) {
        this.#pen = this.#baseline = null;
        continue;
      }
      this.#baseline ??= value;
      this.#baseline += (value - this.#baseline) / (BASELINE_S * buffer.fs);
      const down = clamp((this.#scale.top - value + this.#baseline) / this.#scale.range, 0, 1);
      const point = [this.#x(sample), LABEL_PX + down * (height - LABEL_PX - 2)];
      if (this.#pen && point[0] >= this.#pen[0]) context.lineTo(...point);
      else context.moveTo(...point);
      this.#pen = point;
    }
    Object.assign(context, {
      strokeStyle: colour("trace"),
      lineWidth: 1.5,
      lineJoin: "round",
      lineCap: "round",
    });
    context.stroke();
    this.#drawn = head;
  }

  #label(head, span) {
    const [from, to] = [Math.max(this.#labelled, head - span), head - 0.1 * this.#buffer.fs];
    for (const beat of this.#marks.filter(({ sample }) => sample > from && sample < to)) {
      this.#labelled = beat.sample;
      const options = { weight: 700, align: "center" };
      text(this.surface.context, beat.label, this.#x(beat.sample), 9, colour(beat.label), options);
    }
  }
}
