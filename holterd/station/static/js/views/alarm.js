// What must be noticed from any view, by banner, title and sound: high alerts, and that nobody would see one.

import { post } from "../core/api.js";
import { byId, clipped, h, setText, showEach, toast } from "../core/dom.js";
import { alertName, duration, patientName, shortAlertName, wallTime } from "../core/format.js";
import { isCalling, live } from "../core/live.js";
import { alertsLink } from "../core/routes.js";
import { isUnwatched, session } from "../core/session.js";
import { Sound } from "../core/sound.js";

const LINKS = { up: "Connected", lost: "Disconnected", connecting: "Connecting", closed: "Connecting" };
const isPhone = matchMedia("(max-width: 700px)");

/** Each calling alert, with `who` for the banner and `where` for the title, which a browser's history keeps. */
function callingAlerts() {
  const alerts = [...live.devices.values()].flatMap(({ device, patient, alerts }) =>
    alerts.filter(isCalling).map((alert, place) => {
      const own = alert.patient === (patient?.id ?? null);
      const where = own ? (patient?.bed ?? device) : `${device}, last wearer`;
      const what = `: ${(isPhone.matches ? shortAlertName : alertName)(alert.kind)}${alert.active ? "" : " (ended)"}`;
      return { ...alert, place, where, what, who: own && patient ? patientName(patient) : where };
    }),
  );
  return alerts.sort((a, b) => b.active - a.active || a.place - b.place);
}

function showHigh(high) {
  const shown = high.slice(0, isPhone.matches ? 2 : 4);
  const named = shown.map(({ who, what }) => h("span", {}, clipped(who), h("span.what", {}, what)));
  if (high.length > shown.length) named.push(h("span", {}, `and ${high.length - shown.length} more`));
  const title = high.length > 1 ? `!!! ${high.length} high alerts` : "!!! High alert";
  const parts = [h("strong", {}, title), h("span.named", {}, named), h("u.act", {}, "Acknowledge")];
  const device = high.every((alert) => alert.device === high[0].device) ? high[0]?.device : null;
  const show = high.every((alert) => alert.latched) ? "latched" : "unacknowledged";
  showEach(byId("alarm"), parts, (part) => part);
  Object.assign(byId("alarm"), {
    hidden: !high.length,
    href: alertsLink({ show, priority: "high", device }),
  });
}

/** One for each kind. Acknowledging it takes the earlier ones of that kind along. */
function gatewayBanner({ kind, detail, active, acknowledged, raised_at, duration_s }) {
  async function onclick() {
    for (const { episode } of live.gateway.filter((alert) => alert.kind === kind && !alert.acknowledged)) {
      live.gateway = (await post(`gateway/alerts/${episode}/acknowledge`)).alerts;
    }
  }
  const past = `It lasted ${duration(duration_s)} from ${wallTime(raised_at)}.`;
  return h(
    `div.banner.high${acknowledged ? ".seen" : ""}`,
    { "data-kind": kind },
    h("strong", {}, `${acknowledged ? "✓" : "!!!"} ${alertName(kind)}${active ? "" : " (ended)"}`),
    h("p", {}, active ? `${detail[0].toUpperCase()}${detail.slice(1)}.` : past),
    !acknowledged && h("button.act", { onclick }, "Acknowledge"),
  );
}

export function startAlarm() {
  const sound = new Sound(byId("sound"));

  function update() {
    const open = callingAlerts();
    const high = open.filter((alert) => alert.priority === "high");
    const faults = live.gateway.filter(
      (alert) => alert === live.gateway.find(({ kind }) => kind === alert.kind),
    );
    const failed = faults.filter((alert) => !alert.acknowledged);
    const [lost, unwatched] = [live.link === "lost" || session.unreachable, isUnwatched()];
    showHigh(high);
    showEach(byId("gateway"), faults, gatewayBanner);
    const grave = [
      ...(unwatched ? ["Nobody is watching"] : []),
      ...failed.map(({ kind }) => alertName(kind)),
      ...high.map(({ where, what }) => where + what),
    ].join(" · ");
    const title = `${grave ? `!!! ${grave} · ` : lost ? "Connection lost · " : ""}holterd`;
    if (document.title !== title) document.title = title;
    setText(byId("alert-count"), String(open.length));
    byId("alert-count").hidden = !open.length;
    byId("lost").hidden = !lost;
    byId("unwatched").hidden = !unwatched;
    byId("link").dataset.link = live.link;
    setText(byId("link"), LINKS[live.link]);
    const medium = open.some((alert) => alert.priority === "medium");
    const left = live.link === "closed" && !unwatched; // on purpose
    sound.play(grave ? "high" : lost && !left ? "lost" : medium ? "medium" : null);
  }

  live.on("reminder", undefined, ({ alert }) => {
    const who = alert.patient ? patientName(alert.patient) : alert.device;
    toast(`${who}: ${alertName(alert.kind)} is still unacknowledged.`, { error: true });
  });
  // Browsers slow the timers of a hidden tab but not its WebSocket, so the feed drives the alarm.
  for (const type of ["frame", "link", "dropped"]) live.on(type, undefined, update);
  setInterval(update, 500);
}
