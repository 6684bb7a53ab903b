// ECG paper: the grid, the leads, beat labels and the time, all to one scale.

import { changeOf, clock } from "../core/format.js";
import { clamp, colour, line, strokeSeries, text } from "./canvas.js";
import { centred, extent, withoutWander } from "./levels.js";

const TOP_PX = 34; // beat labels and RR intervals
const BOTTOM_PX = 18; // times
export const MARGIN_S = 1.5; // signal that the baseline needs on either side of what is shown

export class Paper {
  speed = 25; // mm/s
  gain = 10; // mm/mV
  steady = true; // whether baseline wander is taken out
  left = 0; // the sample at the left edge
  zeros = [0]; // the height of each lead's baseline, as last drawn
  #shifts = [0, 0];

  constructor(surface, recording, pxPerMm) {
    Object.assign(this, { surface, recording, pxPerMm });
  }

  get pxPerSample() {
    return (this.speed * this.pxPerMm) / this.recording.fs;
  }

  get pxPerMv() {
    return this.gain * this.pxPerMm;
  }

  /** How many samples fit across. */
  get span() {
    return this.surface.width / this.pxPerSample;
  }

  x(sample) {
    return (sample - this.left) * this.pxPerSample;
  }

  sampleAt(x) {
    return this.left + x / this.pxPerSample;
  }

  /** `stretch` is {first, leads, beats, artefacts}. `selected` and `cursor` are samples; `shaded` is [from, to]. */
  draw(stretch, { selected = null, cursor = null, shaded = null } = {}) {
    const { context, width, height } = this.surface;
    context.fillStyle = colour("paper");
    context.fillRect(0, 0, width, height);
    this.#grid();
    const halo = 0.14 * this.recording.fs;
    const band = selected === null ? shaded : [selected - halo, selected + halo];
    const shade = ([from, to], name) => {
      context.fillStyle = colour(name);
      context.fillRect(this.x(from), TOP_PX, this.x(to) - this.x(from), height - TOP_PX - BOTTOM_PX);
    };
    for (const artefact of stretch.artefacts) shade(artefact, "paper-artefact");
    if (band) shade(band, selected === null ? "paper-shade" : "paper-selected");
    if (cursor !== null)
      line(context, this.x(cursor), TOP_PX, this.x(cursor), height - BOTTOM_PX, colour("ink-S"));
    this.zeros = stretch.leads.map((values, lead) => this.#lead(values, stretch.first, lead));
    for (const beat of stretch.beats) this.#beat(beat);
    this.#times();
    this.#margin(this.zeros);
  }

  #grid() {
    const { context, width, height } = this.surface;
    const offset = Math.round(this.left * this.pxPerSample);
    for (const [mm, name] of [
      [1, "paper-minor"],
      [5, "paper-major"],
    ]) {
      const step = mm * this.pxPerMm;
      context.fillStyle = colour(name);
      for (let x = -(offset % step); x < width; x += step) {
        context.fillRect(x, TOP_PX, 1, height - TOP_PX - BOTTOM_PX);
      }
      for (let y = TOP_PX; y <= height - BOTTOM_PX; y += step) context.fillRect(0, y, width, 1);
    }
  }

  #lead(raw, first, lead) {
    const { context, height } = this.surface;
    const { fs, leads, calibrated } = this.recording;
    const values = this.steady ? withoutWander(raw, first, fs) : centred(raw);
    const lane = (height - TOP_PX - BOTTOM_PX) / leads.length;
    const square = 5 * this.pxPerMm;
    const [low, high] = extent(values);
    const countsPerUnit = 2 ** Math.round(Math.log2(Math.max(high - low, 1e-9))) / 1.5;
    const scale = this.pxPerMv / (calibrated ? 1 : countsPerUnit);

    // A lead that would run off the paper moves inwards by up to a quarter of its lane, and stays there.
    const middle = TOP_PX + Math.round((lane * (lead + 0.5)) / square) * square + 0.5;
    const [over, under] = [TOP_PX - (middle - high * scale), middle - low * scale - (height - BOTTOM_PX)];
    const most = Math.floor(lane / square / 4);
    const shift = clamp(Math.ceil(Math.max(over, under) / square), 0, most) * (over > under ? 1 : -1);
    if (Math.abs(shift) > Math.abs(this.#shifts[lead])) this.#shifts[lead] = shift;
    const zero = middle + this.#shifts[lead] * square;
    const y = (value) => zero - value * scale;
    strokeSeries(context, values, (i) => this.x(first + i), y, colour("ink"));
    context.stroke(); // a second coat, since one is faint
    return zero;
  }

  /** Each lead's 1 mV pulse and its name. */
  #margin(zeros) {
    const { context, height } = this.surface;
    const square = 5 * this.pxPerMm;
    const xs = [2, 7, 7, 7 + square, 7 + square, 12 + square];
    const pulse = this.recording.calibrated ? [0, 0, this.pxPerMv, this.pxPerMv, 0, 0] : [];
    context.fillStyle = colour("paper");
    context.fillRect(0, 0, square + 14, height);
    zeros.forEach((zero, lead) => {
      strokeSeries(
        context,
        pulse,
        (i) => xs[i],
        (px) => zero - px,
        colour("ink"),
      );
      text(context, this.recording.leads[lead], 3, zero + 12, colour("ink"), { size: 12, weight: 700 });
    });
  }

  #beat(beat) {
    const { sample, rr_ms, label } = beat;
    const { context } = this.surface;
    const x = this.x(sample);
    const name = changeOf(beat) ? `${label}*` : label;
    const options = { size: 12, weight: 700, align: "center" };
    const [ground, ink] = label === "N" ? ["paper", "ink-N"] : [`ink-${label}`, "paper"];
    context.fillStyle = colour(ground);
    context.beginPath();
    context.roundRect(x - 10, 4, 20, 17, 4);
    context.fill();
    text(context, name, x, 13, colour(ink), options);
    const rrPx = (rr_ms / 1000) * this.speed * this.pxPerMm;
    if (rrPx > 30)
      text(context, Math.round(rr_ms), x - rrPx / 2, 26, colour("ink-N"), { size: 10, align: "center" });
  }

  #times() {
    const { context, height } = this.surface;
    const { fs } = this.recording;
    const step = fs * Math.ceil(130 / (this.speed * this.pxPerMm));
    for (let n = Math.max(0, Math.floor(this.left / step)); n * step < this.left + this.span; n++) {
      const x = Math.round(this.x(n * step)) + 0.5;
      line(context, x, height - BOTTOM_PX, x, height - 6, colour("ink-N"));
      text(context, clock(this.recording, n * step), x + 4, height - 8, colour("ink-N"), { size: 10 });
    }
  }
}
