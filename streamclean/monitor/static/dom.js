// Small changes to the page. Names and markers come from the network, so they are only set as text.

export const byId = (id) => document.getElementById(id);

/** `target` is an element or its id. */
export function setText(target, text) {
  const node = typeof target === "string" ? byId(target) : target;
  if (node.textContent !== text) node.textContent = text; // or screen readers repeat it
}

/** `what` is a tag, and any classes after dots. */
export function element(what, ...children) {
  const [tag, ...classes] = what.split(".");
  const made = document.createElement(tag);
  made.classList.add(...classes);
  made.append(...children);
  return made;
}

const listed = new Map();

/** Rebuild a list only when it changes, so that focus and scrolling stay put. */
export function fill(id, items, build) {
  const key = JSON.stringify(items);
  if (listed.get(id) !== key) byId(id).replaceChildren(...items.map(build));
  listed.set(id, key);
}

/** Give a `select` these [value, text] options, keeping the user's choice if it is among them. */
export function offer(id, options, fallback) {
  const select = byId(id);
  const kept = options.some(([value]) => String(value) === select.value) ? select.value : fallback;
  fill(id, options, ([value, text]) => new Option(text, value));
  if (select.value !== String(kept)) select.value = kept;
}

export const clock = (seconds) => new Date(seconds * 1000).toLocaleTimeString();

/** Two or three figures, without an exponent. */
export function figure(value) {
  if (!Number.isFinite(value)) return "–";
  const size = Math.abs(value);
  return size >= 1e6 ? value.toExponential(0) : value.toFixed(size >= 100 ? 0 : size >= 1 ? 1 : 2);
}
