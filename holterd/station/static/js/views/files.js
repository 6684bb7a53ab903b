// Recordings that are dropped on the page, to be analyzed or replayed.

import { getAll, post, put, remove } from "../core/api.js";
import { byId, card, h, setText } from "../core/dom.js";
import { duration, words } from "../core/format.js";
import { coalesced, every } from "../core/lifetime.js";
import { patientLink } from "../core/routes.js";

const chosen = new EventTarget();
let waiting = []; // files that have been chosen and not yet sent

function choose(files) {
  waiting = [...files];
  chosen.dispatchEvent(new Event("change"));
}

/** Makes the whole page take dropped files. */
export function acceptDrops() {
  const hasFiles = (event) => event.dataTransfer?.types.includes("Files");
  addEventListener("dragover", (event) => {
    if (!hasFiles(event)) return;
    event.preventDefault();
    byId("drop").hidden = false;
  });
  addEventListener("dragleave", (event) => (byId("drop").hidden ||= !event.relatedTarget));
  addEventListener("drop", (event) => {
    if (!hasFiles(event)) return;
    event.preventDefault();
    byId("drop").hidden = true;
    choose(event.dataTransfer.files);
    location.hash = "#/files";
  });
}

function uploadForm(signal, started) {
  const names = h("strong");
  const picker = h("input", { type: "file", multiple: true, onchange: () => choose(picker.files) });
  const problem = h("p.problem", { role: "alert" });
  const field = (name, label, attributes) => h("label", {}, label, h("input", { name, ...attributes }));
  const actions = h(
    "fieldset.toolbar",
    {},
    h("button.primary", { value: "analyze" }, "Analyze"),
    h("button", { value: "replay" }, "Replay live"),
  );
  let upload = null; // kept after a refusal, so that giving the rate does not send the files again

  const show = () => {
    upload = null;
    setText(names, waiting.map((file) => file.name).join(", ") || "Drop a recording anywhere on the page");
    actions.disabled = !waiting.length;
  };
  show();
  chosen.addEventListener("change", show, { signal });

  async function send() {
    const { id } = await post("uploads");
    for (const file of waiting) await put(`uploads/${id}/files/${encodeURIComponent(file.name)}`, file);
    return id;
  }

  async function onsubmit(event) {
    event.preventDefault();
    const value = (name) => event.target.elements[name].value.trim() || null;
    actions.disabled = true;
    setText(problem, "");
    try {
      upload ??= await send();
      await post(`uploads/${upload}/start`, {
        mode: event.submitter.value,
        device: value("device"),
        fs: value("fs") && Number(value("fs")),
        unit: value("unit"),
        gain: value("gain") && Number(value("gain")),
        leads: value("leads")
          ?.split(",")
          .map((lead) => lead.trim()),
      });
      choose([]);
      event.target.reset();
      started();
    } catch (error) {
      if (error.status === 404) upload = null;
      setText(problem, error.message);
      actions.disabled = false;
    }
  }

  const formats = "WFDB (the header with its signal file), EDF, BDF, ISHNE, CSV and device exports";
  return h(
    "form.upload.act",
    { onsubmit },
    h("label.dropzone", {}, names, h("span.dim", {}, formats), picker),
    h(
      "div.fields",
      {},
      field("device", "Device id", { placeholder: "the file's name" }),
      field("fs", "Rate (fs), Hz", { type: "number", step: "any", placeholder: "from the file" }),
      field("unit", "Unit", { placeholder: "mV, uV, V or counts" }),
      field("gain", "Gain, counts per mV", { type: "number", step: "any", placeholder: "optional" }),
      field("leads", "Leads, such as II,V1", { placeholder: "from the file" }),
    ),
    problem,
    actions,
  );
}

function jobRow({ id, device }) {
  const [text, progress] = [h("span.dim.grow"), h("progress", { "aria-label": "Progress" })];
  const stop = h("button", { onclick: () => remove(`uploads/${id}`) }, "Stop");
  const element = h("li", {}, h("a", { href: patientLink(device) }, device), text, progress, stop);
  const show = ({ state, mode, files, done_s, length_s, warnings, error }) => {
    const doing = state === "running" ? { analyze: "Analyzing", replay: "Replaying" }[mode] : words(state);
    setText(text, [files.join(", "), doing, error ?? duration(done_s), ...warnings].join(" · "));
    if (length_s) progress.value = done_s / length_s;
    progress.hidden = stop.hidden = state !== "running";
  };
  return { element, show };
}

export function filesView({ signal }) {
  const rows = new Map();
  const list = h("ol.log.jobs");
  const refresh = coalesced(async () => {
    for (const job of (await getAll("uploads")).filter(({ state }) => state !== "open")) {
      if (!rows.has(job.id)) list.prepend(rows.set(job.id, jobRow(job)).get(job.id).element);
      rows.get(job.id).show(job);
    }
    jobs.hidden = !rows.size;
  });
  const jobs = card("Jobs", list);
  jobs.hidden = true;
  refresh();
  every(signal, 1000, refresh);
  const form = card("Analyze or replay a recording", uploadForm(signal, refresh));
  return h("div.narrow.stack", {}, h("div.heading", {}, h("h1", {}, "Files")), form, jobs);
}
