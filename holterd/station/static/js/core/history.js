// Any stretch of one recording's signal and beats: fetched in pages, and joined to the live feed.

import { recordingApi } from "./api.js";
import { live } from "./live.js";
import { onReview } from "./steps.js";

const PAGE_S = 20;
const KEPT_PAGES = 24;
const RETRY_MS = 1000;
const OVERLAP_S = 3; // a beat this far past a page shows that the engine has finished with it

export class History {
  version = 0; // rises whenever there is something new to draw
  #pages = new Map();
  #liveBeats = [];

  constructor(device, recording, signal) {
    this.device = device;
    this.recording = recording;
    this.api = recordingApi(device, recording.number);
    this.pageLength = Math.round(PAGE_S * recording.fs);
    live.on("event", signal, ({ event, recording: id }) => {
      if (event.device !== device || id !== recording.number || event.type !== "beat") return;
      this.#liveBeats = [...this.#liveBeats.slice(-300), event];
      this.version++;
    });
    onReview(signal, device, () => this.refresh());
    live.on("link", signal, () => this.refresh());
  }

  /** The live buffer, while this is the device's current recording. */
  get buffer() {
    const current = live.devices.get(this.device)?.recording;
    return current?.number === this.recording.number ? live.buffers.get(this.device) : null;
  }

  get end() {
    const current = this.buffer ? live.devices.get(this.device).recording.end : 0;
    return (this.recording.end = Math.max(this.recording.end, current, this.buffer?.end ?? 0));
  }

  /** Fetches again whatever is next looked at, and shows the old until the new has come. */
  refresh() {
    for (const page of this.#pages.values()) Object.assign(page, { complete: false, asked: -Infinity });
    this.#liveBeats = [];
    this.version++;
  }

  /** What is at hand of [from, to). The rest is asked for, and `version` rises when it comes. */
  read(from, to) {
    const { buffer } = this;
    const leads = this.recording.leads.map((_, lead) =>
      new Float32Array(to - from).map((_, i) => buffer?.at(lead, from + i) ?? NaN),
    );
    const beats = new Map(this.#liveBeats.map((beat) => [beat.sample, beat]));
    const artefacts = new Map();
    let loading = false;
    const last = Math.min(to, this.end) - 1;
    for (
      let index = Math.floor(Math.max(from, 0) / this.pageLength);
      index * this.pageLength <= last;
      index++
    ) {
      const page = this.#page(index);
      loading ||= !page.samples;
      const first = index * this.pageLength;
      page.samples?.forEach((values, lead) => {
        const stop = Math.min(to, first + values.length);
        for (let i = Math.max(from, first); i < stop; i++) {
          if (values[i - first] !== null) leads[lead][i - from] = values[i - first];
        }
      });
      for (const beat of page.beats) beats.set(beat.sample, beat);
      for (const span of page.artefacts) artefacts.set(String(span), span);
    }
    const inside = [...beats.values()].filter((beat) => beat.sample >= from && beat.sample < to);
    inside.sort((a, b) => a.sample - b.sample);
    return { first: from, leads, beats: inside, artefacts: [...artefacts.values()], loading };
  }

  #page(index) {
    const page = this.#pages.get(index) ?? { samples: null, beats: [], artefacts: [], asked: -Infinity };
    this.#pages.delete(index); // a Map keeps insertion order, so the least recently used comes first
    this.#pages.set(index, page);
    if (this.#pages.size > KEPT_PAGES) this.#pages.delete(this.#pages.keys().next().value);
    const waitMs = this.buffer?.flowing(performance.now()) && page.samples ? 3 * RETRY_MS : RETRY_MS;
    if (!page.complete && !page.busy && performance.now() - page.asked > waitMs) this.#load(index, page);
    return page;
  }

  async #load(index, page) {
    const span = { from: index * this.pageLength, to: (index + 1) * this.pageLength };
    const beyond = span.to + Math.round(OVERLAP_S * this.recording.fs);
    const ended = !this.buffer || live.devices.get(this.device).state === "ended";
    Object.assign(page, { busy: true, complete: true, asked: performance.now() });
    try {
      const [signal, { beats, artefacts }] = await Promise.all([
        this.api.get("samples", span),
        this.api.get("beats", { from: span.from, to: beyond }),
      ]);
      Object.assign(page, {
        samples: signal.samples,
        artefacts,
        beats: beats.filter((beat) => beat.sample < span.to),
      });
      page.complete &&= ended || beats.length > page.beats.length;
    } catch {
      page.complete = false; // the paper says that it is loading, and the next read asks again
    } finally {
      page.busy = false;
      this.version++;
    }
  }
}
