// The limits and priorities in force, and the form that changes them.

import { post } from "../core/api.js";
import { card, form, h, toast } from "../core/dom.js";
import { PRIORITIES, alertName, words } from "../core/format.js";

const TITLES = {
  bradycardia_bpm: "Bradycardia below, bpm",
  tachycardia_bpm: "Tachycardia above, bpm",
  bradycardia_s: "Bradycardia after, s",
  tachycardia_s: "Tachycardia after, s",
  asystole_s: "Asystole after, s",
  pause_s: "Pause from, s",
  vt_bpm: "VT from, bpm",
  vt_s: "VT sustained after, s",
  svt_bpm: "SVT from, bpm",
  svt_beats: "SVT from, beats",
  af_s: "AF after, s",
  pattern_cycles: "Bigeminy, trigeminy: cycles",
  pac_per_min: "PACs a minute",
  pvc_per_min: "PVCs a minute",
  lead_off_s: "Lead off after, s",
  noise_s: "Noise after, s",
  gap_s: "Gap from, s",
  offline_s: "Offline after, s",
  unmonitored_s: "Not monitored after, s",
  clear_s: "Clear after, s",
  repeat_s: "Remind every, s",
};

const row = (title, control, own, usual) =>
  h(
    `label${own ? ".own" : ""}`,
    { title: `Usually ${usual}` },
    own ? `${title} (usually ${usual})` : title,
    control,
  );

/** Only what was changed here is sent, so that two people's changes do not undo each other. */
function saving(care, title, rows, changesOf, resets, onchange) {
  const send = async (changes) => {
    onchange(await post(`devices/${care.device}/limits`, changes));
    toast(`${title} saved.`);
  };
  const buttons = h(
    "div.group.act",
    {},
    h("button.primary", {}, `Save ${title.toLowerCase()}`),
    h("button", { type: "button", onclick: () => send(resets) }, "Back to the usual"),
  );
  return card(
    title,
    form(".entry", (values) => send(changesOf(values)), h("div.limits", {}, rows), buttons),
  );
}

export function limitsCard(care, onchange) {
  const { limits, own_limits: own, usual_limits: usual, ranges } = care;
  const keys = [...new Set([...Object.keys(TITLES), ...Object.keys(ranges)])];
  const rows = keys.map((key) => {
    const [min, max] = ranges[key];
    const input = h("input", { name: key, type: "number", step: "any", min, max, value: limits[key] });
    return row(TITLES[key] ?? words(key), input, key in own, usual[key]);
  });
  const changesOf = (values) => {
    const wanted = keys.map((key) => [key, Number(values[key] ?? usual[key])]);
    const changed = wanted.filter(([key, value]) => value !== limits[key]);
    return Object.fromEntries(changed.map(([key, value]) => [key, value === usual[key] ? null : value]));
  };
  return saving(
    care,
    "Limits",
    rows,
    changesOf,
    Object.fromEntries(keys.map((key) => [key, null])),
    onchange,
  );
}

export function prioritiesCard(care, onchange) {
  const { limits, usual_limits: usual } = care;
  const kinds = Object.keys(limits.priorities);
  const level = ({ disabled, priorities }, kind) => (disabled.includes(kind) ? "off" : priorities[kind]);
  const rows = kinds.map((kind) => {
    const now = level(limits, kind);
    const options = [...PRIORITIES, "off"].map((value) =>
      h("option", { value, selected: value === now }, words(value)),
    );
    return row(
      alertName(kind),
      h("select", { name: kind }, options),
      now !== level(usual, kind),
      level(usual, kind),
    );
  });
  const changesOf = (values) => {
    const changed = kinds.filter((kind) => values[kind] !== level(limits, kind));
    const priority = (kind) => ([usual.priorities[kind], "off"].includes(values[kind]) ? null : values[kind]);
    const changes = { priorities: Object.fromEntries(changed.map((kind) => [kind, priority(kind)])) };
    const off = kinds.filter((kind) => values[kind] === "off");
    const isOff = (disabled) => String(kinds.filter((kind) => disabled.includes(kind))) === String(off);
    return isOff(limits.disabled) ? changes : { ...changes, disabled: isOff(usual.disabled) ? null : off };
  };
  return saving(care, "Priorities", rows, changesOf, { priorities: null, disabled: null }, onchange);
}
