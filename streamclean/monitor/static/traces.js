// Scrolling traces. Time is cut into columns one pixel wide, numbered from the first sample.
// Each column is fetched and painted once, on a ring that is only copied to scroll it.

import { begin, COLOUR, isLead, ROLES, shorten, stroke, write } from "./canvas.js";
import { drawEvents, drawSpans } from "./marks.js";

const MAX_COLUMNS = 3600;
const SPARE = 0.125; // of the ring, for columns that have come but not yet scrolled in
const HEADROOM = 1.2; // rows above the first, for its blinks
const MAX_ROWS = 100;
const EASING_MS = 90;
const LATE_SECONDS = 1.25; // Some devices send once a second.

export class Traces {
  constructor(canvas) {
    this.canvas = canvas;
    this.ring = document.createElement("canvas");
    this.view = null;
    this.bads = new Set();
    this.absence = ""; // the words for the time after the newest sample
    this.late = 0; // seconds of that time
  }

  /** How many rows have room for their labels. */
  capacity() {
    const em = 0.88 * parseFloat(getComputedStyle(this.canvas).fontSize);
    const rows = (this.canvas.clientHeight - 3 * em) / (1.08 * em) - HEADROOM;
    return Math.max(4, Math.min(MAX_ROWS, Math.floor(rows)));
  }

  /** Show `view`: {session, sfreq, channels, span, gain, smooth, paused}, or nothing if it is null. */
  show(view) {
    const [before, sampleAtEnd] = [this.view, this.end * this.step];
    this.view = view;
    const { pen, width, height, em, ratio } = begin(this.canvas);
    if (!view) {
      this.key = null;
      return;
    }

    const widest = Math.max(0, ...view.channels.map((c) => pen.measureText(label(c)).width));
    const left = Math.round((widest + 2 * em) * ratio) / ratio;
    this.box = { left, top: 1.4 * em, width: width - left, height: height - 3 * em };
    this.visible = Math.max(50, Math.min(MAX_COLUMNS, Math.round(this.box.width * ratio)));
    const count = Math.ceil(this.visible * (1 + SPARE));
    const key = [view.session, view.span, view.smooth, count, ...indices(view)].join();
    if (key !== this.key) {
      this.key = key;
      this.step = (view.span * view.sfreq) / this.visible; // samples in a column
      this.columns = new Array(count);
      this.marks = [];
      this.end = this.shown = NaN;
      // While paused, other channels and spans are shown up to the same moment.
      const held = view.paused && before?.session === view.session;
      this.heldAt = held ? sampleAtEnd || this.heldAt : null;
    }
    [this.ring.width, this.ring.height] = [count, Math.max(1, Math.round(this.box.height * ratio))];
    for (let number = this.end - count; number < this.end; number++) this.#paint(number);
    this.scroll(0);
    this.#draw();
  }

  /** Fetch the columns that are missing, through `get(path, query)`. */
  async update(get) {
    const { view, key, end } = this;
    if (!view?.channels.length || (view.paused && !Number.isNaN(end))) return;
    const count = this.columns.length;
    const query = { session: view.session, step: this.step, count, smooth: view.smooth };
    query.channels = indices(view).join();
    if (!Number.isNaN(end)) query.first = end;
    if (view.paused && this.heldAt) query.end = Math.round(this.heldAt / this.step);
    const reply = await get("traces", query);
    if (!reply || key !== this.key || !Object.is(end, this.end)) return;

    // Four numbers for each column and channel: raw minimum and maximum, then the clean ones.
    const values = new Float32Array(decode(reply.data));
    const size = 4 * view.channels.length;
    for (let number = reply.first; number < reply.end; number++) {
      const start = (number - reply.first) * size;
      this.columns[slot(number, count)] = values.slice(start, start + size);
      this.#paint(number);
    }
    this.end = reply.end;
    this.marks = reply.marks;
    this.newestAt = performance.now() - 1000 * reply.behind;
    this.behind = reply.behind;
    this.canvas.dataset.sample = Math.round(this.end * this.step);
  }

  /** The usual swing, of the good sensors if any, in rows at a gain of 1; NaN at first. */
  swing() {
    const columns = this.view ? this.columns.filter(Boolean) : [];
    if (!this.view || columns.length < this.visible / 8) return NaN;
    const isGood = (channel) => !isLead(channel) && !this.bads.has(channel.name);
    const hasGood = this.view.channels.some(isGood);
    const swings = this.view.channels.map((channel, k) => {
      if (isLead(channel) || (hasGood && !isGood(channel))) return NaN;
      const low = quantile(columns.map((values) => values[4 * k + 2]), 0.15);
      const high = quantile(columns.map((values) => values[4 * k + 3]), 0.85);
      return ((high - low) * ROLES[channel.role].factor) / ROLES[channel.role].row;
    });
    return quantile(swings, 0.5);
  }

