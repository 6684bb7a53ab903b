// Starts the station, and shows the view that the address names.

import { ApiError, get } from "./core/api.js";
import { byId, fill, h, toast } from "./core/dom.js";
import { names } from "./core/format.js";
import { onKeys } from "./core/keys.js";
import { live } from "./core/live.js";
import { currentRoute } from "./core/routes.js";
import { finishSignOut, isLeaving, session, signOut } from "./core/session.js";
import { startAlarm } from "./views/alarm.js";
import { alertsView } from "./views/alerts.js";
import { careView } from "./views/care.js";
import { acceptDrops, filesView } from "./views/files.js";
import { logView } from "./views/log.js";
import { loginView } from "./views/login.js";
import { patientView } from "./views/patient.js";
import { patientsView } from "./views/patients.js";
import { referenceView } from "./views/reference.js";
import { reviewView } from "./views/review.js";
import { summaryView } from "./views/summary.js";
import { wardView } from "./views/ward.js";

// A view takes the route and returns its elements. The route's `signal` aborts when the view is left.
const VIEWS = new Map([
  ["patient", patientView],
  ["review", reviewView],
  ["summary", summaryView],
  ["care", careView],
  ["alerts", alertsView],
  ["patients", patientsView],
  ["files", filesView],
  ["log", logView],
  ["api", referenceView],
]);

let leaving = new AbortController();

async function show() {
  leaving.abort();
  if (live.link === "closed") return;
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

/** Asks until the station answers. */
async function insist(ask) {
  for (;;) {
    const answer = await ask().catch(() => null);
    session.unreachable = !answer;
    if (answer) return answer;
    await new Promise((resolve) => setTimeout(resolve, 1000));
  }
}

/** Takes every patient off the screen. The page is not loaded again, or it could no longer sound. */
function clear(content) {
  leaving.abort();
  live.close();
  byId("toast").hidden = true;
  document.body.classList.add("signed-out");
  fill(byId("view"), content);
}

async function enter() {
  if (isLeaving()) {
    clear(h("div.empty", {}, h("h2", {}, "Signed out")));
    await insist(finishSignOut);
  }
  const known = async () => {
    const found = await get("session");
    return found.signed_in ? Object.assign(names, await get("names")) && found : found;
  };
  Object.assign(session, await insist(known));
  if (!session.signed_in) return clear(loginView(enter));
  sessionStorage.setItem("watching", "yes");
  fill(byId("view"));
  document.body.classList.remove("signed-out");
  document.body.classList.toggle("watch-only", !session.may_act);
  byId("sign-out").hidden = !session.login_required;
  byId("user").textContent = session.user ?? "";
  live.addEventListener("link", show, { once: true });
  live.connect();
}

/** The feed cannot say why it is down, so ask: the session may be over, or the gateway's store stalled. */
async function askWhy() {
  const [found, gateway] = await Promise.all(
    ["session", "gateway"].map((path) => get(path).catch(() => null)),
  );
  if (live.link !== "lost") return;
  live.gateway = gateway?.alerts ?? [];
  if (found?.signed_in === false) {
    Object.assign(session, found);
    clear(loginView(enter));
  }
}

byId("sign-out").onclick = () => signOut() && enter();
byId("keys").onclick = () => byId("help").showModal();
onKeys(undefined, {
  1: () => (location.hash = "#/"),
  2: () => (location.hash = "#/alerts"),
  3: () => (location.hash = "#/files"),
  "?": () => byId("help").showModal(),
});
addEventListener("hashchange", show);
addEventListener("unhandledrejection", (event) => {
  if (!(event.reason instanceof ApiError)) return;
  event.preventDefault();
  toast(event.reason.message, { error: true });
});
new ResizeObserver(([{ contentRect }]) =>
  document.documentElement.style.setProperty("--top", `${contentRect.height}px`),
).observe(document.querySelector(".top"));
live.on("dropped", undefined, askWhy);
acceptDrops();
startAlarm();
enter();
