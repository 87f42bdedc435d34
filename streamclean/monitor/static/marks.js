// What is drawn around the traces: spans behind them, and events, markers and outages in front.

import { COLOUR, shorten, stroke, write } from "./canvas.js";

const SYMBOLS = { blink: "▼", saccade: "◆", heartbeat: "♥" };
const FLAGS = { marker: "marker", command: "text", gap: "bad" }; // with their colours

/** `box` is the traces' place, and `toX(sample)` where a sample is. */
export function drawSpans(pen, em, marks, box, toX) {
  const { left, top, width, height } = box;
  for (const { kind, start, stop } of marks) {
    const [from, to] = [Math.max(toX(start), left - em), stop === null ? left + width : toX(stop)];
    if (kind === "unusable") {
      pen.fillStyle = COLOUR.bad;
      pen.fillRect(from, top + height - 4, Math.max(2, to - from), 4);
    } else if (kind === "muscle") {
      pen.fillStyle = `${COLOUR.doubtful}22`;
      pen.fillRect(from, top, Math.max(0, to - from), height);
      for (let at = to; at > from; at -= 5) {
        stroke(pen, [[at - 4, top], [at, top - 4]], COLOUR.doubtful, 1.5);
      }
    }
  }
}

export function drawEvents(pen, em, marks, box, toX, sfreq) {
  for (const { kind, start, stop, text } of marks) {
    if (kind === "outage") {
      drawOutage(pen, em, box, toX(start), toX(stop), text || "No samples", (stop - start) / sfreq);
    } else if (SYMBOLS[kind]) {
      write(pen, SYMBOLS[kind], toX(start), 0.55 * em, COLOUR[kind]);
    }
  }
  const taken = [-Infinity, -Infinity, -Infinity]; // how far the labels reach, on three lines
  for (const { kind, start, text } of marks.filter((mark) => FLAGS[mark.kind]).sort((a, b) => a.start - b.start)) {
    const [x, colour, label] = [Math.round(toX(start)) + 0.5, COLOUR[FLAGS[kind]], shorten(text, 32)];
    stroke(pen, [[x, box.top], [x, box.top + box.height]], colour, 1, [4, 3]);
    const line = taken.findIndex((reach) => reach < x);
    if (line < 0) continue;
    const [wide, y] = [pen.measureText(label).width + 0.7 * em, box.top + box.height - (1.2 + 1.5 * line) * em];
    taken[line] = x + wide;
    pen.fillStyle = colour;
    pen.fillRect(x, y - 0.7 * em, wide, 1.35 * em);
    write(pen, label, x + 0.35 * em, y, COLOUR.panel, "left");
  }
}

/** It covers whatever span was open, as nothing is known of this time. */
function drawOutage(pen, em, { left, top, width, height }, start, stop, text, seconds) {
  const [from, to] = [Math.max(left, start), Math.min(left + width, stop)];
  if (to <= from) return;
  pen.clearRect(from, 0, to - from, top + height);
  pen.fillStyle = `${COLOUR.bad}1f`;
  pen.fillRect(from, top, to - from, height);
  pen.fillStyle = COLOUR.bad;
  pen.fillRect(from, top + height - 4, to - from, 4);
  const time = seconds < 120 ? `${seconds.toFixed(seconds < 10 ? 1 : 0)} s` : `${Math.floor(seconds / 60)} min`;
  [text, time].forEach((words, line) => {
    if (pen.measureText(words).width > to - from) return;
    write(pen, words, (from + to) / 2, top + height / 2 + (1.4 * line - 0.7) * em, COLOUR.bad);
  });
}
