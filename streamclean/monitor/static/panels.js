// The words and numbers of the page. Names come from the network, so they are only set as text.

const byId = (id) => document.getElementById(id);
const STATES = {
  waiting: "Waiting",
  warming_up: "Warming up",
  cleaning: "Cleaning",
  source_lost: "Source lost",
  offline: "Monitor offline",
};
const ICONS = { neutral: "…", good: "✓", doubtful: "!", bad: "✕" };

export function setText(id, text) {
  if (byId(id).textContent !== text) byId(id).textContent = text; // or screen readers repeat it
}

export function showState({ state, tone, detail }) {
  Object.assign(document.body.dataset, { state, tone });
  setText("state-icon", ICONS[tone]);
  setText("state", STATES[state]);
  setText("detail", detail);
  byId("detail").title = detail;
  document.title = `${ICONS[tone]} ${STATES[state]} · streamclean`;
}

export function showNumbers(status, layout) {
  const number = (value, digits = 0) => value?.toFixed(digits) ?? "–";
  const size = layout ? ` · ${+layout.sfreq.toFixed(1)} Hz` : "";
  setText("stream", status.name + size);
  setText("pulse", number(status.pulse));
  setText("blink-rate", number(status.blink_rate));
  setText("lag", number(status.lag_ms, status.lag_ms < 10 ? 1 : 0));
  setText("lost", number(status.lost_samples));
  const score = status.muscle.at(-1)?.[1];
  setText("muscle-now", score === undefined ? "no score" : `z-score ${number(score, 1)}`);
}

export function showStages(stages) {
  fill("stages", stages, ({ name, active, detail }) => {
    const title = name.charAt(0).toUpperCase() + name.slice(1).replaceAll("_", " ");
    const cells = [active ? "on" : "off", title, detail].map((text) => element("span", text));
    const item = element("li", ...cells);
    item.className = active ? "on" : "off";
    return item;
  });
}

export function showBads(bads, onSelect) {
  fill("bads", bads, ({ name, reason, since }) => {
    const time = since === null ? "" : `since ${new Date(since * 1000).toLocaleTimeString()}`;
    const button = element("button", element("b", name), element("span", reason), element("span", time));
    button.addEventListener("click", () => onSelect(name));
    return element("li", button);
  });
}

const listed = new Map();

/** Rebuild a list only when it changes, so that focus and scrolling stay put. */
function fill(id, items, build) {
  const key = JSON.stringify(items);
  if (listed.get(id) !== key) byId(id).replaceChildren(...items.map(build));
  listed.set(id, key);
}

function element(tag, ...children) {
  const made = document.createElement(tag);
  made.append(...children);
  return made;
}
