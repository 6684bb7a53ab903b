// Small pictures of beats: one beside the beat before it, or many laid over each other.

import { h } from "../core/dom.js";
import { Surface, colour, strokeSeries } from "./canvas.js";
import { centred, extent } from "./levels.js";

/**
 * Fills `parent` with a canvas of `beats`, each {waveform: one array a lead}, all aligned on R.
 * The first `faintShare` of the width is what came before, and is drawn in grey.
 */
export function drawBeats(parent, beats, label, faintShare = 0) {
  const canvas = h("canvas", { "aria-hidden": "true" });
  new Surface(canvas, ({ context, width, height }) => {
    const leads = beats[0]?.waveform.length ?? 0;
    context.globalAlpha = Math.max(0.3, 1 / Math.sqrt(beats.length));
    for (let lead = 0; lead < leads; lead++) {
      const traces = beats.map((beat) => centred(beat.waveform[lead]));
      const [low, high] = extent(traces.flatMap(extent));
      const lane = height / leads;
      const scale = (lane - 6) / Math.max(high - low, 1);
      const y = (value) => lane * (lead + 0.5) - (value - (high + low) / 2) * scale;
      for (const trace of traces) {
        const [cut, x] = [Math.round(faintShare * trace.length), (i) => (i * width) / (trace.length - 1)];
        strokeSeries(context, trace.slice(0, cut + 1), x, y, colour("dim"));
        strokeSeries(context, trace.slice(cut), (i) => x(cut + i), y, colour(label));
      }
    }
  });
  parent.replaceChildren(canvas);
}
