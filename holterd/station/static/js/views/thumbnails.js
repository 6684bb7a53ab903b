// The review's two grids: templates, and a page of beats.

import { fill, h, whenSeen } from "../core/dom.js";
import { LABELS, changeOf, clock, count, fixed } from "../core/format.js";
import { arrowsMoveFocus } from "../core/keys.js";
import { drawBeats } from "../draw/beats.js";

const OVERLAID = 20;
const BEFORE_SHARE = 0.6; // of a found beat's waveform, which is 1.3 s before it and 0.5 s after

/** "350 S, 3 N", the commonest first. */
export const byLabel = (labels) =>
  Object.keys(LABELS)
    .filter((label) => labels[label])
    .sort((a, b) => labels[b] - labels[a])
    .map((label) => `${count(labels[label])} ${label}`)
    .join(", ");

/** It redraws in place, so that the focus stays where it is. */
class Thumbnail {
  beats = [];

  constructor(attributes, faintShare = 0) {
    [this.caption, this.picture, this.under] = [h("span.caption"), h("span.picture"), h("span.under")];
    this.element = h("button.thumbnail", attributes, this.caption, this.picture, this.under);
    this.faintShare = faintShare;
  }

  show(label, title, note, under) {
    fill(
      this.caption,
      h(`span.badge.label-${label}`, {}, label),
      h("strong", {}, title),
      h("span.dim", {}, note),
    );
    this.under.textContent = under;
    if (label === this.label) return;
    this.label = label;
    this.draw(this.beats);
  }

  draw(beats) {
    this.beats = beats;
    if (beats.length) drawBeats(this.picture, beats, this.label, this.faintShare);
  }
}

export class TemplateGrid {
  element = arrowsMoveFocus(h("div.thumbnails.templates"));
  #thumbnails = new Map();

  constructor(api, onchoose) {
    Object.assign(this, { api, onchoose });
  }

  show(templates) {
    for (const { id, label, count: beats, labels } of templates.sort((a, b) => b.count - a.count)) {
      (this.#thumbnails.get(id) ?? this.#add(id)).show(label, count(beats), `#${id}`, byLabel(labels));
    }
    for (const [id, { element }] of this.#thumbnails)
      element.hidden = !templates.some((each) => each.id === id);
  }

  /** The one whose beats are on show, and the one that a key would relabel. */
  mark(open, selected) {
    for (const [id, { element }] of this.#thumbnails) {
      element.ariaPressed = id === open;
      element.classList.toggle("chosen", id === selected);
    }
  }

  #add(id) {
    const choose = () => this.onchoose(id);
    const onkeyup = ({ key }) => key.startsWith("Arrow") && choose();
    const thumbnail = new Thumbnail({ "data-template": id, onclick: choose, onkeyup });
    this.#thumbnails.set(id, thumbnail);
    this.element.append(thumbnail.element);
    whenSeen(thumbnail.element, async () => {
      thumbnail.draw((await this.api.get(`templates/${id}/beats`, { limit: OVERLAID })).items);
    });
    return thumbnail;
  }
}

export class BeatGrid {
  element = arrowsMoveFocus(h("div.thumbnails.beats"));
  beats = new Map(); // by sample, in the order shown; null for one that has been deleted since
  #thumbnails = new Map();
  #anchor = null; // where a range that is selected with Shift begins
  #selected = [];

  constructor(recording, { onselect, onopen }) {
    Object.assign(this, { recording, onselect, onopen });
    this.element.addEventListener("keydown", (event) => {
      const sample = Number(document.activeElement.dataset.sample);
      if (event.key.startsWith("Arrow")) this.#choose(sample, { shiftKey: event.shiftKey });
      if (event.key === "Enter") onopen(sample);
    });
  }

  fill(beats) {
    this.#anchor = null;
    this.beats = new Map(beats.map((beat) => [beat.sample, beat]));
    this.#thumbnails = new Map(beats.map((beat) => [beat.sample, this.#make(beat)]));
    fill(
      this.element,
      [...this.#thumbnails.values()].map(({ element }) => element),
    );
    this.update(beats);
  }

  /** The same beats as they are now. None moves, so that the next key meets what the eye is on. */
  update(beats) {
    for (const [sample, thumbnail] of this.#thumbnails) {
      const beat = beats.find((each) => each.sample === sample) ?? null;
      this.beats.set(sample, beat);
      thumbnail.element.classList.toggle("gone", !beat);
      const time = clock(this.recording, sample);
      if (!beat) {
        thumbnail.show(thumbnail.label, time, "deleted", thumbnail.under.textContent);
        continue;
      }
      const early = beat.prematurity >= 0.1 ? `, ${Math.round(100 * beat.prematurity)}% early` : "";
      thumbnail.show(beat.label, time, changeOf(beat), `RR ${fixed(beat.rr_ms, 0, " ms")}${early}`);
    }
  }

  mark(samples) {
    this.#selected = samples;
    for (const [sample, { element }] of this.#thumbnails) {
      element.classList.toggle("chosen", samples.includes(sample));
      element.ariaPressed = samples.includes(sample);
    }
  }

  focus(sample) {
    this.#thumbnails.get(sample)?.element.focus();
  }

  #make(beat) {
    const { sample } = beat;
    const attributes = {
      "data-sample": sample,
      title: `Confidence ${Math.round(100 * beat.confidence)}%. Enter or a double click shows it in the ECG.`,
      onclick: (event) => this.#choose(sample, event),
      ondblclick: () => this.onopen(sample),
    };
    return Object.assign(new Thumbnail(attributes, BEFORE_SHARE), { beats: [beat] });
  }

  /** A touch adds to the selection, since it has no Ctrl. */
  #choose(sample, { shiftKey, ctrlKey, metaKey, pointerType }) {
    const order = [...this.beats.keys()];
    if (shiftKey && this.#anchor !== null) {
      const [from, to] = [this.#anchor, sample].map((each) => order.indexOf(each)).sort((a, b) => a - b);
      return this.onselect(order.slice(from, to + 1));
    }
    this.#anchor = sample;
    const adds = ctrlKey || metaKey || pointerType === "touch";
    this.onselect(order.filter((each) => (adds && this.#selected.includes(each)) !== (each === sample)));
  }
}
