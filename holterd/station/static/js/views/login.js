// The sign-in form.

import { post } from "../core/api.js";
import { field, form, h } from "../core/dom.js";
import { session } from "../core/session.js";

export function loginView(onward) {
  const user = session.has_users && h("input", { name: "user", autocomplete: "username" });
  const password = h("input", { type: "password", autocomplete: "current-password", required: true });
  async function submit(values) {
    password.select();
    await post("session", { ...values, password: password.value });
    onward();
  }
  queueMicrotask(() => (user || password).focus());
  return form(
    ".card.login",
    submit,
    h("h1", {}, "Sign in"),
    user && field("Name", user),
    field(user ? "Password" : "Station password", password),
    h("button.primary", {}, "Sign in"),
  );
}
