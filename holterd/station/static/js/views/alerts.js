// Alerts, newest first.

import { get, recordingApi } from "../core/api.js";
import { h, select } from "../core/dom.js";
import { PRIORITIES, words } from "../core/format.js";
import { coalesced, every } from "../core/lifetime.js";
import { live } from "../core/live.js";
import { alertsLink } from "../core/routes.js";
import { onReview } from "../core/steps.js";
import { AlertCard, keyOf } from "./card.js";

const PAGE = 20;
const SHOWN = {
  active: { active: true },
  unacknowledged: { acknowledged: false },
  latched: { latched: true },
};

const fetchOne = (device, recording, episode) =>
  recordingApi(device, recording).get(`alerts/${encodeURIComponent(episode)}`);

export function alertsView({ signal, query }) {
  const cards = new Map();
  const list = h("div.stack");
  const empty = h("div.empty", { hidden: true }, h("h2", {}, "No alerts"));
  let pages = 1;

  /** The alerts that the address asks for. A webhook's link names one. */
  async function fetchAll() {
    const { device, patient, priority, episode, recording } = query;
    if (episode) return [await fetchOne(device, recording, episode)];
    const alerts = [];
    let after = null;
    for (let n = 0; n < pages && (n === 0 || after !== null); n++) {
      const page = await get("alerts", {
        device,
        patient,
        priority,
        ...SHOWN[query.show],
        after,
        limit: PAGE,
      });
      alerts.push(...page.items);
      after = page.next;
    }
    more.hidden = after === null;
    return alerts;
  }

  function drop(key) {
    cards.get(key)?.element.remove();
    cards.delete(key);
  }

  // A card that no longer fits the filter stays, to show who has dealt with it. None is ever moved, which
  // would take the focus from a half-typed note.
  const refresh = coalesced(async () => {
    const alerts = await fetchAll();
    let previous = null;
    for (const alert of alerts) {
      if (!cards.has(keyOf(alert))) cards.set(keyOf(alert), new AlertCard(alert));
      const card = cards.get(keyOf(alert));
      card.show(alert);
      if (!card.element.parentNode)
        list.insertBefore(card.element, previous ? previous.nextSibling : list.firstChild);
      previous = card.element;
    }
    const listed = new Set(alerts.map(keyOf));
    const others = [...cards].filter(([key, card]) => !listed.has(key) && !card.inUse);
    for (const [key] of others.slice(0, -PAGE)) drop(key);
    empty.hidden = cards.size > 0;
  });

  /** What happened while the feed was down, to the cards that the list may not bring. */
  function catchUp() {
    for (const [key, card] of cards) {
      const { device, recording, episode } = card.alert;
      fetchOne(device, recording.number, episode).then(
        (alert) => card.show(alert),
        (error) => error.status === 404 && drop(key),
      );
    }
    return refresh();
  }

  const more = h("button.more", { hidden: true, onclick: () => ++pages && refresh() }, "Older alerts");
  refresh().catch((error) => {
    empty.firstChild.textContent = error.message;
    empty.hidden = false;
  });
  live.on("alert", signal, ({ alert }) => {
    cards.get(keyOf(alert))?.show(alert);
    if (!query.episode) refresh();
  });
  live.on("link", signal, (link) => link === "up" && catchUp());
  live.on("removed", signal, catchUp);
  onReview(signal, null, catchUp);
  every(signal, 1000, () => cards.forEach((card) => card.tick()));

  const filter = (label, name, options) =>
    select(
      label,
      options,
      query[name] ?? "",
      (value) => (location.hash = alertsLink({ ...query, [name]: value || null })),
    );
  const devices = [...new Set([...live.devices.keys(), query.device].filter(Boolean))].sort();
  const filters = [
    filter("State", "show", [
      ["", "Active and past"],
      ["active", "Active"],
      ["unacknowledged", "Unacknowledged"],
      ["latched", "Latched"],
    ]),
    filter("Priority", "priority", [["", "Any priority"], ...PRIORITIES.map((name) => [name, words(name)])]),
    filter("Device", "device", [["", "All devices"], ...devices.map((id) => [id, id])]),
  ];
  const heading = h(
    "div.heading",
    {},
    h("h1.grow", {}, query.patient ? `Alerts of patient ${query.patient}` : "Alerts"),
    query.episode ? h("a", { href: alertsLink() }, "All alerts") : filters,
  );
  return [heading, list, empty, more];
}