  /** Move `elapsed` milliseconds towards the newest column, so that chunks do not jerk. */
  scroll(elapsed) {
    if (!this.view) return;
    const before = Math.round(this.shown);
    const spare = this.columns.length - this.visible;
    const jumps = this.view.paused || !(this.end - this.shown < spare);
    this.shown = jumps ? this.end : ease(this.shown, this.end, elapsed);
    // Time goes on without samples, and without a server: old ones must not stand at "now".
    const isLate = this.behind > LATE_SECONDS || this.absence;
    if (!this.view.paused) this.late = (isLate && (performance.now() - this.newestAt) / 1000) || 0;
    const late = this.late.toFixed(this.late > this.view.span + 10 ? 0 : 1);
    if (!Object.is(before, Math.round(this.shown)) || late !== this.canvas.dataset.late) {
      this.canvas.dataset.late = late;
      this.#draw();
    }
  }

  #draw() {
    const { pen, em, ratio } = begin(this.canvas);
    const { left, top, width, height } = this.box;
    const [count, shown] = [this.columns.length, Math.round(this.shown)];
    this.#drawAxes(pen, em);
    if (Number.isNaN(shown)) return;
    const { sfreq } = this.view;
    const pixel = width / this.visible;
    const right = left + width - Math.round((this.late * sfreq) / this.step) * pixel;
    const toX = (sample) => right - (shown - sample / this.step) * pixel;
    pen.save();
    pen.beginPath();
    pen.rect(left, 0, width, top + height);
    pen.clip();
    drawSpans(pen, em, this.marks, this.box, toX);
    const seam = right - slot(shown, count) * pixel;
    const y = Math.round(top * ratio) / ratio;
    pen.imageSmoothingEnabled = false;
    for (const x of [seam - count * pixel, seam]) {
      pen.drawImage(this.ring, x, y, count * pixel, this.ring.height / ratio);
    }
    const start = shown * this.step;
    const absence = { kind: "outage", start, stop: start + this.late * sfreq, text: this.absence };
    drawEvents(pen, em, [...this.marks, absence], this.box, toX, sfreq);
    pen.restore();
  }

  #paint(number) {
    const x = slot(number, this.columns.length);
    const values = this.columns[x];
    const pen = this.ring.getContext("2d");
    pen.clearRect(x, 0, 1, this.ring.height);
    if (!values) return;
    const { channels, gain } = this.view;
    const row = this.ring.height / (channels.length + headroom(channels));
    const thickness = devicePixelRatio;
    for (const isClean of [false, true]) {
      channels.forEach((channel, k) => {
        const isBad = this.bads.has(channel.name);
        const role = ROLES[channel.role];
        const pixels = (row * role.factor) / (role.row * gain);
        // A wild channel stays in its own row, and cannot hide the others.
        const reach = isBad ? 0.4 * row : 3 * row;
        const middle = (k + headroom(channels) + 0.5) * row;
        const y = (value) => middle - Math.max(-reach, Math.min(reach, value * pixels));
        const at = 4 * k + (isClean ? 2 : 0);
        const [bottom, top] = [y(values[at]), y(values[at + 1])];
        if (isLead(channel) && !isClean) return;
        pen.fillStyle = isClean ? colourOf(channel, isBad) : COLOUR.raw;
        pen.fillRect(x, top - thickness / 2, 1, bottom - top + thickness);
      });
    }
  }

  #drawAxes(pen, em) {
    const { left, top, width, height } = this.box;
    const { channels, span } = this.view;
    const tick = [1, 2, 5, 10].find((seconds) => (seconds * width) / span > 4.5 * em) ?? span;
    for (let ago = 0; ago <= span; ago += tick) {
      const x = left + width * (1 - ago / span) - 0.5;
      stroke(pen, [[x, top], [x, top + height]], COLOUR.rule);
      const text = ago ? `−${ago} s` : this.view.paused ? "paused" : "now";
      write(pen, text, x, top + height + em, COLOUR.muted, ago ? "center" : "right");
    }
    channels.forEach((channel, k) => {
      const isBad = this.bads.has(channel.name);
      const y = top + ((k + headroom(channels) + 0.5) * height) / (channels.length + headroom(channels));
      const text = `${isBad ? "✕ " : ""}${label(channel)}`;
      write(pen, text, left - 0.6 * em, y, isBad ? COLOUR.bad : COLOUR.muted, "right");
    });
    if (!channels.length) write(pen, "No such channel", left + width / 2, top + height / 2);
  }
}

const slot = (number, count) => ((number % count) + count) % count;
const indices = (view) => view.channels.map((channel) => channel.index);
const headroom = (channels) => Math.min(HEADROOM, channels.length / 12);
const label = (channel) => shorten(channel.name, 16);
const ease = (from, to, elapsed) => to + (from - to) * Math.exp(-elapsed / EASING_MS);

function quantile(values, share) {
  const sorted = Float32Array.from(values.filter(Number.isFinite)).sort();
  return sorted[Math.floor(share * sorted.length)] ?? NaN;
}

function colourOf(channel, isBad) {
  if (isBad) return COLOUR.faulty;
  return isLead(channel) ? COLOUR.lead : COLOUR.clean;
}

function decode(base64) {
  const text = atob(base64);
  const bytes = new Uint8Array(text.length);
  for (let k = 0; k < text.length; k++) bytes[k] = text.charCodeAt(k);
  return bytes.buffer;
}
