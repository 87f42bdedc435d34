// The table for fitting the cap: each sensor's mains, drift and noise, and what to do.

import { byId, element, figure, setText } from "./dom.js";
import { summary } from "./map.js";
import { MarkButtons } from "./operator.js";

const LEVELS = ["mains", "drift", "noise"];
const URGENCY = ["bad", "doubtful", "unknown", "good", "marked"];
const DECADES = 3; // of a level's bar, from 1 µV

export class CapTable {
  #rows = [];

  /** `onSelect(name)` and `onMark(command, name)` are told of clicks. */
  constructor(onSelect, onMark) {
    Object.assign(this, { onSelect, onMark });
  }

  setChannels(channels) {
    byId("cap-panel").dataset.levels = channels.some(({ role }) => role === "eeg");
    this.#rows = channels.map(({ name }) => {
      const label = element("button.sensor", element("span", name));
      label.addEventListener("click", () => this.onSelect(name));
      const marks = new MarkButtons((command) => this.onMark(command, name));
      const levels = LEVELS.map((level) => element(`td.level.${level}`));
      const [problem, advice] = [element("b"), element("span")];
      const row = element("tr", element("th", label), ...levels, element("td.advice", problem, " ", advice));
      row.append(element("td", marks.node));
      return { name, row, label, levels, problem, advice, marks };
    });
    byId("cap").replaceChildren(...this.#rows.map(({ row }) => row));
  }

  /** `sensors` follows the channels. */
  show(sensors, chosen) {
    this.#rows.forEach(({ name, row, label, levels, problem, advice, marks }, k) => {
      const sensor = sensors[k];
      row.dataset.state = label.dataset.state = sensor.state;
      row.classList.toggle("chosen", name === chosen);
      LEVELS.forEach((level, column) => {
        const microvolts = sensor[level] === null ? NaN : 1e6 * sensor[level];
        const share = Math.min(1, Math.log10(Math.max(1, microvolts)) / DECADES) || 0;
        setText(levels[column], figure(microvolts));
        levels[column].style.setProperty("--share", share.toFixed(2));
        levels[column].classList.toggle("high", sensor.problems.some((why) => why.replace("noisy", "noise") === level));
      });
      setText(problem, summary(sensor));
      setText(advice, sensor.advice);
      marks.show(sensor);
    });
    this.#sort();
  }

  reveal(name) {
    this.#rows.find((each) => each.name === name)?.row.scrollIntoView({ block: "nearest" });
  }

  /** If not all rows are in sight, the urgent ones go first; but never from under the pointer. */
  #sort() {
    const [box, body] = [byId("cap-rows"), byId("cap")];
    if (matchMedia("(hover: hover)").matches && body.matches(":hover")) return;
    const rows = this.#rows.map(({ row }) => row);
    const urgency = (row) => URGENCY.indexOf(row.dataset.state);
    if (box.scrollHeight > box.clientHeight) rows.sort((a, b) => urgency(a) - urgency(b));
    if (rows.some((row, k) => row !== body.children[k])) body.replaceChildren(...rows);
  }
}
