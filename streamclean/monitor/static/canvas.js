// What the drawings share: colours, units and a canvas that is sharp on any screen.

const style = getComputedStyle(document.documentElement);
const NAMES = "panel rule text muted raw clean lead good doubtful bad faulty blink saccade heartbeat marker".split(" ");

export const COLOUR = Object.fromEntries(
  NAMES.map((name) => [name, style.getPropertyValue(`--${name}`).trim()]),
);

// `factor` turns SI into `unit`; `row` is the usual height of a trace's row in that unit.
export const ROLES = {
  eeg: { title: "EEG", unit: "µV", factor: 1e6, row: 100 },
  mag: { title: "Magnetometers", unit: "fT", factor: 1e15, row: 2000 },
  grad: { title: "Gradiometers", unit: "fT/cm", factor: 1e13, row: 600 },
  eog: { title: "EOG", unit: "µV", factor: 1e6, row: 400 },
  ecg: { title: "ECG", unit: "µV", factor: 1e6, row: 1500 },
};

export const isLead = (channel) => channel.role === "eog" || channel.role === "ecg";

/** Size and clear a canvas. Its context then counts in CSS pixels; `em` is the text size. */
export function begin(canvas) {
  const ratio = devicePixelRatio;
  const { clientWidth: width, clientHeight: height } = canvas;
  const [columns, lines] = [Math.round(width * ratio), Math.round(height * ratio)];
  if (canvas.width !== columns || canvas.height !== lines) {
    [canvas.width, canvas.height] = [columns, lines];
  }
  const pen = canvas.getContext("2d");
  const em = 0.88 * parseFloat(style.fontSize);
  pen.setTransform(ratio, 0, 0, ratio, 0, 0);
  pen.clearRect(0, 0, width, height);
  pen.font = `${em}px ${style.fontFamily}`;
  pen.textBaseline = "middle";
  pen.lineJoin = "round";
  return { pen, width, height, em, ratio };
}

const ruler = document.createElement("canvas").getContext("2d");

export function textWidth(text, size) {
  ruler.font = `600 ${size}px ${style.fontFamily}`;
  return ruler.measureText(text).width;
}

export function write(pen, text, x, y, colour = COLOUR.muted, align = "center") {
  pen.fillStyle = colour;
  pen.textAlign = align;
  pen.fillText(text, x, y);
}

/** Stroke a line through [x, y] points. */
export function stroke(pen, points, colour, width = 1, dashes = []) {
  pen.beginPath();
  for (const [x, y] of points) pen.lineTo(x, y);
  pen.strokeStyle = colour;
  pen.lineWidth = width;
  pen.setLineDash(dashes);
  pen.stroke();
  pen.setLineDash([]);
}

/** Names that are alike differ at the end, so the cut is made before it. */
export const shorten = (text, length) =>
  text.length > length ? `${text.slice(0, length - 4)}…${text.slice(-3)}` : text;
