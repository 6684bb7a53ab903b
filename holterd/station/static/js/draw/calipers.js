// Two legs on the paper, and the time and voltage between them.

import { fixed } from "../core/format.js";
import { clamp, colour, line, text } from "./canvas.js";

export class Calipers {
  active = 1; // the leg that keys move

  /** Legs are {sample, mv} from the zero of one lead, so they keep to the trace at any scroll or gain. */
  constructor(paper, from, to) {
    this.paper = paper;
    this.lead = 0;
    this.legs = [from, to].map((sample) => ({ sample, mv: 0 }));
  }

  #legAt(x, y) {
    return { sample: this.paper.sampleAt(x), mv: (this.paper.zeros[this.lead] - y) / this.paper.pxPerMv };
  }

  /** Takes hold of the leg near x, or else starts a new measurement there. */
  grab(x, y) {
    this.active = this.legs.findIndex((leg) => Math.abs(this.paper.x(leg.sample) - x) < 10);
    if (this.active >= 0) return;
    const distances = this.paper.zeros.map((zero) => Math.abs(zero - y));
    this.lead = distances.indexOf(Math.min(...distances));
    this.legs = [0, 1].map(() => this.#legAt(x, y));
    this.active = 1;
  }

  dragTo(x, y) {
    this.legs[this.active] = this.#legAt(x, y);
  }

  nudge(ms, mv) {
    const leg = this.legs[this.active];
    leg.sample += (ms / 1000) * this.paper.recording.fs;
    leg.mv += mv;
  }

  get reading() {
    const [a, b] = this.legs;
    const ms = (1000 * Math.abs(b.sample - a.sample)) / this.paper.recording.fs;
    const parts = [fixed(ms, 0, " ms")];
    if (ms >= 150) parts.push(fixed(60000 / ms, 0, " bpm"));
    if (this.paper.recording.calibrated) parts.push(fixed(b.mv - a.mv, 2, " mV"));
    return parts.join(" · ");
  }

  draw() {
    const { context, width, height } = this.paper.surface;
    const ink = colour("caliper");
    const xs = this.legs.map((leg) => this.paper.x(leg.sample));
    this.legs.forEach((leg, i) => {
      line(context, xs[i], 34, xs[i], height - 18, ink, i === this.active ? 2 : 1);
      const y = this.paper.zeros[this.lead] - leg.mv * this.paper.pxPerMv;
      line(context, xs[i] - 8, y, xs[i] + 8, y, ink, 2);
    });
    line(context, xs[0], 62, xs[1], 62, ink);
    const middle = clamp((xs[0] + xs[1]) / 2, 95, width - 95);
    context.fillStyle = ink;
    context.fillRect(middle - 92, 37, 184, 20);
    text(context, this.reading, middle, 48, "#fff", { size: 12, weight: 700, align: "center" });
  }
}
