// Taking the steps of a review, and taking them back. The paper, the review and the summary share it.

import { h, toast } from "./dom.js";
import { LABELS } from "./format.js";
import { onKeys } from "./keys.js";
import { live } from "./live.js";

// Where users have no names, this tells one screen's steps from another's.
const screen = sessionStorage.getItem("screen") ?? Math.random().toString(36).slice(2);
sessionStorage.setItem("screen", screen);

/** Calls back whenever anyone changes the review of a device, or with null of any. */
export function onReview(signal, device, callback) {
  for (const type of ["correction", "review"]) {
    live.on(type, signal, (message) => [null, message.device].includes(device) && callback());
  }
}

/** A key that is held down acts once. */
export const once = (action) => (event) => event.repeat || action(event);

/** Requests go one at a time, in the order of the keys. It binds U and R. */
export class Steps {
  #queue = Promise.resolve();

  constructor(signal, api) {
    this.api = api;
    const [undo, redo] = [once(() => this.undo()), once(() => this.redo())];
    const either = (event) => (event.shiftKey ? redo : undo)(event);
    onKeys(signal, { u: undo, r: redo, "ctrl+z": either, "ctrl+y": redo });
    this.buttons = [
      h("button", { onclick: () => this.undo() }, "Undo"),
      h("button", { onclick: () => this.redo() }, "Redo"),
    ];
  }

  /** Each resolves to the step, or to nothing if it was refused. */
  take = (action) => this.#send("steps", action, (text) => `${text}. U undoes it.`);
  undo = (id) => this.#send("steps/undo", { id }, (text) => `Undone: ${text}. R redoes it.`);
  redo = () => this.#send("steps/redo", {}, (text) => `Redone: ${text}.`);

  #send(path, body, tell) {
    const send = async () => {
      const step = await this.api.post(path, body, { screen });
      toast(tell(step.text));
      return step;
    };
    return (this.#queue = this.#queue.then(send).catch((error) => toast(error.message, { error: true })));
  }
}

/** Binds N, S, V, Q and Delete to `act(label or null)`, and returns buttons that do the same, by label. */
export function labelButtons(signal, act) {
  const labels = Object.keys(LABELS);
  const keys = labels.map((label) => [label.toLowerCase(), once(() => act(label))]);
  onKeys(signal, { ...Object.fromEntries(keys), delete: once(() => act(null)) });
  const button = (label) =>
    h(
      `button.label-${label}`,
      { title: `Relabel as ${LABELS[label]}`, onclick: () => act(label) },
      label,
      h("small"),
    );
  const remove = h("button", { title: "These are no beats", onclick: () => act(null) }, "Delete");
  return new Map([...labels.map((label) => [label, button(label)]), [null, remove]]);
}

/** The step that gives some beats a label, or with null deletes them. */
export const labelling = (beats, label) =>
  label ? { action: "label", label, ...beats } : { action: "delete", ...beats };
