// One device's patient, alarms and limits.

import { get, post } from "../core/api.js";
import { card, fill, h, setText, toast } from "../core/dom.js";
import { every } from "../core/lifetime.js";
import { live } from "../core/live.js";
import { logLink } from "../core/routes.js";
import { session } from "../core/session.js";
import { admitForm, dischargeForm, moveForm } from "./admission.js";
import { heading, openRecording } from "./heading.js";
import { limitsCard, prioritiesCard } from "./limits.js";
import { quietText } from "./tile.js";

const PAUSES_MIN = [2, 5, 15];

function alarmsCard(device, signal) {
  const order = (action, body) => () => post(`devices/${device}/${action}`, body);
  const button = (text, onclick) => h("button", { onclick }, text);
  const state = h("strong", { role: "timer" });
  const pauses = PAUSES_MIN.map((min) => button(`Pause ${min} min`, order("pause", { seconds: 60 * min })));
  const resume = h("button.primary", { onclick: order("pause", { seconds: 0 }) }, "End the pause");
  const standby = button("Standby", order("standby", { on: true }));
  const wake = h("button.primary", { onclick: order("standby", { on: false }) }, "End standby");
  const relearn = button("Relearn", () =>
    order("relearn")().then(() => toast("Learning the patient's beats anew.")),
  );
  const update = () => {
    const now = performance.now();
    const resting = Boolean(live.devices.get(device)?.standby);
    setText(state, quietText(device, now) || "Alarms are on");
    for (const control of [...pauses, standby]) control.hidden = resting;
    [wake.hidden, resume.hidden] = [!resting, !live.pausedS(device, now)];
  };
  update();
  every(signal, 250, update);
  const part = (text, ...controls) => h("div.entry", {}, controls, h("p.dim", {}, text));
  return card(
    "Alarms",
    part(
      "Alerts that begin in a pause or on standby are recorded, and call nobody unless they outlast it.",
      state,
      h("div.group.act", {}, pauses, standby, resume, wake),
    ),
    h(
      "div.act",
      {},
      part("After the electrodes were moved. The coming beats count as normal, so never during VT.", relearn),
    ),
  );
}

/** A new recording changes the heading, and must not wipe a form that is being filled in. */
async function followingHeading(route) {
  let shown = [];
  let lifetime = new AbortController();
  async function renew() {
    lifetime.abort();
    lifetime = new AbortController();
    const signal = AbortSignal.any([lifetime.signal, route.signal]);
    const own = { ...route, query: {}, signal, reload: renew };
    const opened = await openRecording(own);
    if (signal.aborted) return;
    const parts = heading(own, opened);
    shown.forEach((old, i) => old.replaceWith(parts[i]));
    shown = parts;
  }
  await renew();
  return shown;
}

export async function careView(route) {
  const { device, signal, reload } = route;
  const care = await get(`devices/${device}/care`);
  const { patient } = care;
  const isStale = ({ device: id, patient: now }) => id === device && now?.id !== patient?.id;
  live.on("device", signal, (message) => isStale(message) && reload());

  const usable = (content) => h("fieldset", { disabled: !session.may_act }, content);
  const renewing = (build) => {
    const holder = usable();
    const show = (current) => fill(holder, build(current, show));
    return show(care);
  };
  const forms = patient ? [moveForm(device), dischargeForm(device, patient)] : [];
  const log = h("a", { href: logLink(patient ? { patient: patient.id } : { device }) }, "Who changed what");
  return [
    await followingHeading(route),
    h(
      "div.care",
      {},
      h(
        "div.stack",
        {},
        alarmsCard(device, signal),
        card(patient ? "Patient" : "Admit a patient", usable(admitForm(device, patient)), forms),
        log,
      ),
      h("div.stack", {}, renewing(limitsCard), renewing(prioritiesCard)),
    ),
  ];
}
