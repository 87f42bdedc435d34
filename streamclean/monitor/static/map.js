// The sensors seen from above, or in a grid when they have no positions.
// Quality shows in the shape as well as the colour.

import { begin, COLOUR, isLead, shorten, stroke, write } from "./canvas.js";

const DOUBTFUL = 0.7; // of the score at which a check fails
const LABELLED = 40; // with more sensors on the head, only the bad ones are named

export class SensorMap {
  /** `onSelect(name)` is told of a click; `caption` names the sensor under the pointer. */
  constructor(canvas, caption, onSelect) {
    this.canvas = canvas;
    this.dots = [];
    const hint = caption.textContent;
    canvas.addEventListener("pointermove", (event) => {
      const dot = this.#nearest(event);
      caption.textContent = dot ? `${dot.name}: score ${dot.score?.toFixed(2) ?? "–"}` : hint;
      canvas.style.cursor = dot ? "pointer" : "";
    });
    canvas.addEventListener("click", (event) => onSelect(this.#nearest(event)?.name ?? ""));
  }

  /** `scores` follows the layout's channels; `checking` is false while nothing judges them. */
  draw(layout, scores, bads, checking) {
    const { pen, width, height, em } = begin(this.canvas);
    const sensors = layout?.channels.filter((channel) => !isLead(channel)) ?? [];
    this.dots = [];
    if (!sensors.length) return;
    const place = sensors.some((sensor) => sensor.position) ? onHead : inGrid;
    const { points, radius, letters } = place(pen, sensors, width, height, em);
    const labelled = letters >= 5;
    this.radius = radius;
    this.dots = sensors.map(({ name, index }, k) => {
      return { name, x: points[k][0], y: points[k][1], score: scores[index], bad: bads.has(name) };
    });

    for (const { x, y, score, name } of this.dots.filter((dot) => !dot.bad)) {
      pen.beginPath();
      if (score >= DOUBTFUL) {
        for (const [dx, dy] of [[0, -1.3], [1.25, 1], [-1.25, 1]]) {
          pen.lineTo(x + dx * radius, y + dy * radius);
        }
        pen.fillStyle = COLOUR.doubtful;
      } else {
        pen.arc(x, y, radius, 0, 2 * Math.PI);
        // From green towards yellow as the score rises.
        const hue = 158 - 85 * Math.max(0, score / DOUBTFUL) ** 2;
        pen.fillStyle = checking && score !== null ? `hsl(${hue} 58% 50%)` : COLOUR.muted;
      }
      pen.fill();
      if (!labelled) continue;
      const isUnder = (dot) => Math.abs(dot.x - x) < 1.5 * em && dot.y > y && dot.y - y < 2.4 * em;
      const isOver = (dot) => Math.abs(dot.x - x) < 2.5 * em && dot.y < y && y - dot.y < 4 * em;
      const side = this.dots.some(isUnder) && !this.dots.some(isOver) ? -1 : 1;
      write(pen, shorten(name, letters), x, y + side * (radius + 0.65 * em));
    }
    const failed = this.dots.filter((dot) => dot.bad);
    for (const dot of failed) drawBad(pen, dot, radius, em, width, labelled || failed.length <= 8);
  }

  #nearest({ offsetX, offsetY }) {
    const distance = (dot) => Math.hypot(dot.x - offsetX, dot.y - offsetY);
    const near = this.dots.filter((dot) => distance(dot) < this.radius + 10);
    return near.sort((a, b) => distance(a) - distance(b))[0];
  }
}

function drawBad(pen, { x, y, name }, radius, em, width, named) {
  const size = named ? Math.max(1.25 * radius, 0.7 * em) : radius;
  pen.beginPath();
  pen.arc(x, y, size, 0, 2 * Math.PI);
  pen.fillStyle = COLOUR.bad;
  pen.fill();
  const arm = 0.45 * size;
  stroke(pen, [[x - arm, y - arm], [x + arm, y + arm]], COLOUR.panel, size / 4);
  stroke(pen, [[x - arm, y + arm], [x + arm, y - arm]], COLOUR.panel, size / 4);
  if (!named) return;
  const text = shorten(name, 14);
  const half = pen.measureText(text).width / 2 + 3;
  const middle = Math.max(half, Math.min(width - half, x));
  pen.fillStyle = COLOUR.panel;
  pen.fillRect(middle - half, y + size + 1, 2 * half, 1.25 * em);
  write(pen, text, middle, y + size + 0.7 * em, COLOUR.bad);
}

function onHead(pen, sensors, width, height, em) {
  const unplaced = sensors.filter((sensor) => !sensor.position);
  const perLine = Math.max(1, Math.floor(width / (sensors.length > LABELLED ? em : 4.5 * em)));
  const line = sensors.length > LABELLED ? em : 2.6 * em;
  const room = height - Math.ceil(unplaced.length / perLine) * line;
  const head = Math.max(1, Math.min(width / 2.2, room / 2.16));
  const [cx, cy] = [width / 2, room / 2 + 0.04 * head];
  const at = (x, y) => [cx + x * head, cy - y * head];

  pen.beginPath();
  pen.arc(cx, cy, head, 0, 2 * Math.PI);
  for (const side of [-1, 1]) {
    const start = -side * 0.5 * Math.PI;
    pen.moveTo(...at(0.99 * side, 0.15 * side));
    pen.ellipse(cx + 0.99 * side * head, cy, 0.07 * head, 0.15 * head, 0, start, start + Math.PI);
  }
  pen.strokeStyle = "#41536b";
  pen.lineWidth = 1.5;
  pen.stroke();
  stroke(pen, [at(-0.1, 0.995), at(0, 1.1), at(0.1, 0.995)], pen.strokeStyle, 1.5);
  write(pen, "L", ...at(-0.92, 0.85));
  write(pen, "R", ...at(0.92, 0.85));

  // Neuromag has three sensors at each site: set them around it.
  const sites = new Map();
  for (const sensor of sensors.filter(({ position }) => position)) {
    const site = sensor.position.map((value) => value.toFixed(2)).join();
    sites.set(site, [...(sites.get(site) ?? []), sensor]);
  }
  const radius = Math.min(0.6 * em, (0.4 * head) / Math.sqrt(sensors.length));
  const points = new Map();
  for (const site of sites.values()) {
    site.forEach((sensor, k) => {
      const [x, y] = at(...sensor.position.map((value) => 0.89 * value));
      const [apart, angle] = [site.length > 1 ? 1.3 * radius : 0, (2 * Math.PI * k) / site.length];
      points.set(sensor, [x + apart * Math.sin(angle), y - apart * Math.cos(angle)]);
    });
  }
  unplaced.forEach((sensor, k) => {
    const y = room + (Math.floor(k / perLine) + 0.3) * line;
    points.set(sensor, [(((k % perLine) + 0.5) * width) / perLine, y]);
  });
  const letters = sensors.length > LABELLED ? 0 : 7;
  return { points: sensors.map((sensor) => points.get(sensor)), radius, letters };
}

function inGrid(_pen, sensors, width, height, em) {
  const across = Math.max(1, Math.round(Math.sqrt((sensors.length * width) / (1.2 * height))));
  const [wide, high] = [width / across, height / Math.ceil(sensors.length / across)];
  const points = sensors.map((_, k) => [
    ((k % across) + 0.5) * wide,
    (Math.floor(k / across) + 0.4) * high,
  ]);
  const letters = high > 2.4 * em ? Math.floor(wide / (0.62 * em)) : 0;
  return { points, radius: Math.min(1.2 * em, 0.23 * Math.min(wide, high)), letters };
}
