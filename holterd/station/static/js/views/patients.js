// Everyone who is or was admitted.

import { getAll, remove } from "../core/api.js";
import { card, fill, h, toast } from "../core/dom.js";
import { patientName, plural } from "../core/format.js";
import { alertsLink, careLink, patientLink } from "../core/routes.js";
import { admitForm } from "./admission.js";
import { patientFacts, patientPath } from "./heading.js";

const MOST_SHOWN = 200;

function row(patient, reload) {
  const { id, device } = patient;
  async function open(event) {
    event.preventDefault();
    const recordings = await getAll(`${patientPath(id)}/recordings`);
    const last = recordings.findLast(({ leads }) => leads.length) ?? recordings.at(-1);
    if (last) location.hash = patientLink(last.device, { recording: last.number });
    else toast("No recording of this patient is stored.");
  }
  async function erase() {
    if (
      !confirm(`Erase ${patientName(patient)}, with every recording, alert and note? This cannot be undone.`)
    )
      return;
    toast(`Erased, with ${plural((await remove(patientPath(id))).recordings, "recording")}.`);
    reload();
  }
  const link = device ? { href: patientLink(device) } : { href: "#/patients", onclick: open };
  return h(
    "li",
    { "data-patient": id },
    h(
      "div.grow",
      {},
      h("a", { ...link, dir: "auto" }, patientName(patient)),
      h("p.dim", {}, [...patientFacts(patient), device ? `on ${device}` : "discharged"].join(" · ")),
    ),
    h("a", { href: alertsLink({ patient: id }) }, "Alerts"),
    device ? h("a", { href: careLink(device) }, "Care") : h("button.act", { onclick: erase }, "Erase"),
  );
}

export async function patientsView({ reload }) {
  const patients = (await getAll("patients")).sort((a, b) => !a.device - !b.device);
  const list = h("ol.rows");
  const filter = h("input", { type: "search", placeholder: "Find", "aria-label": "Find a patient" });
  function update() {
    const wanted = filter.value.trim().toLowerCase();
    const found = patients.filter((patient) =>
      Object.values(patient).join("\n").toLowerCase().includes(wanted),
    );
    const rest =
      found.length > MOST_SHOWN ? `and ${found.length - MOST_SHOWN} more` : !found.length && "None";
    const rows = found.slice(0, MOST_SHOWN).map((patient) => row(patient, reload));
    fill(list, rows, rest && h("li.dim", {}, rest));
  }
  filter.addEventListener("input", update);
  update();
  return h(
    "div.narrow.stack",
    {},
    h("div.heading", {}, h("h1", {}, "Patients"), filter),
    h("div.act", {}, card("Admit a patient", admitForm())),
    card("Present and past", list),
  );
}
