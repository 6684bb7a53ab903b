// Who did what, and when.

import { get, withQuery } from "../core/api.js";
import { h } from "../core/dom.js";
import { alertName, duration, plural, wallTime } from "../core/format.js";
import { logLink } from "../core/routes.js";

function changes({ limits, before }) {
  const flat = ({ priorities = {}, ...rest }) => ({ ...rest, ...priorities });
  const [was, is] = [flat(before), flat(limits)];
  const said = (value) => (value === undefined ? "the usual" : String(value) || "none");
  const keys = Object.keys({ ...was, ...is }).filter((key) => said(was[key]) !== said(is[key]));
  return keys.map((key) => `${key} from ${said(was[key])} to ${said(is[key])}`).join(", ") || "nothing";
}

const target = ({ sample, template }) =>
  sample == null ? `template ${template}` : `the beat at sample ${sample}`;

const SENTENCES = {
  acknowledge: ({ kind }) => `Acknowledged: ${alertName(kind)}`,
  note: ({ kind, note }) => `Note on ${alertName(kind)}: ${note}`,
  correct: (details) => `Labelled ${target(details)} ${details.label}`,
  undo: (details) => `Withdrew the label ${details.label} of ${target(details)}`,
  review: ({ step }) => step,
  sheet: () => "Wrote on the report's sheet",
  sign: ({ signed_by }) => `Signed the report as ${signed_by}`,
  admit: ({ bed }) => `Admitted${bed ? ` (${bed})` : ""}`,
  edit: () => "Changed the patient's details",
  move: ({ to }) => `Moved to ${to}`,
  discharge: ({ standby }) => `Discharged${standby ? ", and put the device on standby" : ""}`,
  limits: (details) => `Changed ${changes(details)}`,
  pause: ({ seconds }) => (seconds ? `Paused alarms for ${duration(seconds)}` : "Ended the pause"),
  standby: ({ on }) => (on ? "Put on standby" : "Ended standby"),
  relearn: () => "Asked for relearning",
  erase: ({ recordings }) => `Erased a patient or a device, with ${plural(recordings, "recording")}`,
  reload: () => "Reloaded the settings",
};

function row({ at, by, via, action, device, patient, details }) {
  return h(
    "li",
    {},
    h("span.dim", {}, wallTime(at)),
    h("span.who", {}, by && h("a", { href: logLink({ by }) }, by), by && " ", h("span.dim", {}, via)),
    h("span.grow", {}, SENTENCES[action]?.(details) ?? action),
    patient && h("a", { href: logLink({ patient }) }, `patient ${patient}`),
    device && h("a", { href: logLink({ device }) }, device),
  );
}

export async function logView({ query: { device, patient, by } }) {
  const filter = { device, patient, by };
  const list = h("ol.rows");
  let after = null;
  async function load() {
    more.hidden = true;
    const page = await get("log", { ...filter, after });
    list.append(...page.items.map(row));
    after = page.next;
    more.hidden = after === null;
  }
  const more = h("button.more", { onclick: load }, "Older entries");
  await load();
  if (!list.children.length) list.append(h("li.dim", {}, "Nothing is logged."));
  const of = [device, patient && `patient ${patient}`, by].filter(Boolean).join(", ");
  return [
    h(
      "div.heading",
      {},
      h("h1.grow", {}, of ? `Log of ${of}` : "Log"),
      of ? h("a", { href: logLink() }, "The whole log") : null,
      h("a", { href: withQuery("api/log.csv", filter) }, "Export as CSV"),
    ),
    h("div.card", {}, list),
    more,
  ];
}
