// The patient's ECG on paper: live or paused, with scrolling, beat selection and calipers.

import { h, select, setText } from "../core/dom.js";
import { LABELS, changeOf, fixed, moment, percent } from "../core/format.js";
import { onKeys } from "../core/keys.js";
import { everyFrame } from "../core/lifetime.js";
import { live } from "../core/live.js";
import { Calipers } from "../draw/calipers.js";
import { Surface, clamp } from "../draw/canvas.js";
import { MARGIN_S, Paper } from "../draw/paper.js";
import { paperTools } from "./editing.js";

const HINT = "Click a beat, or press J or K, to select it. Drag to scroll.";
const BEAT_REACH_S = 0.15; // a click that is farther from any beat sets the cursor

function describe(recording, beat) {
  return [
    [`${beat.label}: ${beat.paced ? "Paced" : LABELS[beat.label]}`, changeOf(beat)]
      .filter(Boolean)
      .join(", "),
    moment(recording, beat.sample),
    `RR ${fixed(beat.rr_ms, 0, " ms")}`,
    `confidence ${percent(beat.confidence)}`,
    ...(beat.template === null ? [] : [`template ${beat.template}`]),
  ].join(" · ");
}

export class Viewer {
  centre = null; // the sample in the middle of the paper; null while it follows the live signal
  #selected = null; // a beat's sample
  #cursor = null; // a sample between beats
  #calipers = null;
  #beats = [];
  #drawn = "";

