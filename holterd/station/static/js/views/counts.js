// How many beats carry each label, corrections included.

import { fill, h } from "../core/dom.js";
import { LABELS, count, percent, total } from "../core/format.js";

export function showCounts(element, { labels }) {
  const all = total(labels);
  const cell = ([label, name]) =>
    h(
      "div",
      { title: name, "data-label": label },
      h(`span.badge.label-${label}`, {}, label),
      h("strong", {}, count(labels[label])),
      h("span.dim", {}, percent(all ? labels[label] / all : null, 1)),
    );
  fill(element, Object.entries(LABELS).map(cell));
}
