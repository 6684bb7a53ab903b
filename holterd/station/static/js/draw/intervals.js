// The RR histogram and the Poincaré plot. Dragging over either chooses a range of intervals.

import { h } from "../core/dom.js";
import { Surface, clamp, colour, line, text } from "./canvas.js";

const AXIS_PX = 16;
export const NO_RANGE = { rr_from: null, rr_to: null, previous_from: null, previous_to: null };

/** A beat's own interval runs across. With `upwards`, the one before it runs up. */
class Plot {
  #data = null;
  #range = NO_RANGE;
  #drag = null;

  constructor(name, label, upwards, paint, onchoose) {
    Object.assign(this, { upwards, paint });
    const canvas = (this.element = h(`canvas.${name}`, { role: "img", "aria-label": label }));
    this.surface = new Surface(canvas, () => this.#draw());
    canvas.onpointerdown = (event) => {
      if (!this.#data) return;
      canvas.setPointerCapture(event.pointerId);
      this.#drag = this.#cellAt(event);
    };
    canvas.onpointermove = (event) => this.#drag && this.show(this.#data, this.#rangeTo(event));
    canvas.onpointerup = (event) => {
      if (this.#drag) onchoose(this.#rangeTo(event));
      this.#drag = null;
    };
    canvas.onpointercancel = () => (this.#drag = null);
  }

  show(data, range) {
    [this.#data, this.#range] = [data, range];
    const { N, S, V, Q } = data.histograms;
    const filled = N.map((beats, cell) => beats + S[cell] + V[cell] + Q[cell] > 0);
    if (this.upwards) for (const [previous] of data.poincare) filled[previous] = true;
    this.low = Math.max(filled.indexOf(true) - 3, 0);
    this.high = Math.max(Math.min(filled.lastIndexOf(true) + 4, N.length), this.low + 20);
    this.#draw();
  }

  x = (cell) => ((cell - this.low) / (this.high - this.low)) * this.surface.width;
  y = (cell) => (1 - (cell - this.low) / (this.high - this.low)) * (this.surface.height - AXIS_PX);

  #cellAt({ offsetX, offsetY }) {
    const { width, height } = this.surface;
    const cell = (share) => this.low + Math.floor(clamp(share, 0, 0.9999) * (this.high - this.low));
    return [cell(offsetX / width), cell(1 - offsetY / (height - AXIS_PX))];
  }

  /** The last cell also holds every longer interval, so a range that reaches it has no end. */
  #rangeTo(event) {
    const { cell_ms, histograms } = this.#data;
    const [[rr_from, rr_to], [previous_from, previous_to]] = this.#cellAt(event).map((cell, axis) => {
      const [from, to] = [Math.min(cell, this.#drag[axis]), Math.max(cell, this.#drag[axis]) + 1];
      return [from * cell_ms, to < histograms.N.length ? to * cell_ms : null];
    });
    return { ...NO_RANGE, rr_from, rr_to, ...(this.upwards && { previous_from, previous_to }) };
  }

  #draw() {
    const { context, width, height } = this.surface;
    if (!this.#data || !width) return;
    const [bottom, { cell_ms }] = [height - AXIS_PX, this.#data];
    context.clearRect(0, 0, width, height);
    const cell = (ms, otherwise) => (ms == null ? otherwise : ms / cell_ms);
    const { rr_from, rr_to, previous_from, previous_to } = this.#range;
    if (rr_from != null) {
      const [left, right] = [this.x(cell(rr_from)), this.x(cell(rr_to, this.high))];
      const [top, low] = this.upwards
        ? [this.y(cell(previous_to, this.high)), this.y(cell(previous_from, this.low))]
        : [0, bottom];
      context.fillStyle = colour("marker");
      context.fillRect(left, top, right - left, low - top);
    }
    const step = (this.high - this.low > 60 ? 400 : 200) / cell_ms;
    for (let at = step * Math.ceil((this.low + 1) / step); at < this.high - 1; at += step) {
      line(context, this.x(at), 0, this.x(at), bottom, colour("line"));
      text(context, at * cell_ms, this.x(at), height - 7, colour("dim"), { size: 10, align: "center" });
      if (!this.upwards) continue;
      line(context, 0, this.y(at), width, this.y(at), colour("line"));
      text(context, at * cell_ms, 2, this.y(at) - 6, colour("dim"), { size: 10 });
    }
    this.paint(this, this.#data, bottom);
  }
}

/** On a logarithmic scale, or a few early beats would vanish beside the normal ones. */
function histogram({ surface: { context }, x }, { histograms }, bottom) {
  const tallest = Math.log1p(Math.max(...Object.values(histograms).flat(), 1));
  histograms.N.forEach((_, cell) => {
    const bars = Object.entries(histograms).sort(([, a], [, b]) => b[cell] - a[cell]);
    for (const [label, counts] of bars) {
      const tall = ((bottom - 4) * Math.log1p(counts[cell])) / tallest;
      context.fillStyle = colour(label);
      context.fillRect(x(cell), bottom - tall, Math.max(x(1) - x(0) - 1, 1), tall);
    }
  });
}

function poincare({ surface: { context }, x, y }, { poincare: cells }) {
  const most = Math.log1p(cells.reduce((largest, [, , , beats]) => Math.max(largest, beats), 1));
  for (const [previous, own, label, beats] of cells) {
    context.globalAlpha = 0.5 + (0.5 * Math.log1p(beats)) / most;
    context.fillStyle = colour(label);
    context.fillRect(x(own), y(previous + 1), Math.max(x(1) - x(0), 2), Math.max(y(0) - y(1), 2));
  }
  context.globalAlpha = 1;
}

export const intervalPlots = (onchoose) => [
  new Plot("histogram", "RR histogram", false, histogram, onchoose),
  new Plot("poincare", "Poincaré plot", true, poincare, onchoose),
];
