// Every device at a glance, the gravest first.

import { h, setText } from "../core/dom.js";
import { plural } from "../core/format.js";
import { arrowsMoveFocus } from "../core/keys.js";
import { every, everyFrame } from "../core/lifetime.js";
import { gravity, live } from "../core/live.js";
import { Tile } from "./tile.js";

const NO_ALERT = 100;
const byName = new Intl.Collator("en", { numeric: true }).compare;

const place = ({ device, patient }) => patient?.bed ?? device;
const searchable = ({ device, patient }) =>
  [device, patient?.id, patient?.name, patient?.bed, patient?.ward].join("\n").toLowerCase();

function rank(device) {
  if (device.alerts.length) return gravity(device.alerts[0]);
  return NO_ALERT + Number(device.state === "ended");
}

export function wardView({ signal }) {
  const tiles = new Map();
  const grid = arrowsMoveFocus(h("div.ward"));
  const summary = h("p.dim");
  const filter = h("input", {
    type: "search",
    placeholder: "Find",
    "aria-label": "Find a patient or device",
  });
  const empty = h(
    "div.empty",
    { hidden: true },
    h("h2", {}, "No devices yet"),
    h(
      "p",
      {},
      "Publish packets to ",
      h("code", {}, "holter/<device>/samples"),
      ", or drop a recording here.",
    ),
  );
  const onScreen = new IntersectionObserver((entries) => {
    for (const { target, isIntersecting } of entries) {
      const tile = tiles.get(target.dataset.device);
      if (tile) tile.visible = isIntersecting;
    }
  });
  signal.addEventListener("abort", () => onScreen.disconnect());

  function tileOf(id) {
    if (!tiles.has(id)) {
      tiles.set(id, new Tile(id));
      onScreen.observe(tiles.get(id).element);
    }
    return tiles.get(id);
  }

  function update() {
    const now = performance.now();
    const all = [...live.devices.values()];
    const wanted = filter.value.trim().toLowerCase();
    const shown = all.filter((device) => searchable(device).includes(wanted));
    shown.sort((a, b) => rank(a) - rank(b) || byName(place(a), place(b)));
    const focused = document.activeElement;
    shown.forEach((device, i) => {
      const tile = tileOf(device.device);
      tile.update(device, now);
      if (grid.children[i] !== tile.element) grid.insertBefore(tile.element, grid.children[i] ?? null);
    });
    for (const element of [...grid.children].slice(shown.length)) {
      onScreen.unobserve(element);
      tiles.delete(element.dataset.device);
      element.remove();
    }
    if (focused !== document.activeElement) focused.focus({ preventScroll: true });
    grid.dataset.density = shown.length > 16 ? "dense" : shown.length > 6 ? "medium" : "roomy";
    empty.hidden = all.length > 0 || live.link !== "up";
    const flowing = all.filter(({ device }) => !live.silence(device, now)).length;
    setText(summary, `${plural(all.length, "device")}, ${flowing} live`);
  }

  filter.addEventListener("input", update);
  live.on("link", signal, update);
  live.on("event", signal, ({ event }) => {
    if (event.type === "beat" && event.label !== "N") tiles.get(event.device)?.sweep.mark(event);
  });
  every(signal, 250, update);
  everyFrame(signal, (now) => tiles.forEach((tile) => tile.draw(now)));
  update();
  return [h("div.heading", {}, h("h1", {}, "Ward"), summary, filter), grid, empty];
}
