// The report's sheet: whose recording it is, why it was made, what its reader says, and the signature.

import { field, form, h, setText, toast } from "../core/dom.js";
import { wallTime } from "../core/format.js";
import { session } from "../core/session.js";
import { onReview } from "../core/steps.js";

function signature({ signed, signed_by, signed_at }) {
  if (!signed_by) return "Not signed.";
  const who = `${signed_by}, ${wallTime(signed_at)}`;
  return signed ? `Signed by ${who}.` : `Not signed: the review has changed since it was signed by ${who}.`;
}

/** What is typed is kept as a draft until it is saved, since a reader goes to and from the ECG. */
export async function sheetForm(signal, { device, recording, patient, api }) {
  const key = `sheet ${device} ${recording.created}`;
  const sheet = await api.get("sheet");
  const draft = JSON.parse(sessionStorage.getItem(key)) ?? {};
  const state = h("p", { role: "status" }, signature(sheet));
  const input = (name, label, attributes, tag = "input") => {
    const oninput = ({ target }) =>
      sessionStorage.setItem(key, JSON.stringify(Object.assign(draft, { [name]: target.value })));
    const element = h(tag, {
      name,
      dir: "auto",
      maxlength: 100,
      oninput,
      readonly: !session.may_act,
      ...attributes,
    });
    return field(label, Object.assign(element, { value: draft[name] ?? sheet[name] ?? "" }));
  };

  let signing = false;
  const signer = input("signed_by", "Reader's name");
  if (session.user) Object.assign(signer.lastChild, { value: session.user, readOnly: true });
  const submit = async ({ signed_by, ...values }) => {
    const signs = signing;
    signing = false;
    if (signs && !signed_by) throw new Error("Give the reader's name to sign.");
    // Only what was typed here is sent, so that another person's words stay.
    const typed = Object.entries(values).filter(([name]) => name in draft);
    if (!signs && !typed.length) return toast("Nothing has changed.");
    setText(
      state,
      signature(
        await api.post("sheet", { ...Object.fromEntries(typed), signed_by: signs ? signed_by : null }),
      ),
    );
    for (const name of Object.keys(draft)) delete draft[name];
    sessionStorage.removeItem(key);
    toast(signs ? "Signed." : "Saved.");
  };
  onReview(signal, device, async () => setText(state, signature(await api.get("sheet"))));

  const admitted = { disabled: Boolean(patient) };
  const report = (text, query) => h("a", { href: api.url("report", query), target: "_blank" }, text);
  return form(
    "",
    submit,
    h(
      "div.fields",
      {},
      input("patient_name", "Patient's name", admitted),
      input("patient_id", "Patient's id", admitted),
      input("birth_date", "Birth date", { type: "date", ...admitted }),
      input("sex", "Sex"),
    ),
    input("indication", "Indication", { maxlength: 500 }),
    input("interpretation", "Interpretation", { maxlength: 4000, rows: 6 }, "textarea"),
    signer,
    h(
      "div.group.act",
      {},
      h("button", {}, "Save"),
      h("button.primary", { onclick: () => (signing = true) }, "Sign"),
    ),
    state,
    h(
      "div.toolbar",
      {},
      report("As a page", { format: "html" }),
      report("For printing", { format: "pdf" }),
      report("With full disclosure", { format: "pdf", full_disclosure: true }),
    ),
  );
}
