// The latest steps of a review, whoever took them.

import { fill, h } from "../core/dom.js";
import { coalesced } from "../core/lifetime.js";
import { patientLink } from "../core/routes.js";
import { onReview } from "../core/steps.js";

const SHOWN = 15;

export function stepList(signal, { device, recording, api }, steps) {
  const list = h("ol.log.steps");
  const row = ({ id, text, by, undone, sample }) =>
    h(
      undone ? "li.undone" : "li",
      {},
      h("span.grow", {}, text),
      by && h("span.dim", {}, by),
      sample !== null &&
        h("a", { href: patientLink(device, { recording: recording.number, at: sample }) }, "Show"),
      !undone &&
        h("button.act", { "aria-label": `Take back: ${text}`, onclick: () => steps.undo(id) }, "Take back"),
    );
  const refresh = coalesced(async () => {
    const latest = (await api.getAll("steps")).slice(-SHOWN).reverse();
    fill(
      list,
      latest.length ? latest.map(row) : h("li.dim", {}, "None. The engine's own results are always kept."),
    );
  });
  refresh();
  onReview(signal, device, refresh);
  return list;
}
