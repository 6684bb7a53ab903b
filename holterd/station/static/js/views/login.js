// The sign-in form.

import { post } from "../core/api.js";
import { h } from "../core/dom.js";

export function loginView() {
  const password = h("input", { type: "password", autocomplete: "current-password", required: true });
  const problem = h("p.problem", { role: "alert" });
  async function onsubmit(event) {
    event.preventDefault();
    try {
      await post("session", { password: password.value });
      location.reload();
    } catch (error) {
      problem.textContent = error.message;
      password.select();
    }
  }
  queueMicrotask(() => password.focus());
  return h(
    "form.card.login",
    { onsubmit },
    h("h1", {}, "Sign in"),
    h("label", {}, "Station password", password),
    problem,
    h("button.primary", {}, "Sign in"),
  );
}
