// Relabelling and undo, shared by the patient and review views.

import { h, toast } from "./dom.js";
import { LABELS } from "./format.js";
import { onKeys } from "./keys.js";

/**
 * Binds N, S, V, Q and U, and returns buttons that do the same.
 * `target()` gives {sample}, {template} or null. Requests go one at a time, in the order of the keys.
 */
export function relabelControls(signal, api, target) {
  let queue = Promise.resolve();
  const inTurn = (task) => (queue = queue.then(task).catch((error) => toast(error.message, { error: true })));

  const relabel = (label) => {
    const chosen = target();
    if (!chosen) return toast("Select a beat first.");
    inTurn(async () => {
      await api.post("corrections", { ...chosen, label });
      const what = "template" in chosen ? `Template ${chosen.template}` : "Beat";
      toast(`${what} relabelled ${label}. U undoes it.`);
    });
  };
  const undo = () =>
    inTurn(async () => {
      await api.post("corrections/undo");
      toast("Undone.");
    });

  const labels = Object.keys(LABELS);
  const once = (action) => (event) => event.repeat || action(); // a key held down must not undo everything
  const keys = labels.map((label) => [label.toLowerCase(), once(() => relabel(label))]);
  onKeys(signal, { ...Object.fromEntries(keys), u: once(undo), "ctrl+z": once(undo) });
  return h(
    "div.relabel.act",
    { role: "group", "aria-label": "Relabel" },
    labels.map((label) =>
      h(
        `button.label-${label}`,
        { title: `Relabel as ${LABELS[label]}`, onclick: () => relabel(label) },
        label,
      ),
    ),
    h("button", { onclick: undo }, "Undo"),
  );
}