  constructor(history, signal) {
    this.history = history;
    this.recording = history.recording;
    this.canvas = h("canvas.paper", { tabindex: 0, role: "img", "aria-label": "ECG. Press ? for the keys." });
    const surface = new Surface(this.canvas, () => (this.#drawn = ""), { alpha: false });
    this.paper = new Paper(surface, this.recording, innerWidth < 700 ? 3 : 4);
    this.state = h("span.state");
    this.time = h("span.time");
    this.notice = h("div.notice", { hidden: true }, h("strong"), h("span"));
    this.readout = h("p.readout", { role: "status" });
    this.slider = h("input", {
      type: "range",
      "aria-label": "Position in the recording",
      oninput: () => this.goTo(this.slider.value * this.recording.fs),
    });
    this.element = h(
      "section.card.viewer",
      { "aria-label": "ECG" },
      this.#toolbar(),
      h("div.sheet", {}, this.canvas, this.notice),
      this.slider,
      paperTools(this, signal),
    );
    this.#bindPointer();
    this.#bindKeys(signal);
    everyFrame(signal, (now) => this.#frame(now));
  }

  goTo(sample, { select = false } = {}) {
    this.centre = clamp(sample, this.recording.first, this.history.end);
    if (select) this.select(sample);
  }

  select(sample) {
    [this.#selected, this.#cursor] = [sample, null];
  }

  /** What a key would act on. Only what can be seen counts. */
  get target() {
    const left = this.centre === null ? Infinity : this.#leftFor(this.centre);
    const seen = (sample) =>
      sample !== null && sample >= left && sample < left + this.paper.span ? Math.round(sample) : null;
    const legs = this.#calipers?.legs
      .map(({ sample }) => Math.max(Math.round(sample), 0))
      .sort((a, b) => a - b);
    const span = legs?.some((leg) => seen(leg) !== null) ? legs : null;
    const [beat, cursor] = [seen(this.#selected), seen(this.#cursor)];
    const middle = Math.max(
      Math.round(this.centre ?? this.paper.left + this.paper.span / 2),
      this.recording.first,
    );
    return { beat, cursor, span, moment: beat ?? cursor ?? middle };
  }

  clearMarks() {
    this.#selected = this.#cursor = this.#calipers = null;
  }

  #scroll(samples) {
    this.goTo(this.paper.left + this.paper.span / 2 + samples);
    this.paper.left = this.#leftFor(this.centre);
  }

  #follow() {
    this.centre = null;
    this.clearMarks();
  }

  #togglePause() {
    if (this.centre === null) this.#scroll(0);
    else this.#follow();
  }

  #toggleCalipers() {
    this.#scroll(0);
    const from = this.#selected ?? this.centre;
    const to = this.#beats.find((beat) => beat.sample > from && from === this.#selected)?.sample;
    this.#calipers = this.#calipers ? null : new Calipers(this.paper, from, to ?? from + this.recording.fs);
    this.canvas.focus({ preventScroll: true });
  }

  #stepBeat(direction) {
    this.#scroll(0);
    const shown = (sample) => Math.abs(sample - this.centre) < 0.4 * this.paper.span;
    const from = this.#selected !== null && shown(this.#selected) ? this.#selected : this.centre;
    const beyond = this.#beats.filter((beat) => direction * (beat.sample - from) > 0);
    const beat = beyond.at(direction > 0 ? 0 : -1);
    if (!beat) return this.#scroll((direction * this.paper.span) / 2);
    this.select(beat.sample);
    if (!shown(beat.sample)) this.goTo(beat.sample);
  }

  #toolbar() {
    const scale = (label, name, values, unit) =>
      select(
        label,
        values.map((v) => [v, unit(v)]),
        this.paper[name],
        (v) => (this.paper[name] = Number(v)),
      );
    const gainUnit = (gain) => (this.recording.calibrated ? `${gain} mm/mV` : `×${gain / 10}, uncalibrated`);
    const page = (label, glyph, direction) =>
      h(
        "button",
        { "aria-label": label, onclick: () => this.#scroll(0.8 * direction * this.paper.span) },
        glyph,
      );
    this.pause = h("button.pause", { onclick: () => this.#togglePause() });
    this.measure = h("button.measure", { onclick: () => this.#toggleCalipers() }, "Calipers");
    this.steady = h("button", { onclick: () => (this.paper.steady = !this.paper.steady) }, "Filter");
    this.steady.title = "Take out baseline wander";
    return h(
      "div.toolbar",
      {},
      h("div.group", {}, page("Back a page", "‹", -1), this.pause, page("Forward a page", "›", 1)),
      h("div.group.grow", {}, this.state, this.time),
      h(
        "div.group",
        {},
        scale("Paper speed", "speed", [6.25, 12.5, 25, 50, 100], (speed) => `${speed} mm/s`),
        scale("Gain", "gain", [2.5, 5, 10, 20, 40], gainUnit),
        this.steady,
        this.measure,
      ),
    );
  }

  #bindPointer() {
    const { canvas, paper } = this;
    let drag = null;
    canvas.addEventListener("pointerdown", (event) => {
      canvas.setPointerCapture(event.pointerId);
      const sample = paper.sampleAt(event.offsetX);
      drag = { x: event.offsetX, sample, centre: paper.left + paper.span / 2, moved: false };
      this.#calipers?.grab(event.offsetX, event.offsetY);
    });
    canvas.addEventListener("pointermove", (event) => {
      if (!drag) return;
      drag.moved ||= Math.abs(event.offsetX - drag.x) > 4;
      if (this.#calipers) this.#calipers.dragTo(event.offsetX, event.offsetY);
      else if (drag.moved) this.goTo(drag.centre - (event.offsetX - drag.x) / paper.pxPerSample);
    });
    canvas.addEventListener("pointerup", (event) => {
      if (drag && !drag.moved && !this.#calipers) {
        this.goTo(drag.centre);
        const distance = (beat) => Math.abs(beat.sample - drag.sample);
        const [nearest] = this.#beats.toSorted((a, b) => distance(a) - distance(b));
        const reach = Math.max(BEAT_REACH_S * this.recording.fs, 8 / paper.pxPerSample);
        const isBeat = nearest && distance(nearest) < reach;
        [this.#selected, this.#cursor] = isBeat ? [nearest.sample, null] : [null, drag.sample];
      }
      drag = null;
    });
    canvas.addEventListener("pointercancel", () => (drag = null));
    canvas.addEventListener("wheel", (event) => {
      const px = event.deltaX || (event.shiftKey ? event.deltaY : 0);
      if (!px) return;
      event.preventDefault();
      this.#scroll(px / paper.pxPerSample);
    });
  }

  #bindKeys(signal) {
    const arrow = (across, up) => (event) => {
      const stride = event.shiftKey ? 10 : 1;
      if (this.#calipers) this.#calipers.nudge(4 * across * stride, 0.02 * up * stride);
      else if (across) this.#scroll(across * stride * this.recording.fs);
      else return false;
    };
    onKeys(signal, {
      " ": () => this.#togglePause(),
      arrowleft: arrow(-1, 0),
      arrowright: arrow(1, 0),
      arrowup: arrow(0, 1),
      arrowdown: arrow(0, -1),
      pageup: () => this.#scroll(-0.8 * this.paper.span),
      pagedown: () => this.#scroll(0.8 * this.paper.span),
      home: () => this.goTo(0),
      end: () => this.#follow(),
      j: () => this.#stepBeat(-1),
      k: () => this.#stepBeat(1),
      c: () => this.#toggleCalipers(),
      enter: () => Boolean(this.#calipers) && (this.#calipers.active ^= 1),
      escape: () => this.clearMarks(),
    });
  }

  #leftFor(centre) {
    const { span, pxPerSample } = this.paper;
    const earliest = this.recording.first - 40 / pxPerSample; // clear of the lead names
    return Math.min(Math.max(centre - span / 2, earliest), this.history.end - span);
  }

  #frame(now) {
    const { paper, history, recording } = this;
    if (!paper.surface.width) return;
    const following = this.centre === null;
    const silence = history.buffer ? live.silence(history.device, now) : { calm: true };
    const flowing = following && !silence;
    paper.left = flowing ? history.buffer.playhead(now) - paper.span : this.#leftFor(this.centre ?? Infinity);
    paper.left = Math.round(paper.left * paper.pxPerSample) / paper.pxPerSample;

    const stale = following && Boolean(silence) && !silence.calm;
    this.notice.hidden = !stale;
    if (stale) {
      setText(this.notice.firstChild, silence.title);
      setText(this.notice.lastChild, `${silence.detail}. This trace is not live.`);
    }
    const state = flowing ? "Live" : stale ? "Not live" : silence?.calm ? "Recorded" : "Paused";
    const { speed, gain, steady, left } = paper;
    ({ beat: this.#selected, cursor: this.#cursor } = this.target);
    const marks = { selected: this.#selected, cursor: this.#cursor };
    const picture = [state, left, speed, gain, steady, history.version, marks, this.#calipers?.legs];
    const key = JSON.stringify([picture, this.#calipers?.active, Math.floor(now / 1000)]);
    if (key === this.#drawn) return;
    this.#drawn = key;

    const margin = MARGIN_S * recording.fs;
    const stretch = history.read(Math.floor(left - margin), Math.ceil(left + paper.span + margin));
    this.#beats = stretch.beats;
    paper.draw(stretch, marks);
    this.#calipers?.draw();
    this.#showState(stretch.loading && !following ? "Loading" : state, following && !silence?.calm);
  }

  #showState(state, canPause) {
    const { paper, recording } = this;
    const at = this.centre ?? paper.left + paper.span;
    const beat = this.#beats.find(({ sample }) => sample === this.#selected);
    const hint = this.#cursor === null ? HINT : `No beat at ${moment(recording, this.#cursor)}. A adds one.`;
    setText(this.state, state);
    this.state.dataset.state = state;
    setText(this.time, moment(recording, at));
    setText(this.pause, canPause ? "Pause" : state === "Recorded" ? "To the end" : "Go live");
    setText(this.readout, this.#calipers?.reading ?? (beat ? describe(recording, beat) : hint));
    this.measure.ariaPressed = Boolean(this.#calipers);
    this.steady.ariaPressed = paper.steady;
    const seconds = (sample) => Math.round(sample / recording.fs);
    const [min, max] = [seconds(recording.first), seconds(this.history.end)];
    const value = this.centre === null ? max : seconds(at);
    Object.assign(this.slider, { min, max, value, ariaValueText: this.time.textContent });
  }
}
