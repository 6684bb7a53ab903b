// The averaged beat of a score event, with its notches and the intervals between its waves.

import { h } from "../core/dom.js";
import { Surface, colour, line, strokeSeries, text } from "./canvas.js";
import { extent } from "./levels.js";

const RULER_PX = 40;
const SQUARE_MS = 40;
const INTERVALS = [
  ["PR", "p_onset", "qrs_onset", 0],
  ["QRS", "qrs_onset", "qrs_offset", 0],
  ["QT", "qrs_onset", "t_offset", 1],
];

export class AverageBeat {
  #score = null;

  constructor() {
    this.element = h("canvas.average", {
      role: "img",
      "aria-label": "The averaged beat, with notches ringed",
    });
    this.surface = new Surface(this.element, () => this.show(this.#score));
  }

  show(score) {
    this.#score = score;
    const { context, width, height } = this.surface;
    context.clearRect(0, 0, width, height);
    const leads = score?.waveform ? score.leads : [];
    if (!leads.length) {
      return text(context, "No averaged beat", width / 2, height / 2, colour("dim"), {
        size: 13,
        align: "center",
      });
    }
    const { fs, start_ms: startMs } = score.waveform;
    const lengthMs = (1000 * (leads[0].waveform_uv.length - 1)) / fs;
    const x = (ms) => ((ms - startMs) / lengthMs) * width;
    for (let ms = SQUARE_MS * Math.ceil(startMs / SQUARE_MS); ms < startMs + lengthMs; ms += SQUARE_MS) {
      line(context, x(ms), 0, x(ms), height - RULER_PX, colour(ms % 200 ? "card" : "line"));
    }
    this.#intervals(score.waves_ms ?? {}, x);
    const lane = (height - RULER_PX) / leads.length;
    leads.forEach((lead, i) => this.#lead(lead, score.waveform, x, i * lane, lane));
  }

  #intervals(waves, x) {
    const { context, width, height } = this.surface;
    for (const [name, from, to, row] of INTERVALS) {
      if (waves[from] == null || waves[to] == null) continue;
      const [x0, x1, y] = [x(waves[from]), x(waves[to]), height - RULER_PX + 4 + 18 * row];
      for (const edge of [x0, x1]) line(context, edge, 0, edge, y + 14, colour("marker"));
      context.fillStyle = colour("marker");
      context.fillRect(x0, y, x1 - x0 - 1, 14);
      const middle = (Math.max(x0, 0) + Math.min(x1, width)) / 2;
      text(context, name, middle, y + 8, colour("text"), { size: 10, weight: 700, align: "center" });
    }
  }

  #lead({ lead, waveform_uv: values, notches }, { fs, start_ms: startMs, calibrated }, x, top, height) {
    const { context, width } = this.surface;
    const [low, high] = extent(values);
    const scale = (height - 24) / Math.max(high - low, 500);
    const y = (uv) => top + height / 2 - (uv - (high + low) / 2) * scale;
    strokeSeries(context, values, (i) => x(startMs + (1000 * i) / fs), y, colour("trace"), 1.75);
    text(context, lead, 6, top + 14, colour("text"), { size: 12, weight: 700 });
    if (calibrated !== false) {
      line(context, width - 6, top + 8, width - 6, top + 8 + 250 * scale, colour("dim"), 2);
      text(context, "0.25 mV", width - 11, top + 14, colour("dim"), { size: 10, align: "right" });
    }
    Object.assign(context, { strokeStyle: colour("fragmentation"), lineWidth: 1.75 });
    for (const { at_ms: ms } of notches) {
      context.beginPath();
      context.arc(x(ms), y(values[Math.round(((ms - startMs) * fs) / 1000)]), 5, 0, 2 * Math.PI);
      context.stroke();
    }
  }
}
