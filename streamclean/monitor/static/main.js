// The page asks and the server answers: nothing is queued for a browser that has stalled, and a
// restarted server is picked up by the next request.

import { isLead, ROLES } from "./canvas.js";
import { drawMuscle, drawSpectrum } from "./charts.js";
import { Controls } from "./controls.js";
import { SensorMap } from "./map.js";
import { setText, showBads, showNumbers, showStages, showState } from "./panels.js";
import { Traces } from "./traces.js";

const OFFLINE = {
  state: "offline",
  tone: "bad",
  detail: "This page has lost its server and keeps trying. Cleaning does not depend on it.",
};

const byId = (id) => document.getElementById(id);
const traces = new Traces(byId("traces"));
const controls = new Controls(() => traces.capacity(), (view) => traces.show(view));
const select = (name) => controls.find(name);
const map = new SensorMap(byId("map"), byId("pointed"), select);
let layout = null;

/** The server's reply, or null if it cannot give one now. */
async function get(path, query = {}) {
  try {
    const options = { signal: AbortSignal.timeout(5000) };
    const response = await fetch(`api/${path}?${new URLSearchParams(query)}`, options);
    return response.ok ? await response.json() : null;
  } catch {
    return null;
  }
}

async function updateStatus() {
  const status = await get("status");
  showState(status ?? OFFLINE);
  if (!status) return;
  if (status.session !== (layout?.session ?? null)) {
    layout = await get("layout");
    controls.setLayout(layout);
  }
  const bads = new Set(status.bads.map(({ name }) => name));
  const checking = status.stages.some(({ name, active }) => name === "bad_channels" && active);
  const sensors = layout?.channels.filter((channel) => !isLead(channel)) ?? [];
  const good = sensors.filter(({ name }) => !bads.has(name)).length;
  document.body.dataset.checking = checking;
  setText("sensor-count", checking ? `${good} of ${sensors.length} good` : "");
  traces.bads = bads;
  controls.setBads(bads);
  showNumbers(status, layout);
  showStages(status.stages);
  showBads(status.bads, select);
  map.draw(layout, status.scores, bads, checking);
  drawMuscle(byId("muscle"), status.muscle, layout?.muscle_threshold ?? 0);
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
  const what = chosen.length === 1 ? chosen[0].name : `${chosen.length} channels`;
  setText("spectrum-note", spectrum ? `dB ${ROLES[chosen[0].role].unit}/√Hz · ${what}` : "");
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
new ResizeObserver(() => requestAnimationFrame(() => controls.refresh())).observe(byId("traces"));
repeat(updateStatus, 200);
repeat(() => isWatched() && traces.update(get), 40);
repeat(() => isWatched() && updateSpectrum(), 700);
repeat(() => isWatched() && controls.fit(traces.swing()), 1000);
requestAnimationFrame(animate);
