// What the views of one device share: finding the recording, and the heading with its tabs.

import { ApiError, get, getAll, recordingApi } from "../core/api.js";
import { clipped, h, select, setText, showEach } from "../core/dom.js";
import { duration, fixed, moment, patientName, wallTime } from "../core/format.js";
import { coalesced, every } from "../core/lifetime.js";
import { live } from "../core/live.js";
import { alertsLink, careLink, patientLink, reviewLink, summaryLink } from "../core/routes.js";
import { alertChip, qualityMeter, quietText } from "./tile.js";

export const patientPath = (id) => `patients/${encodeURIComponent(id)}`;

/** The recording that the address names, or else the latest; with its patient, and their other recordings. */
export async function openRecording({ device, query, signal, reload }) {
  let recordings = await getAll(`devices/${device}/recordings`);
  const recording = recordings.findLast(
    ({ number }) => String(number) === (query.recording ?? String(number)),
  );
  if (!recording) throw new ApiError(404, `${device} has no recording ${query.recording}.`);
  const path = recording.patient && patientPath(recording.patient);
  const patient = path && (await get(path));
  if (path) recordings = await getAll(`${path}/recordings`);
  const follow = ({ device: id, recording: latest }) =>
    id === device && !query.recording && latest.created > recording.created && reload();
  live.on("device", signal, follow);
  setTimeout(() => signal.aborted || (live.devices.has(device) && follow(live.devices.get(device))));
  return { device, recording, recordings, patient, api: recordingApi(device, recording.number) };
}

/** Calls back while a recording's figures may be changing: now and then as it grows, and when it stops. */
export function onAnalysis(signal, { device, recording }, callback, growingMs = 5000) {
  let told = { at: performance.now(), state: undefined, end: recording.end };
  every(signal, 250, () => {
    const now = performance.now();
    const { state, recording: latest } = live.devices.get(device) ?? {};
    if (live.link !== "up" || latest?.number !== recording.number) return;
    if (state === told.state && (latest.end === told.end || now < told.at + growingMs)) return;
    told = { at: now, state, end: latest.end };
    return callback();
  });
}

/** The whole view of a recording that has no leads. */
export function withoutSignal(route, opened) {
  const why = `No sample has come${opened.patient ? " from this patient" : ""} in this recording.`;
  return [heading(route, opened), h("div.empty", {}, h("h2", {}, "No signal"), h("p", {}, why))];
}

export function patientFacts({ id, birth_date, ward, paced }) {
  return [`ID ${id}`, birth_date && `born ${birth_date}`, ward, paced && "paced"].filter(Boolean);
}

function recordingTitle(recording) {
  const { number, start, first, created, leads } = recording;
  return `Recording ${number}, ${start && leads.length ? moment(recording, first) : wallTime(created)}`;
}

export function heading(route, opened) {
  const { device, recording } = opened;
  const whose = recording.patient ? { patient: recording.patient } : { device };
  const name = h("h1");
  const chips = h("a.chips", { href: alertsLink(whose) });
  const quiet = h("a.quiet", { href: careLink(device) });
  const quality = h("span.qualities");
  const rate = h("span.rate");
  const about = h("p.dim");
  const remarks = h("div");
  const cautions = h("div.cautions", { role: "note" });
  const showSheet = coalesced(async () => {
    const sheet = await opened.api.get("sheet");
    showEach(cautions, sheet.remarks, (text) => h("p", {}, text));
  });
  showSheet();
  onAnalysis(route.signal, opened, showSheet);
  const update = () => {
    const now = performance.now();
    // What the device does now is shown only beside the patient that it is on.
    const known = live.devices.get(device);
    const status = known?.recording.patient === recording.patient ? known : null;
    const patient =
      opened.patient && (status?.patient?.id === recording.patient ? status.patient : opened.patient);
    const current = status?.recording.number === recording.number;
    const flowing = current && !live.silence(device, now);
    const { first, end, fs, leads, replayed } = current ? status.recording : recording;
    const signal = [leads.join(", "), `${Number(fs.toFixed(2))} Hz`, duration((end - first) / fs)];
    const facts = [
      ...(patient ? [...patientFacts(patient), patient.device ? device : `discharged from ${device}`] : []),
      ...(leads.length ? signal : ["No signal"]),
      ...(replayed ? ["replayed"] : []),
    ];
    showEach(
      name,
      [patient ? h("bdi", {}, patientName(patient)) : clipped(known?.title ?? device)],
      (part) => part,
    );
    setText(about, facts.join(" · "));
    const causes = (status?.alerts ?? []).filter(({ detail, active }) => detail && active);
    const told = [
      ...causes.map(({ detail }) => `Not monitored: ${detail}.`),
      ...Object.values(current ? status.inferred : {}).map((text) => `Inferred: ${text}.`),
    ];
    showEach(remarks, told, (text) => h("p.dim", {}, text));
    setText(rate, fixed(flowing ? status.heart_rate : null));
    rate.classList.toggle("dim", !flowing);
    setText(quiet, status ? quietText(device, now) : "");
    showEach(chips, status?.alerts ?? [], (alert) => alertChip(alert, recording.patient));
    showEach(quality, flowing ? status.quality : [], qualityMeter);
  };
  update();
  every(route.signal, 250, update);
  const vitals = h("div.vitals", {}, h("small", {}, "HR"), rate, h("small", {}, "bpm"));
  return [
    h("div.heading.patient", {}, h("div", {}, name, about), quiet, chips, quality, vitals),
    remarks,
    cautions,
    tabs(route, opened, whose),
  ];
}

function tabs({ name, query }, { device, recording, recordings, patient, api }, whose) {
  const hasSignal = recording.leads.length > 0;
  const same = { recording: query.recording };
  const tab = (text, href, current) => h("a", { href, "aria-current": current && "page" }, text);
  const key = (other) => `${other.device}/${other.number}`;
  const title = (other) =>
    recordingTitle(other) +
    (other.device === device ? "" : `, on ${other.device}`) +
    (other.patient === recording.patient ? "" : `, patient ${other.patient}`);
  const open = (chosen) => {
    const [id, number] = chosen.split("/");
    location.hash = ({ review: reviewLink, summary: summaryLink }[name] ?? patientLink)(id, {
      recording: number,
    });
  };
  return h(
    "nav.tabs",
    { "aria-label": "Patient" },
    tab("ECG", patientLink(device, same), name === "patient"),
    hasSignal && tab("Review", reviewLink(device, same), name === "review"),
    hasSignal && tab("Summary", summaryLink(device, same), name === "summary"),
    tab("Alerts", alertsLink(whose)),
    (!patient || patient.device) && tab("Care", careLink(patient?.device ?? device), name === "care"),
    hasSignal && h("a", { href: api.url("report", { format: "html" }), target: "_blank" }, "Report"),
    hasSignal && h("a", { href: api.url("report", { format: "pdf" }), target: "_blank" }, "PDF"),
    recordings.length > 1 &&
      name !== "care" &&
      select(
        "Recording",
        recordings.map((other) => [key(other), title(other)]),
        key(recording),
        open,
      ),
  );
}
