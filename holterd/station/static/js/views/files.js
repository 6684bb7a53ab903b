// Recordings that are dropped on the page, to be analyzed or replayed.

import { getAll, post, put, remove } from "../core/api.js";
import { bundles } from "../core/bundles.js";
import { byId, card, field, h, setText } from "../core/dom.js";
import { duration, words } from "../core/format.js";
import { coalesced, every } from "../core/lifetime.js";
import { patientLink } from "../core/routes.js";

const FORMATS = "WFDB (the header with its signal file), EDF, ISHNE, DICOM, SCP-ECG, CSV and more";

const changed = new EventTarget();
let files = []; // that have been chosen, and whose job has not begun
let waiting = []; // the same, as recordings

const regroup = coalesced(async () => {
  const same = (a, b) => a.length === b.length && a.every((file, i) => file === b[i]);
  const kept = (bundle) => waiting.find((each) => same(each.files, bundle.files)) ?? new Waiting(bundle);
  waiting = (await bundles(files)).map(kept);
  changed.dispatchEvent(new Event("change"));
});

/** They join those that wait already, so that a header and its signal file can come one after the other. */
function choose(chosen) {
  files = [...new Map([...files, ...chosen].map((file) => [file.name, file])).values()];
  return regroup();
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

/** A recording that is yet to be sent. What is typed for it is its own. */
class Waiting {
  #upload = null; // kept after a refusal, so that giving the rate does not send the files again

  constructor({ files, missing }) {
    this.files = files;
    const input = (name, label, attributes) => field(label, h("input", { name, ...attributes }));
    this.fields = h(
      "fieldset.fields",
      {},
      input("device", "Device id", { placeholder: "the file's name" }),
      input("fs", "Rate (fs), Hz", { type: "number", step: "any", placeholder: "from the file" }),
      input("unit", "Unit", { placeholder: "mV, uV, V or counts" }),
      input("gain", "Gain, counts per mV", { type: "number", step: "any", placeholder: "optional" }),
      input("leads", "Leads, such as II,V1", { placeholder: "from the file" }),
    );
    this.progress = h("progress", { "aria-label": "Sent", hidden: true });
    this.problem = h("p.problem", { role: "alert" }, missing.length ? `Add ${missing.join(", ")} too.` : "");
    const names = h("strong.grow", {}, files.map(({ name }) => name).join(", "));
    const leave = h("button", { type: "button", onclick: () => this.#leave() }, "Remove");
    this.element = h("li", {}, h("div.toolbar", {}, names, this.progress, leave), this.fields, this.problem);
  }

  #leave() {
    files = files.filter((file) => !this.files.includes(file));
    return regroup();
  }

  async #send() {
    const { id } = await post("uploads");
    let sent = 0;
    Object.assign(this.progress, {
      hidden: false,
      value: 0,
      max: this.files.reduce((sum, { size }) => sum + size, 1),
    });
    for (const file of this.files) {
      await put(
        `uploads/${id}/files/${encodeURIComponent(file.name)}`,
        file,
        (bytes) => (this.progress.value = sent + bytes),
      );
      sent += file.size;
    }
    return id;
  }

  async start(mode) {
    if (this.fields.disabled || !waiting.includes(this)) return;
    const value = (name) => this.fields.elements[name].value.trim() || null;
    const number = (name) => value(name) && Number(value(name));
    const leads = value("leads")
      ?.split(",")
      .map((lead) => lead.trim());
    this.fields.disabled = true;
    setText(this.problem, "");
    try {
      this.#upload ??= await this.#send();
      await post(`uploads/${this.#upload}/start`, {
        mode,
        device: value("device"),
        fs: number("fs"),
        unit: value("unit"),
        gain: number("gain"),
        leads,
      });
      await this.#leave();
    } catch (error) {
      if (error.status === 404) this.#upload = null;
      setText(this.problem, error.message);
      [this.fields.disabled, this.progress.hidden] = [false, true];
    }
  }
}

function uploadForm(signal) {
  const onchange = () => choose([...picker.files]).then(() => (picker.value = ""));
  const picker = h("input", { type: "file", multiple: true, onchange });
  const list = h("ol.log");
  const actions = h(
    "fieldset.toolbar",
    {},
    h("button.primary", { value: "analyze" }, "Analyze"),
    h("button", { value: "replay" }, "Replay live"),
  );
  const show = () => {
    const elements = waiting.map(({ element }) => element);
    for (const child of [...list.children]) if (!elements.includes(child)) child.remove();
    list.append(...elements.filter((element) => element.parentNode !== list));
    actions.disabled = !waiting.length;
  };
  show();
  changed.addEventListener("change", show, { signal });

  async function onsubmit(event) {
    event.preventDefault();
    for (const each of waiting) await each.start(event.submitter.value);
  }

  const invitation = h("strong", {}, "Drop recordings anywhere on the page");
  const zone = h("label.dropzone", {}, invitation, h("span.dim", {}, FORMATS), picker);
  return h("form.upload.act", { onsubmit }, zone, list, actions);
}

function jobRow({ id, device, title }, refresh) {
  const [name, text, progress] = [
    h("a", { dir: "auto" }, title),
    h("span.dim.grow"),
    h("progress", { "aria-label": "Progress" }),
  ];
  const stop = h("button.act", { onclick: () => remove(`uploads/${id}`) }, "Stop");
  const question = `Delete the analysis of ${title}, with its review? This cannot be undone.`;
  const erase = () => confirm(question) && remove(`uploads/${id}/analysis`).then(refresh);
  const element = h("li", {}, name, text, progress, stop, h("button.act", { onclick: erase }, "Delete"));
  const show = ({ state, mode, files, done_s, length_s, warnings, error, recording }) => {
    const doing = state === "running" ? { analyze: "Analyzing", replay: "Replaying" }[mode] : words(state);
    setText(text, [files.join(", "), doing, error ?? duration(done_s), ...warnings].join(" · "));
    if (recording) name.href = patientLink(device, { recording });
    if (length_s) progress.value = done_s / length_s;
    progress.hidden = stop.hidden = state !== "running";
  };
  return { element, show };
}

export function filesView({ signal }) {
  const rows = new Map();
  const list = h("ol.log.jobs");
  const refresh = coalesced(async () => {
    const begun = (await getAll("uploads")).filter(({ state }) => state !== "open");
    for (const job of begun) {
      if (!rows.has(job.id)) list.prepend(rows.set(job.id, jobRow(job, refresh)).get(job.id).element);
      rows.get(job.id).show(job);
    }
    for (const [id, { element }] of rows) {
      if (!begun.some((job) => job.id === id)) rows.delete(id) && element.remove();
    }
    jobs.hidden = !rows.size;
  });
  const jobs = card("Jobs", list);
  jobs.hidden = true;
  refresh();
  every(signal, 1000, refresh);
  changed.addEventListener("change", refresh, { signal });
  const form = card("Analyze or replay recordings", uploadForm(signal));
  return h("div.narrow.stack", {}, h("div.heading", {}, h("h1", {}, "Files")), form, jobs);
}
