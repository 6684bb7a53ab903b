// What a reviewer can do on the paper.

import { h, select, toast } from "../core/dom.js";
import { onKeys } from "../core/keys.js";
import { Steps, labelButtons, labelling, once } from "../core/steps.js";

const KINDS = { S: "S beat", V: "V beat", Q: "Q beat", doubtful: "doubtful beat" };

function jumps(viewer, signal) {
  let kind = sessionStorage.getItem("jump") ?? "S";
  const jump = async (back) => {
    const beat = await viewer.history.api.get("beats/next", { kind, back, from: viewer.target.moment });
    if (beat) viewer.goTo(beat.sample, { select: true });
    else toast(`There is no ${KINDS[kind]} ${back ? "before" : "after"} this.`);
  };
  onKeys(signal, { "[": () => jump(true), "]": () => jump(false) });
  const menu = select("Jump to", Object.entries(KINDS), kind, (chosen) =>
    sessionStorage.setItem("jump", (kind = chosen)),
  );
  return h(
    "div.group",
    {},
    h("button", { onclick: () => jump(true) }, "Previous"),
    menu,
    h("button", { onclick: () => jump(false) }, "Next"),
  );
}

export function paperTools(viewer, signal) {
  const steps = new Steps(signal, viewer.history.api);
  const words = h("input", {
    maxlength: 300,
    placeholder: "Caption or symptom",
    "aria-label": "Caption or symptom",
  });

  const labels = labelButtons(signal, (label) => {
    const { beat } = viewer.target;
    return beat === null ? toast("Select a beat first.") : steps.take(labelling({ samples: [beat] }, label));
  });
  const add = async () => {
    const { cursor } = viewer.target;
    if (cursor === null) return toast("Click where the missed beat is first.");
    const step = await steps.take({ action: "add", sample: cursor });
    if (step && viewer.target.cursor === cursor) viewer.select(step.sample);
  };
  const artefact = async () => {
    const { span } = viewer.target;
    if (!span) return toast("Put the calipers around the artefact first.");
    if (await steps.take({ action: "artefact", first: span[0], end: span[1] })) viewer.clearMarks();
  };
  const mark = (action) => async () => {
    if (await steps.take({ action, sample: viewer.target.moment, text: words.value })) words.value = "";
  };
  onKeys(signal, { a: once(add), x: once(artefact), p: once(mark("strip")) });

  const button = (text, onclick) => h("button", { onclick }, text);
  const relabel = h(
    "div.relabel.act",
    { role: "group", "aria-label": "Relabel" },
    [...labels.values()],
    steps.buttons,
  );
  const edits = [button("Add beat", add), button("Artefact", artefact)];
  const marks = [words, button("Pick strip", mark("strip")), button("Add to diary", mark("symptom"))];
  return [
    h("div.toolbar", {}, viewer.readout, relabel),
    h(
      "div.toolbar",
      {},
      jumps(viewer, signal),
      h("div.group.grow.act", {}, edits),
      h("div.group.act", {}, marks),
    ),
  ];
}
