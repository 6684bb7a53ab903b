// Keyboard shortcuts that stay out of the way of typing and of the browser's own keys.

function belongsToControl(event) {
  const { target, key } = event;
  if (target.closest("dialog, textarea, input:not([type=range])")) return true;
  if (target.closest("select, input") && (key.length > 1 || key === " ")) return true;
  return (key === "Enter" || key === " ") && Boolean(target.closest("button, a, summary"));
}

/** `actions` maps lower-case key names to handlers. A handler that returns false passes the key on. */
export function onKeys(signal, actions) {
  const handle = (event) => {
    if (event.defaultPrevented || event.altKey || belongsToControl(event)) return;
    const name = (event.ctrlKey || event.metaKey ? "ctrl+" : "") + event.key.toLowerCase();
    if (Object.hasOwn(actions, name) && actions[name](event) !== false) event.preventDefault();
  };
  document.addEventListener("keydown", handle, { signal });
}

/** Arrow keys move the focus between the children of a grid. */
export function arrowsMoveFocus(grid) {
  grid.addEventListener("keydown", (event) => {
    const items = [...grid.children];
    const columns = items.filter((item) => item.offsetTop === items[0].offsetTop).length;
    const step = { ArrowLeft: -1, ArrowRight: 1, ArrowUp: -columns, ArrowDown: columns }[event.key];
    if (!step || event.altKey) return;
    event.preventDefault();
    items[items.indexOf(event.target) + step]?.focus();
  });
  return grid;
}
