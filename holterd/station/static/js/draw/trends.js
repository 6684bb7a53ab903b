// Five trends on one time axis. A click, or Enter, goes to that moment.

import { h } from "../core/dom.js";
import { clock, fixed, moment, percent } from "../core/format.js";
import { Surface, clamp, colour, line, strokeSeries, text } from "./canvas.js";
import { extent } from "./levels.js";

const AXIS_PX = 20;
const RIGHT_PX = 32;

const score = (title, key) => ({
  title,
  key,
  colour: key,
  threshold: 0.5,
  range: () => [0, 1],
  reading: (point) => fixed(point[key], 2),
});

const LANES = [
  {
    title: "Heart rate",
    key: "heart_rate",
    colour: "trace",
    band: ["heart_rate_min", "heart_rate_max"],
    range(points) {
      const [low, high] = extent(points.flatMap((p) => [p.heart_rate_min, p.heart_rate, p.heart_rate_max]));
      return [Math.min(50, 10 * Math.floor(low / 10)), Math.max(100, 10 * Math.ceil(high / 10))];
    },
    reading: (point) => fixed(point.heart_rate, 0, " bpm"),
  },
  {
    title: "Ectopy",
    bars: true,
    range: (points) => [0, Math.max(4, extent(points.map((point) => point.s + point.v))[1])],
    reading: (point) => `S ${point.s} · V ${point.v}`,
  },
  {
    ...score("AF burden", "af_burden"),
    threshold: null,
    tick: percent,
    reading: (point) => percent(point.af_burden),
  },
  score("Fragmentation", "fragmentation"),
  score("Fibrosis", "fibrosis"),
];

export class Trends {
  points = [];
  #cursor = null; // index of the point under the pointer or the keys
  #shown = null; // the sample that the paper shows

  constructor(recording, goTo) {
    this.recording = recording;
    this.element = h("canvas.trends", {
      tabindex: 0,
      role: "slider",
      "aria-label": "Trends. Arrows choose a moment and Enter goes to it.",
      onpointermove: (event) => this.#point(this.#indexAt(event.offsetX)),
      onpointerleave: () => this.#point(null),
      onclick: (event) => this.points.length && goTo(this.#sampleAt(event.offsetX)),
      onkeydown: (event) => {
        const step = { ArrowLeft: -1, ArrowRight: 1, Enter: 0 }[event.key];
        if (step === undefined || !this.points.length) return;
        event.preventDefault();
        this.#point(clamp((this.#cursor ?? this.points.length - 1) + step, 0, this.points.length - 1));
        const { first, end } = this.points[this.#cursor];
        if (!step) goTo((first + end) / 2);
      },
    });
    this.surface = new Surface(this.element, () => this.#draw());
  }

  show(points) {
    this.points = points;
    this.#draw();
  }

  /** Marks the moment that the paper shows; null when it is live. */
  markMoment(sample) {
    if (sample === this.#shown) return;
    this.#shown = sample;
    this.#draw();
  }

  get #plot() {
    const left = this.surface.width < 500 ? 96 : 112;
    const [first, end] = [this.points[0].first, this.points.at(-1).end];
    return { left, width: this.surface.width - left - RIGHT_PX, first, length: Math.max(1, end - first) };
  }

  #x(sample) {
    const { left, width, first, length } = this.#plot;
    return left + width * clamp((sample - first) / length, 0, 1);
  }

  #sampleAt(x) {
    const { left, width, first, length } = this.#plot;
    return first + length * clamp((x - left) / width, 0, 1);
  }

  #indexAt(x) {
    return this.points.length ? this.points.findLastIndex((point) => point.first <= this.#sampleAt(x)) : null;
  }

  #point(index) {
    this.#cursor = index;
    const point = this.points[index];
    if (point) {
      const readings = LANES.map((lane) => `${lane.title} ${lane.reading(point)}`);
      this.element.ariaValueNow = index;
      this.element.ariaValueText = [moment(this.recording, point.first), ...readings].join(", ");
    }
    this.#draw();
  }

  #draw() {
    const { context, width, height } = this.surface;
    context.clearRect(0, 0, width, height);
    if (!this.points.length) {
      return text(context, "No trends yet.", width / 2, height / 2, colour("dim"), {
        size: 13,
        align: "center",
      });
    }
    const laneHeight = (height - AXIS_PX) / LANES.length;
    LANES.forEach((lane, i) => this.#lane(lane, i * laneHeight, laneHeight - 6));
    this.#axis();
    const point = this.points[this.#cursor];
    for (const [sample, name] of [
      [this.#shown, "accent"],
      [point && (point.first + point.end) / 2, "dim"],
    ]) {
      if (sample != null)
        line(context, this.#x(sample), 0, this.#x(sample), height - AXIS_PX, colour(name), 1.5);
    }
  }

  #lane(lane, top, height) {
    const { context } = this.surface;
    const { points } = this;
    const { left, width } = this.#plot;
    const [low, high] = lane.range(points);
    const y = (value) => top + height - 3 - ((value - low) / (high - low)) * (height - 6);
    const block = (point, from, to, fill, inset = 0) => {
      const [x0, x1] = [this.#x(point.first), this.#x(point.end)];
      const gap = inset * (x1 - x0);
      context.fillStyle = colour(fill);
      context.fillRect(x0 + gap, y(to), x1 - x0 - 2 * gap, y(from) - y(to));
    };
    context.fillStyle = colour("screen");
    context.fillRect(left, top, width, height);
    const known = (point) => lane.bars || point[lane.key] != null;
    const shown = (point) => (this.#shown === null ? known(point) : point.first <= this.#shown);
    const latest = points.findLast(shown) ?? points.at(-1);
    text(context, lane.title, 0, top + height / 2 - 8, colour("dim"), { size: 12 });
    const reading = lane.reading(points[this.#cursor] ?? latest);
    text(context, reading, 0, top + height / 2 + 9, colour("text"), { size: 13, weight: 700 });
    for (const [value, at] of [
      [high, top + 6],
      [low, top + height - 5],
    ]) {
      text(context, lane.tick?.(value) ?? value, left + width + 3, at, colour("dim"), { size: 10 });
    }
    if (lane.threshold)
      line(context, left, y(lane.threshold), left + width, y(lane.threshold), colour("line"));

    for (const point of points) {
      if (lane.bars) {
        block(point, 0, point.v, "V", 0.12);
        block(point, point.v, point.v + point.s, "S", 0.12);
      } else if (lane.band && point[lane.band[0]] != null) {
        block(point, point[lane.band[0]], point[lane.band[1]], "band");
      }
    }
    if (lane.bars) return;
    const values = points.map((point) => point[lane.key]);
    const x = (i) => this.#x((points[i].first + points[i].end) / 2);
    strokeSeries(context, values, x, y, colour(lane.colour), 1.5);
    context.fillStyle = colour(lane.colour);
    values.forEach((value, i) => value != null && context.fillRect(x(i) - 1.5, y(value) - 1.5, 3, 3));
  }

  #axis() {
    const { context, height } = this.surface;
    const { width, first, length } = this.#plot;
    const name = length / this.recording.fs > 86400 ? moment : clock;
    const steps = Math.max(1, Math.floor(width / (name === moment ? 190 : 110)));
    for (let i = 0; i <= steps; i++) {
      const sample = first + (length * i) / steps;
      const align = i === 0 ? "left" : i === steps ? "right" : "center";
      text(context, name(this.recording, sample), this.#x(sample), height - 10, colour("dim"), { align });
    }
  }
}
