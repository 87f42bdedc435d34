// The muscle score and band power over the last minute, and the spectrum before and after cleaning.

import { begin, COLOUR, ROLES, stroke, write } from "./canvas.js";

const MINUTE = { from: 60, to: 0, ticks: [[60, "−60 s"], [30, "−30 s"], [0, "now"]] };
const OUTAGE_SECONDS = 1.25;

/** Draw labelled axes; each of `xs` and `ys` is {from, to, ticks: [[value, text]]}. */
function axes(canvas, xs, ys) {
  const { pen, width, height, em } = begin(canvas);
  const widest = Math.max(2 * em, ...ys.ticks.map(([, text]) => pen.measureText(text).width));
  const [left, right, top, bottom] = [widest + 0.6 * em, width - 1.2 * em, 0.6 * em, height - 1.5 * em];
  const share = (value, { from, to }) => Math.max(0, Math.min(1, (value - from) / (to - from)));
  const x = (value) => left + (right - left) * share(value, xs);
  const y = (value) => bottom + (top - bottom) * share(value, ys);
  let reach = -Infinity;
  for (const [value, text] of xs.ticks) {
    const half = pen.measureText(text).width / 2 + 0.2 * em;
    if (x(value) - half < reach) continue; // no room for its label
    reach = x(value) + half;
    stroke(pen, [[x(value), top], [x(value), bottom]], COLOUR.rule);
    write(pen, text, x(value), bottom + em);
  }
  let last = Infinity;
  for (const [value, text] of ys.ticks) {
    if (last - y(value) < 1.1 * em) continue; // no room for its label
    last = y(value);
    stroke(pen, [[left, last], [right, last]], COLOUR.rule);
    write(pen, text, left - 0.5 * em, last, COLOUR.muted, "right");
  }
  return { pen, em, x, y };
}

/** Cut [seconds ago, value, ...] where there is no value, as a line would make one up. */
function pieces(history, elapsed) {
  const all = [];
  let before = Infinity;
  for (const [ago, value, ...more] of history) {
    if (value === null || ago + elapsed > MINUTE.from) continue;
    if (before - ago > OUTAGE_SECONDS) all.push([]);
    all.at(-1).push([ago + elapsed, value, ...more]);
    before = ago;
  }
  return all;
}

/** `history` holds [seconds ago, value, usable], as of `elapsed` seconds ago. */
export function drawTrend(canvas, history, elapsed) {
  const runs = pieces(history, elapsed);
  if (!runs.length) return begin(canvas);
  // An artifact must not squash the values that count.
  const usable = runs.flat().filter(([, , isUsable]) => isUsable);
  const highest = Math.max(1e-9, ...(usable.length ? usable : runs.flat()).map(([, value]) => value));
  const decade = 10 ** Math.floor(Math.log10(highest));
  const to = decade * [1, 2, 4, 6, 10].find((step) => step * decade >= 0.999 * highest);
  const text = (value) => (value >= 1e3 ? `${+(value / 1e3).toPrecision(2)}k` : +value.toPrecision(2));
  const { pen, x, y } = axes(canvas, MINUTE, { from: 0, to, ticks: [0, to / 2, to].map((v) => [v, text(v)]) });
  for (const run of runs) {
    let piece = [];
    run.forEach(([ago, value, isUsable], k) => {
      piece.push([x(ago), y(value)]);
      if (run[k + 1]?.[2] === isUsable) return;
      stroke(pen, piece, isUsable ? COLOUR.good : COLOUR.faulty, isUsable ? 1.8 : 1);
      piece = piece.slice(-1);
    });
  }
}

/** `history` holds [seconds ago, score], as of `elapsed` seconds ago. */
export function drawMuscle(canvas, history, threshold, elapsed) {
  if (!history.length) return begin(canvas);
  // A clench scores in the hundreds and the threshold is near 4: compress the large values.
  const squeeze = (score) => Math.asinh(score / 3);
  const highest = Math.max(4 * threshold, ...history.map(([, score]) => score));
  const ticks = [0, 10, 100, 1000].filter((score) => score <= highest);
  const { pen, em, x, y } = axes(
    canvas,
    MINUTE,
    { from: squeeze(-3), to: squeeze(highest), ticks: ticks.map((t) => [squeeze(t), t]) },
  );
  const limit = y(squeeze(threshold));
  for (const run of pieces(history, elapsed)) {
    const points = run.map(([ago, score]) => [x(ago), y(squeeze(score))]);
    pen.beginPath();
    pen.moveTo(points[0][0], limit);
    for (const [px, py] of points) pen.lineTo(px, Math.min(py, limit));
    pen.lineTo(points.at(-1)[0], limit);
    pen.fillStyle = `${COLOUR.doubtful}66`;
    pen.fill();
    stroke(pen, points, COLOUR.clean, 1.3);
  }
  stroke(pen, [[x(60), limit], [x(0), limit]], COLOUR.doubtful, 1, [5, 4]);
  write(pen, `threshold ${threshold}`, x(60) + 0.4 * em, limit - 0.8 * em, COLOUR.doubtful, "left");
}

/** `spectrum` is {role, freqs, raw, clean}, in dB of SI units squared per hertz, or null. */
export function drawSpectrum(canvas, spectrum) {
  if (!spectrum) return begin(canvas);
  const { freqs, role } = spectrum;
  const toUnit = (levels) => levels.map((dB) => dB + 20 * Math.log10(ROLES[role].factor));
  const [raw, clean] = [spectrum.raw, spectrum.clean].map((levels) => levels && toUnit(levels));
  const levels = [...(raw ?? []), ...clean];
  const to = 10 * Math.ceil(Math.max(...levels) / 10);
  const from = Math.max(to - 70, Math.min(to - 20, 10 * Math.floor(Math.min(...levels) / 10)));
  const marks = Array.from({ length: (to - from) / 10 + 1 }, (_, k) => from + 10 * k);
  const hertz = [1, 2, 5, 10, 20, 50, 100].filter((freq) => freq <= freqs.at(-1));
  const { pen, em, x, y } = axes(
    canvas,
    {
      from: 0,
      to: Math.log(freqs.at(-1)),
      ticks: hertz.map((freq) => [Math.log(freq), freq === 1 ? "1 Hz" : freq]),
    },
    { from, to, ticks: marks.map((dB) => [dB, String(dB).replace("-", "−")]) },
  );
  const line = (values) => values.map((dB, k) => [x(Math.log(freqs[k])), y(dB)]);
  if (raw) stroke(pen, line(raw), COLOUR.raw, 3);
  stroke(pen, line(clean), COLOUR.clean, 1.3);
  write(pen, `dB ${ROLES[role].unit}/√Hz`, x(0) + 0.4 * em, y(from) - 0.8 * em, COLOUR.muted, "left");
}
