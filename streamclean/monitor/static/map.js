// The sensors as labelled buttons: on a head seen from above, or as tiles if they have no place.

import { isLead, shorten, textWidth } from "./canvas.js";
import { byId, element } from "./dom.js";

const SMALLEST_TEXT = 9; // px
const CROWDED = 0.6; // the share of the head beyond which labels would stray from their places
const MOST_TILES = 48; // with labels, in the small panel
const LETTERS = 9;

export class SensorMap {
  #channels = [];
  #buttons = [];

  /** `onSelect(name)` is told of a click. */
  constructor(onSelect) {
    this.onSelect = onSelect;
    new ResizeObserver(() => requestAnimationFrame(() => this.#arrange())).observe(byId("map"));
  }

  setChannels(channels) {
    this.#channels = channels;
    this.#buttons = channels.map(({ name }) => {
      const button = element("button.sensor", element("span", shorten(name, LETTERS)));
      button.addEventListener("click", () => this.onSelect(name));
      return button;
    });
    this.#arrange();
  }

  /** `sensors` follows the channels. */
  show(sensors, chosen) {
    this.#buttons.forEach((button, k) => {
      const { name } = this.#channels[k];
      const title = `${name}: ${summary(sensors[k])}`;
      if (button.title !== title) {
        button.title = button.ariaLabel = title;
        button.dataset.state = sensors[k].state;
      }
      button.classList.toggle("chosen", name === chosen);
    });
  }

  /** Labels on the head if they fit. If not, the large view keeps the labels, the small the head. */
  #arrange() {
    const mustLabel = document.body.dataset.view === "cap";
    const placed = this.#channels.filter((channel) => channel.position && !isLead(channel));
    this.#distribute(placed, mustLabel);
    if (!placed.length) return;
    const { clientWidth: width, clientHeight: height } = byId("head");
    const radius = Math.min(width, height) / 2.24;
    if (radius < 10) return;
    const em = parseFloat(getComputedStyle(byId("head")).fontSize);
    let boxes = null;
    for (let size = Math.min(1.35 * em, Math.max(0.85 * em, radius / 10)); !boxes && size >= SMALLEST_TEXT; size *= 0.92) {
      const wide = ({ name }) => Math.max(2.3 * size, textWidth(shorten(name, LETTERS), size) + 0.9 * size);
      boxes = spread(placed, radius, wide, 1.75 * size);
      byId("placed").style.fontSize = `${size}px`;
    }
    byId("placed").classList.toggle("dots", !boxes);
    if (!boxes && mustLabel) return this.#distribute([], true);
    const dot = Math.min(em, (0.9 * radius) / Math.sqrt(placed.length));
    boxes ??= spread(placed, radius, () => dot, dot, true);
    placed.forEach(({ index }, k) => {
      const { x, y, w, h } = boxes[k];
      const place = { left: (width - w) / 2 + x, top: (height - h) / 2 + y, width: w, height: h };
      for (const [side, pixels] of Object.entries(place)) this.#buttons[index].style[side] = `${pixels}px`;
    });
  }

  #distribute(placed, mustLabel) {
    const others = this.#channels.filter((channel) => !placed.includes(channel));
    for (const button of this.#buttons) button.style.cssText = "";
    byId("placed").replaceChildren(...placed.map(({ index }) => this.#buttons[index]));
    byId("tiles").replaceChildren(...others.map(({ index }) => this.#buttons[index]));
    byId("tiles").dataset.many = others.length > MOST_TILES;
    byId("tiles").classList.toggle("dots", !mustLabel && others.length > MOST_TILES);
    byId("head").hidden = !placed.length;
  }
}

export function summary({ state, problems }) {
  return problems.join(", ") || { marked: "marked bad", unknown: "not judged" }[state] || state;
}

/** Boxes {x, y, w, h} about the middle, pushed apart until none overlap; null if there is no room. */
function spread(channels, radius, wide, high, anyway = false) {
  const gap = 2;
  const boxes = channels.map((channel, k) => {
    // Neuromag has three sensors at each site: start them a hair apart.
    const [right, front] = channel.position.map((value) => 0.89 * radius * value);
    return { x: right + 0.1 * Math.sin(2.1 * k), y: 0.1 * Math.cos(2.1 * k) - front, w: wide(channel), h: high };
  });
  const area = boxes.reduce((sum, { w, h }) => sum + (w + gap) * (h + gap), 0);
  if (!anyway && area > CROWDED * Math.PI * radius ** 2) return null;
  for (let round = 0; round < 150; round++) {
    let overlaps = false;
    boxes.forEach((a, k) => {
      for (let other = 0; other < k; other++) overlaps = separate(a, boxes[other], gap) || overlaps;
      const within = (value, size) => Math.sign(value) * Math.min(Math.abs(value), 1.12 * radius - size / 2);
      [a.x, a.y] = [within(a.x, a.w), within(a.y, a.h)];
    });
    if (!overlaps) return boxes;
  }
  return anyway ? boxes : null;
}

/** Move two boxes apart by the shorter way; true if they overlapped. */
function separate(a, b, gap) {
  const alongX = (a.w + b.w) / 2 + gap - Math.abs(a.x - b.x);
  const alongY = (a.h + b.h) / 2 + gap - Math.abs(a.y - b.y);
  const depth = Math.min(alongX, alongY);
  if (depth <= 0) return false;
  const axis = alongX < alongY ? "x" : "y";
  const push = (a[axis] < b[axis] ? -depth : depth) / 2;
  a[axis] += push;
  b[axis] -= push;
  return depth > gap;
}
