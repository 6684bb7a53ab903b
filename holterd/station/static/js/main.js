// Starts the station, and shows the view that the address names.

import { ApiError, get, remove } from "./core/api.js";
import { byId, fill, h, toast } from "./core/dom.js";
import { names } from "./core/format.js";
import { onKeys } from "./core/keys.js";
import { live } from "./core/live.js";
import { currentRoute } from "./core/routes.js";
import { startAlarm } from "./views/alarm.js";
import { alertsView } from "./views/alerts.js";
import { acceptDrops, filesView } from "./views/files.js";
import { loginView } from "./views/login.js";
import { patientView } from "./views/patient.js";
import { referenceView } from "./views/reference.js";
import { reviewView } from "./views/review.js";
import { wardView } from "./views/ward.js";

// A view takes the route and returns its elements. The route's `signal` aborts when the view is left.
const VIEWS = new Map([
  ["patient", patientView],
  ["review", reviewView],
  ["alerts", alertsView],
  ["files", filesView],
  ["api", referenceView],
]);

let leaving = new AbortController();

async function show() {
  leaving.abort();
  leaving = new AbortController();
  const route = { ...currentRoute(), signal: leaving.signal, reload: show };
  let content;
  try {
    content = await (VIEWS.get(route.name) ?? wardView)(route);
  } catch (error) {
    if (!(error instanceof ApiError)) throw error;
    content = h("div.empty", {}, h("h2", {}, error.message), h("a", { href: "#/" }, "Back to the ward"));
    live.on("link", route.signal, show);
    live.on(
      "device",
      route.signal,
      ({ device }) => device === route.device && !route.query.recording && show(),
    );
  }
  if (route.signal.aborted) return;
  fill(byId("view"), content).focus({ preventScroll: true });
  scrollTo(0, 0);
  for (const link of document.querySelectorAll(".bar nav a")) {
    link.ariaCurrent = link.hash === `#/${route.name}` ? "page" : null;
  }
}

/** A restart or an expired session ends the login. The feed cannot say so, so ask while it is down. */
async function checkLogin() {
  const session = live.link === "lost" && (await get("session").catch(() => null));
  if (session && !session.signed_in) location.reload();
}

/** Asks until the station answers. */
async function insist(path) {
  for (;;) {
    const answer = await get(path).catch((error) => error.status === 401 && location.reload());
    byId("lost").hidden = Boolean(answer);
    if (answer) return answer;
    await new Promise((resolve) => setTimeout(resolve, 1000));
  }
}

async function start() {
  const session = await insist("session");
  if (!session.signed_in) {
    document.body.classList.add("signed-out");
    return fill(byId("view"), loginView());
  }
  Object.assign(names, await insist("names"));
  byId("sign-out").hidden = !session.login_required;
  byId("sign-out").onclick = () => remove("session").then(() => location.reload());
  byId("keys").onclick = () => byId("help").showModal();
  onKeys(undefined, {
    1: () => (location.hash = "#/"),
    2: () => (location.hash = "#/alerts"),
    3: () => (location.hash = "#/files"),
    "?": () => byId("help").showModal(),
  });
  addEventListener("hashchange", show);
  live.addEventListener("link", show, { once: true });
  setInterval(checkLogin, 2000);
  acceptDrops();
  startAlarm();
  live.connect();
}

addEventListener("unhandledrejection", (event) => {
  if (!(event.reason instanceof ApiError)) return;
  event.preventDefault();
  toast(event.reason.message, { error: true });
});
start();
