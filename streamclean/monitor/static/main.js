// The page asks and the server answers: nothing is queued for a browser that has stalled, and a
// restarted server is picked up by the next request.

import { updateBands } from "./bands.js";
import { isLead } from "./canvas.js";
import { CapTable } from "./cap.js";
import { drawMuscle, drawSpectrum } from "./charts.js";
import { Controls } from "./controls.js";
import { byId, setText } from "./dom.js";
import { SensorMap, summary } from "./map.js";
import { MarkButtons, Operator } from "./operator.js";
import * as panels from "./panels.js";
import { Traces } from "./traces.js";

const UNKNOWN = { state: "unknown", problems: [], advice: "", mains: null, drift: null, noise: null };

const operator = new Operator();
const traces = new Traces(byId("traces"));
const controls = new Controls(() => traces.capacity(), (view) => traces.show(view));
const map = new SensorMap(select);
const cap = new CapTable(select, (command, name) => operator.send(command, name));
const marks = new MarkButtons((command) => chosen() && operator.send(command, chosen().name));
let layout = null;
let status = null; // the last that came
let statusAt = Date.now();
let refusal = ""; // the server's words, while it has too many connections

const view = () => document.body.dataset.view;
const chosen = () => layout?.channels.find(({ name }) => name.trim() === byId("find").value.trim());

/** Show this channel alone, or all again if it was. */
function select(name) {
  controls.find(chosen()?.name === name ? "" : name);
  cap.reveal(name);
}

/** The server's reply, or null if it cannot give one now. */
async function get(path, query = {}) {
  try {
    const options = { signal: AbortSignal.timeout(3000) };
    const response = await fetch(`api/${path}?${new URLSearchParams(query)}`, options);
    refusal = response.status === 503 ? await response.text() : "";
    return response.ok ? await response.json() : null;
  } catch {
    refusal = "";
    return null;
  }
}

async function updateStatus() {
  const reply = await get("status");
  if (reply) [status, statusAt] = [reply, Date.now()];
  const shown = reply ?? panels.offline(status, statusAt / 1000, refusal);
  panels.showState(shown);
  panels.showNumbers(shown);
  operator.noteContact(Boolean(reply));
  operator.show(panels.isRunning(shown), shown.frozen);
  traces.absence = panels.isLive(shown) ? "" : shown.title;
  const elapsed = (Date.now() - statusAt) / 1000;
  drawMuscle(byId("muscle"), status?.muscle ?? [], layout?.muscle_threshold ?? 0, elapsed);
  if (!reply) return;
  if (status.session !== (layout?.session ?? null)) adopt(await get("layout"));
  setText("stream", status.name + (layout ? ` · ${+layout.sfreq.toFixed(1)} Hz` : ""));
  traces.bads = new Set(status.bads.map(({ name }) => name));
  controls.setBads(traces.bads);
  panels.showStages(status.stages, status.n_saccades);
  panels.showBads(status.bads, select);
  panels.showJournal(status.journal);
}

function adopt(next) {
  layout = next;
  byId("bands-panel").hidden = !layout?.has_bands;
  controls.setLayout(layout);
  for (const part of [map, cap]) part.setChannels(layout?.channels ?? []);
}

async function updateSensors() {
  const { session, channels = [] } = layout ?? {};
  const reply = session && panels.isLive(document.body.dataset) ? await get("sensors", { session }) : null;
  if (session !== layout?.session) return;
  const sensors = reply ?? channels.map(() => UNKNOWN);
  const channel = chosen();
  map.show(sensors, channel?.name);
  if (view() === "cap") cap.show(sensors, channel?.name);

  const states = sensors.filter((_, k) => !isLead(channels[k])).map(({ state }) => state);
  const good = states.filter((state) => state === "good").length;
  const isJudged = states.some((state) => state !== "unknown" && state !== "marked");
  setText("sensor-count", isJudged ? `${good} of ${states.length} good` : "not judged");
  const sensor = sensors[channel?.index];
  setText("chosen-text", sensor ? `${channel.name}: ${summary(sensor)}. ${sensor.advice}` : "Select a sensor to see its trace.");
  marks.show(sensor);
}

function showView(name) {
  document.body.dataset.view = name;
  for (const button of byId("views").children) button.setAttribute("aria-pressed", button.dataset.view === name);
}

/** Of the channels in view that share the first one's type; bad ones only if there is no other. */
async function updateSpectrum() {
  const { view } = traces;
  if (view?.paused) return;
  const shown = view?.channels ?? [];
  const good = shown.filter(({ name }) => !traces.bads.has(name));
  const chosen = (good.length ? good : shown).filter(({ role }, _, all) => role === all[0].role);
  const channels = chosen.map(({ index }) => index).join();
  const spectrum = chosen.length ? await get("spectrum", { session: view.session, channels }) : null;
  drawSpectrum(byId("spectrum"), spectrum && { ...spectrum, role: chosen[0].role });
  const what = chosen.length === 1 ? chosen[0].name : `mean of ${chosen.length}`;
  setText("spectrum-note", spectrum ? what : "");
}

/** Run `job` again `interval` ms after each end, so that at most one request of it is under way. */
async function repeat(job, interval) {
  try {
    await job();
  } finally {
    setTimeout(repeat, interval, job, interval);
  }
}

let drawn = 0;
function animate(now) {
  if (now - drawn > 30) {
    traces.scroll(now - drawn);
    drawn = now;
  }
  requestAnimationFrame(animate);
}

const isWatched = () => !document.hidden && document.body.dataset.state !== "offline";
const showsSignals = () => !document.hidden && view() === "signals";
for (const button of byId("views").children) button.addEventListener("click", () => showView(button.dataset.view));
byId("chosen").append(marks.node);
new ResizeObserver(() => requestAnimationFrame(() => controls.refresh())).observe(byId("traces"));
operator.claim();
repeat(updateStatus, 200);
repeat(() => !document.hidden && updateSensors(), 250);
repeat(() => isWatched() && traces.update(get), 40);
repeat(() => showsSignals() && layout?.has_bands && updateBands(get, layout.session), 200);
repeat(() => showsSignals() && isWatched() && updateSpectrum(), 700);
repeat(() => isWatched() && controls.fit(traces.swing()), 1000);
requestAnimationFrame(animate);
