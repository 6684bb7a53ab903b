// The forms that admit a patient, change their details, move them and discharge them.

import { post } from "../core/api.js";
import { field, form, h, toast } from "../core/dom.js";
import { patientName } from "../core/format.js";
import { live } from "../core/live.js";
import { careLink } from "../core/routes.js";

const input = (name, value, more = {}) => h("input", { name, value, autocomplete: "off", ...more });

/** Any id can be typed, since a device need not have sent anything yet. */
function deviceField(label, name) {
  const free = [...live.devices.values()].filter(({ patient }) => !patient).map(({ device }) => device);
  const options = free.map((value) => h("option", { value }));
  return [
    field(label, input(name, null, { required: true, list: "free-devices" })),
    h("datalist", { id: "free-devices" }, options),
  ];
}

const standbyField = (device) =>
  h(
    "label.tick",
    {},
    h("input", { type: "checkbox", name: "standby", checked: true }),
    `Put ${device} on standby`,
  );

/** Without a `device` it asks for one. With a `patient` it changes their details. */
export function admitForm(device, patient) {
  const option = (value, text) =>
    h("option", { value, selected: String(patient?.paced ?? "") === value }, text);
  const paced = h(
    "select",
    { name: "paced" },
    option("", "Not known"),
    option("false", "No"),
    option("true", "Yes"),
  );
  async function submit({ device: typed, ...values }) {
    const on = encodeURIComponent(device ?? typed);
    const care = await post(`devices/${on}/admit`, { ...values, paced: JSON.parse(values.paced) });
    toast(patient ? "Saved." : `${patientName(care.patient)} is admitted to ${care.device}.`);
    location.hash = careLink(care.device);
  }
  return form(
    ".entry",
    submit,
    h(
      "div.fields",
      {},
      field(
        "Patient ID",
        input("id", patient?.id, { required: true, readonly: Boolean(patient), maxlength: 64 }),
      ),
      field("Name", input("name", patient?.name, { maxlength: 200, dir: "auto" })),
      field("Birth date", input("birth_date", patient?.birth_date, { type: "date" })),
      field("Ward", input("ward", patient?.ward, { maxlength: 64 })),
      field("Bed", input("bed", patient?.bed, { maxlength: 64 })),
      field("Paced", paced),
      !device && deviceField("Device", "device"),
    ),
    h(`button.act${patient ? "" : ".primary"}`, {}, patient ? "Save details" : "Admit"),
  );
}

export function moveForm(device) {
  async function submit({ to, bed, standby }) {
    const care = await post(`devices/${device}/move`, { to, bed, standby: Boolean(standby) });
    toast(`${patientName(care.patient)} is now on ${care.device}.`);
    location.hash = careLink(care.device);
  }
  const fields = h("div.fields", {}, deviceField("To device", "to"), field("New bed, if any", input("bed")));
  return form(".entry.act", submit, fields, standbyField(device), h("button", {}, "Move"));
}

export function dischargeForm(device, patient) {
  async function submit({ standby }) {
    if (!confirm(`Discharge ${patientName(patient)}? Their recording ends.`)) return;
    await post(`devices/${device}/discharge`, { standby: Boolean(standby) });
    toast("Discharged. Their recordings are under Patients.");
  }
  return form(".entry.act", submit, standbyField(device), h("button", {}, "Discharge"));
}
