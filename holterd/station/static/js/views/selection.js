// What the review's keys act on, and what each of them would change.

import { h, setText, toast } from "../core/dom.js";
import { LABELS, count, plural, total } from "../core/format.js";
import { labelButtons, labelling } from "../core/steps.js";
import { byLabel } from "./thumbnails.js";

const ASK_ABOVE = 100; // beats, which a key changes only when it is pressed twice
const NOTHING = "Nothing is selected. Click a beat or a template.";

export class Selection {
  target = null; // {name} with {template}, {where} or {samples}
  #changes = null; // a promise of the beats that each label would change, by their present labels
  #asked = undefined; // the label that waits for its second press

  constructor(signal, api, steps) {
    Object.assign(this, { api, steps });
    this.readout = h("p.readout", { role: "status" }, NOTHING);
    this.buttons = labelButtons(signal, (label) => this.#act(label));
  }

  /** `labels` counts its beats by label, where that tells what a key changes. */
  set(target, labels) {
    this.target = target;
    this.#asked = undefined;
    this.readout.classList.remove("asking");
    setText(
      this.readout,
      target ? `Selected: ${target.name}. Each button says how many it changes.` : NOTHING,
    );
    this.#showCounts(() => "");
    if (!target) return;
    const changes = (this.#changes = this.#foresee(labels));
    changes.then(
      (known) => this.target === target && this.#showCounts((label) => count(total(known.get(label)))),
    );
  }

  async #foresee(labels) {
    const one = async (label) => {
      if (labels) return [label, { ...labels, ...(label && { [label]: 0 }) }];
      return [label, label && (await this.api.post("steps/preview", this.#step(label))).changes];
    };
    return new Map(await Promise.all([...Object.keys(LABELS), null].map(one)));
  }

  #showCounts(text) {
    for (const label of Object.keys(LABELS)) setText(this.buttons.get(label).lastChild, text(label));
  }

  #step(label) {
    const { template, where, samples } = this.target;
    return template === undefined
      ? labelling({ where, samples }, label)
      : { action: "template", template, label };
  }

  async #act(label) {
    const { target } = this;
    if (!target) return toast(NOTHING);
    const [step, changes] = [this.#step(label), (await this.#changes).get(label)];
    if (!changes) return toast("To delete a template's beats, select them all first.");
    if (total(changes) > ASK_ABOVE && this.#asked !== label) {
      this.#asked = label;
      this.readout.classList.add("asking");
      const what = `${plural(total(changes), "beat")} (${byLabel(changes)})`;
      const question = `${label ? `${what} would become ${label}` : `${what} would be deleted`}. Press ${label ?? "Delete"} again to do it.`;
      setText(this.readout, question);
      return toast(question);
    }
    this.#asked = undefined;
    await this.steps.take(step);
  }
}
