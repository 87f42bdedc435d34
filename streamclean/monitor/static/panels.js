// The words and numbers of the page.

import { byId, clock, element, fill, setText } from "./dom.js";

const ICONS = { neutral: "…", good: "✓", doubtful: "!", bad: "✕" };
const RECORDING = { recording: "Recording", slow: "Recording lags", failed: "Not recording" };

export const isLive = ({ state }) => state === "cleaning" || state === "warming_up";

/** What to say when the server has not answered `since` then; `last` was its last status. */
export function offline(last, since, refusal) {
  if (last?.title === "Run ended" && last.ends_with_run) return { ...last, state: "offline" };
  const lost = `No contact since ${clock(since)}.`;
  const [title, detail] = last?.ends_with_run
    ? ["Run out of reach", `${lost} The run has probably ended: take it that nothing is being cleaned.`]
    : ["Monitor offline", `${lost} This page cannot tell whether anything is being cleaned.`];
  const words = refusal ? { title: "Monitor full", detail: refusal } : { title, detail };
  return { state: "offline", tone: "bad", ...words };
}

export function showState({ state, tone, title, detail, alerts = [] }) {
  Object.assign(document.body.dataset, { state, tone });
  setText("state-icon", ICONS[tone]);
  setText("state", title);
  setText("detail", detail);
  fill("alerts", alerts, (alert) => element(`li.${alert.tone}`, alert.text));
  const icon = alerts.some((alert) => alert.tone === "bad") ? ICONS.bad : ICONS[tone];
  document.title = `${icon} ${title} · streamclean`;
}

/** Only what holds now: without samples there is no pulse, however good the last one was. */
export function showNumbers(status) {
  const number = (value, digits = 0) => (isLive(status) && value?.toFixed(digits)) || "–";
  setText("pulse", number(status.pulse));
  setText("blink-rate", number(status.blink_rate));
  setText("gated", number(status.gated_share === null ? null : 100 * status.gated_share));
  setText("lag", number(status.lag_ms, status.lag_ms < 10 ? 1 : 0));
  setText("lost", status.lost_samples?.toFixed(0) ?? "–");
  const score = isLive(status) ? status.muscle.at(-1)?.[1] : undefined;
  setText("muscle-now", score === undefined ? "no score" : `z-score ${number(score, 1)}`);
  byId("frozen").hidden = !(status.frozen && isRunning(status));
  showRecording(isRunning(status) ? status.recording : null);
}

/** Whether the cleaner is reporting, with samples or without. */
export const isRunning = ({ state, tone, session }) =>
  Boolean(session) && state !== "offline" && !(state === "waiting" && tone === "bad");

function showRecording(recording) {
  byId("recording").hidden = !recording;
  if (!recording) return;
  const { state, name, seconds } = recording;
  const time = `${Math.floor(seconds / 60)}:${String(seconds % 60).padStart(2, "0")}`;
  byId("recording").dataset.state = state;
  setText("recording", RECORDING[state] ? `${RECORDING[state]} · ${name} · ${time}` : "No recording");
}

export function showStages(stages, saccades) {
  const active = stages.filter((stage) => stage.active).length;
  setText("stages-note", stages.length ? `${active} of ${stages.length} on` : "");
  const counted = stages.map((stage) => {
    const isCounted = stage.name === "saccades" && stage.active;
    return isCounted ? { ...stage, detail: `${stage.detail}; ${saccades} so far` } : stage;
  });
  fill("stages", counted, ({ name, active, detail }) => {
    const title = name === "sss" ? "SSS" : name.charAt(0).toUpperCase() + name.slice(1).replaceAll("_", " ");
    const cells = [active ? "on" : "off", title, detail].map((text) => element("span", text));
    return element(active ? "li.on" : "li.off", ...cells);
  });
}

export function showBads(bads, onSelect) {
  fill("bads", bads, ({ name, reason, since }) => {
    const time = since === null ? "" : `since ${clock(since)}`;
    const button = element("button", element("b", name), element("span", reason), element("span", time));
    button.addEventListener("click", () => onSelect(name));
    return element(reason === "marked" ? "li.marked" : "li", button);
  });
}

export function showJournal(lines) {
  fill("journal", lines, ({ time, tone, text }) => {
    return element("li", element("time", clock(time)), element(`span.${tone}`, text));
  });
}
