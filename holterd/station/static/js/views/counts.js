// How many beats carry each label, corrections included.

import { fill, h } from "../core/dom.js";
import { LABELS, count, percent } from "../core/format.js";

export function showCounts(element, { labels }) {
  const total = Object.values(labels).reduce((sum, beats) => sum + beats, 0);
  const cell = ([label, name]) =>
    h(
      "div",
      { title: name, "data-label": label },
      h(`span.badge.label-${label}`, {}, label),
      h("strong", {}, count(labels[label])),
      h("span.dim", {}, percent(total ? labels[label] / total : null, 1)),
    );
  fill(element, Object.entries(LABELS).map(cell));
}
