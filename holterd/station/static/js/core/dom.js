// Building the page. Strings only ever become text nodes, so what users and devices send stays text.

/** h("a.tile.high", {href, onclick}, ...children). False and null attributes and children are left out. */
export function h(selector, attributes = {}, ...children) {
  const [tag, ...classes] = selector.split(".");
  const element = document.createElement(tag);
  element.classList.add(...classes);
  for (const [name, value] of Object.entries(attributes)) {
    if (name.startsWith("on")) element.addEventListener(name.slice(2), value);
    else if (value !== false && value != null) element.setAttribute(name, value === true ? "" : value);
  }
  return fill(element, ...children);
}

export function fill(element, ...children) {
  element.replaceChildren(...children.flat(2).filter((child) => child !== false && child != null));
  return element;
}

/** Writes only on change, which spares layout and keeps screen readers from repeating themselves. */
export function setText(element, text) {
  if (element.textContent !== text) element.textContent = text;
}

/** Text that is cut in the middle where it does not fit, since ids often differ only at the end. */
export function clipped(text) {
  const letters = [...text];
  const cut = Math.max(letters.length - 8, 0);
  const parts = [letters.slice(0, cut), letters.slice(cut)].map((part) => h("span", {}, part.join("")));
  return h("span.clipped", { title: text, dir: "auto" }, parts);
}

/** Rebuilds an element's children only when what they show has changed. */
export function showEach(element, items, build) {
  const children = items.map(build);
  const same = (child, i) => child.isEqualNode(element.children[i]);
  if (children.length !== element.children.length || !children.every(same)) fill(element, children);
}

export const field = (label, input) => h("label", {}, label, input);

/** A form whose refusals are shown in it. `submit` gets its values, with null for an empty one. */
export function form(selector, submit, ...children) {
  const problem = h("p.problem", { role: "alert" });
  async function onsubmit(event) {
    event.preventDefault();
    const entries = [...new FormData(event.target)].map(([name, value]) => [name, value.trim() || null]);
    problem.textContent = "";
    try {
      await submit(Object.fromEntries(entries));
    } catch (error) {
      problem.textContent = error.message;
    }
  }
  return h(`form${selector}`, { onsubmit }, ...children, problem);
}

export const byId = (id) => document.getElementById(id);

export function select(label, options, value, onchange) {
  const menu = h(
    "select",
    { "aria-label": label, onchange: () => onchange(menu.value) },
    options.map(([key, text]) => h("option", { value: key, selected: String(key) === String(value) }, text)),
  );
  return menu;
}

export function card(title, ...children) {
  return h("section.card", { "aria-label": title }, h("h2", {}, title), ...children);
}

/** A definition list from [name, value] pairs. */
export function facts(pairs) {
  const rows = pairs.map(([name, value]) => h("div", {}, h("dt", {}, name), h("dd", {}, value)));
  return h("dl.facts", {}, rows);
}

let toastTimer;

export function toast(text, { error = false } = {}) {
  const element = byId("toast");
  element.textContent = text;
  element.className = error ? "error" : "";
  element.hidden = false;
  clearTimeout(toastTimer);
  toastTimer = setTimeout(() => (element.hidden = true), error ? 8000 : 3000);
}

/** Calls back once, when the element first comes near the screen. */
export function whenSeen(element, callback) {
  const observer = new IntersectionObserver(
    (entries) => {
      if (!entries.some((entry) => entry.isIntersecting)) return;
      observer.disconnect();
      callback();
    },
    { rootMargin: "200px" },
  );
  observer.observe(element);
}
