// Band power as the feedback gets it: every band's latest value, and one band's last minute.

import { drawTrend } from "./charts.js";
import { byId, element, figure, fill, offer, setText } from "./dom.js";

const MEAN = ""; // No channel has this name.
let chosen = "";
let last = null; // the last reply, and when it came

/** Fetch and show the readings, through `get(path, query)`. */
export async function updateBands(get, session) {
  const reply = await get("bands", { session, row: chosen, sensor: byId("band-sensor").value });
  if (reply) last = { ...reply, session, at: performance.now() };
  if (last?.session !== session) return drawTrend(byId("trend"), []);
  const { sensors, rows, row, usable, trend, at } = last;
  const mean = sensors.length > 1 ? [[MEAN, "Mean"]] : [];
  const options = [...mean, ...sensors.map((name) => [name, name])];
  offer("band-sensor", options, options[0][0]);
  fill("bands", rows.map(({ name, edges }) => ({ name, edges })), ({ name, edges }) => {
    const button = element("button", element("span", name.replaceAll("_", " ")), element("b"));
    button.title = edges ? `${edges.join("–")} Hz` : name;
    button.addEventListener("click", () => (chosen = name));
    return button;
  });
  rows.forEach(({ name, value }, k) => {
    const button = byId("bands").children[k];
    button.setAttribute("aria-pressed", name === row);
    setText(button.lastChild, figure(reply ? value : null));
  });
  const isUsable = Boolean(reply) && usable;
  const { unit } = rows.find(({ name }) => name === row);
  byId("bands-panel").dataset.usable = isUsable;
  const lacksBaseline = rows[0].value !== null && rows.some((r) => r.name.endsWith("_relative") && r.value === null);
  const why = reply && lacksBaseline ? "no baseline yet" : "not usable";
  setText("bands-note", [row.replaceAll("_", " "), isUsable ? unit : why].filter(Boolean).join(" · "));
  drawTrend(byId("trend"), trend, (performance.now() - at) / 1000);
}
