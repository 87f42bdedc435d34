// The choice of channels, scale and span, and pause.

import { isLead, ROLES } from "./canvas.js";
import { byId, offer } from "./dom.js";

const GAINS = [0.1, 0.2, 0.5, 1, 2, 5, 10, 20, 50, 100];
const SPANS = [2, 5, 10, 20, 30];

export class Controls {
  /** `capacity()` says how many rows fit; `onChange(view)` is told what to show. */
  constructor(capacity, onChange) {
    Object.assign(this, { capacity, onChange, layout: null, bads: new Set(), page: 0, fitted: 1 });
    byId("group").addEventListener("input", () => this.find(""));
    byId("find").addEventListener("input", () => this.#turnTo(0));
    for (const id of ["filter", "scale", "span"]) {
      byId(id).addEventListener("input", () => this.refresh());
    }
    byId("previous").addEventListener("click", () => this.#turnTo(this.page - 1));
    byId("next").addEventListener("click", () => this.#turnTo(this.page + 1));
    byId("pause").addEventListener("click", () => {
      this.paused = !this.paused;
      this.refresh();
    });
  }

  /** Offer what `layout` has, keeping the user's choices where they still apply. */
  setLayout(layout) {
    this.layout = layout;
    this.paused = false;
    if (layout) {
      const roles = Object.keys(ROLES).filter((r) => layout.channels.some((c) => c.role === r));
      const groups = roles.filter((role) => !isLead({ role })).map((r) => [r, ROLES[r].title]);
      offer("group", [["overview", "Overview"], ...groups, ["bad", "Bad channels"]], "overview");
      const spans = SPANS.filter((span, k) => !k || span <= layout.history);
      offer("span", spans.map((span) => [span, `${span} s`]), Math.min(10, spans.at(-1)));
    }
    this.refresh();
  }

  setBads(bads) {
    const changed = [...bads].join("\n") !== [...this.bads].join("\n");
    this.bads = bads;
    if (changed && !this.paused) this.refresh();
  }

  /** Let the automatic scale suit a `swing` in rows. It holds still while the fit is fair. */
  fit(swing) {
    const filled = swing / this.fitted;
    if (this.paused || !(filled > 0.85 || (filled > 0 && filled < 0.17))) return;
    const gain = GAINS.find((each) => swing / each <= 0.55) ?? GAINS.at(-1);
    if (gain === this.fitted) return;
    this.fitted = gain;
    this.refresh();
  }

  find(text) {
    byId("find").value = text;
    this.#turnTo(0);
  }

  refresh() {
    byId("pause").textContent = this.paused ? "Resume" : "Pause";
    byId("pause").setAttribute("aria-pressed", Boolean(this.paused));
    if (!this.layout) return this.onChange(null);
    const channels = this.#choose();
    const roles = [...new Set(channels.map((channel) => channel.role))];
    const height = (role, gain) => `${+(ROLES[role].row * gain).toPrecision(3)} ${ROLES[role].unit}`;
    const scales = GAINS.map((gain) => [gain, height(roles[0] ?? "eeg", gain)]);
    offer("scale", [["auto", "Auto"], ...scales], "auto");
    const gain = Number(byId("scale").value) || this.fitted;
    const heights = roles.map((role) => `${ROLES[role].title} ${height(role, gain)}`);
    byId("row-heights").textContent = roles.length ? `One row: ${heights.join(" · ")}` : "";
    const { session, sfreq } = this.layout;
    const span = Number(byId("span").value);
    const smooth = byId("filter").value === "smooth";
    this.onChange({ session, sfreq, channels, span, gain, smooth, paused: this.paused });
  }

  #turnTo(page) {
    this.page = page;
    this.refresh();
  }

  #choose() {
    const all = this.layout.channels;
    const [text, group, rows] = [byId("find").value.trim(), byId("group").value, this.capacity()];
    let chosen = all.filter((channel) => channel.role === group);
    if (text) chosen = named(all, text);
    else if (group === "bad") chosen = all.filter((channel) => this.bads.has(channel.name));
    else if (group === "overview") chosen = overview(all, this.bads, rows);

    const pages = Math.max(1, Math.ceil(chosen.length / rows));
    const size = Math.ceil(chosen.length / pages);
    this.page = Math.max(0, Math.min(this.page, pages - 1));
    byId("pager").hidden = pages === 1;
    byId("page").textContent = `${this.page + 1} / ${pages}`;
    byId("previous").disabled = this.page === 0;
    byId("next").disabled = this.page === pages - 1;
    return chosen.slice(this.page * size, (this.page + 1) * size);
  }
}

/** Sensors of one type from all over the head, then the first bad channels and the leads. */
function overview(all, bads, rows) {
  const role = ["mag", "grad", "eeg"].find((r) => all.some((channel) => channel.role === r));
  const sensors = all.filter((channel) => channel.role === role);
  const leads = all.filter(isLead).slice(0, Math.floor(rows / 4));
  const failed = all.filter((c) => bads.has(c.name) && !isLead(c)).slice(0, Math.floor(rows / 4));
  const others = sensors.filter((channel) => !failed.includes(channel));
  const roomy = Math.min(18, Math.round(0.7 * rows)); // more would be too small to read from afar
  const room = roomy - leads.length - failed.length;
  const count = Math.min(others.length, Math.max(2, room));
  const spread = Array.from({ length: count }, (_, k) => {
    return others[Math.round((k * (others.length - 1)) / Math.max(1, count - 1))];
  });
  return [...spread, ...failed, ...leads];
}

/** For each entry of `text`, the channel of that name, or else those whose names contain it. */
function named(all, text) {
  const whole = all.filter((channel) => channel.name.trim() === text);
  if (whole.length) return whole;
  const words = text.toLowerCase().split(",").map((word) => word.trim()).filter(Boolean);
  const found = words.flatMap((word) => {
    const exact = all.filter((channel) => channel.name.toLowerCase() === word);
    return exact.length ? exact : all.filter((channel) => channel.name.toLowerCase().includes(word));
  });
  return [...new Set(found)];
}
