// The operator's commands. Only a page that was opened with the run's secret can send them.

import { byId, element, setText } from "./dom.js";

const KEY = "streamclean-key";
const SHOWN_MS = 5000; // of an answer
const CONFIRM_MS = 4000;
const OVERRULED = ["noisy", "unpredictable"]; // The other faults are beyond doubt.

export class Operator {
  #key = null;
  #frozen = false;
  #clearing;
  #isUnsure = false; // whether the key is this run's

  constructor() {
    addEventListener("hashchange", () => this.claim());
    byId("marker-form").addEventListener("submit", async (event) => {
      event.preventDefault();
      const text = byId("marker").value.trim() || "marker";
      if (await this.send("marker", text)) byId("marker").select(); // to repeat it, or type over it
    });
    byId("freeze").addEventListener("click", () => this.send(this.#frozen ? "unfreeze" : "freeze"));
    byId("save-profile").addEventListener("click", () => this.send("save_profile"));
    askTwice(byId("reset"), "Forget it all?", () => this.send("reset"));
  }

  /** Take the secret out of the address, so that a copied link or a shared screen cannot give it
   * away, and ask whether it is this run's. It is kept for this tab only. */
  async claim() {
    this.#isUnsure = false;
    const given = new URLSearchParams(location.hash.slice(1)).get("key");
    if (given !== null) history.replaceState(null, "", location.pathname);
    for (const key of new Set([given, this.#key, stored()].filter((k) => /^[\w-]+$/.test(k ?? "")))) {
      const reply = await post("claim", key, {});
      if (reply.key) return this.#keep(reply.key);
      if (reply.status !== 403) return this.#keep(key, false); // No verdict: ask again later.
    }
    if (given || this.#key) this.#say("That link is not this run's. Open the one that it printed.", false);
    this.#keep(null);
  }

  /** After a time without the server, this may be another run, with another secret. */
  noteContact(hasContact) {
    if (!hasContact) this.#isUnsure = true;
    else if (this.#isUnsure) this.claim();
  }

  /** `isOpen` is whether the run can take commands now. */
  show(isOpen, frozen) {
    this.#frozen = frozen;
    setText("freeze", frozen ? "Unfreeze" : "Freeze");
    byId("commands").disabled = !isOpen;
    document.body.dataset.open = isOpen;
  }

  async send(command, text = "") {
    const { done = false, message } = await post("command", this.#key, { command, text });
    this.#say(message, done);
    return done;
  }

  #keep(key, isChecked = true) {
    this.#key = key;
    this.#isUnsure = !isChecked;
    stored(key ?? "");
    document.body.dataset.operator = key !== null && isChecked;
  }

  #say(message, isDone) {
    setText("answer", message);
    byId("answer").dataset.done = isDone;
    clearTimeout(this.#clearing);
    this.#clearing = setTimeout(setText, isDone ? SHOWN_MS : 3 * SHOWN_MS, "answer", "");
  }
}

/** The buttons that mark a sensor bad or good; `onMark(command)` is told of a click. */
export class MarkButtons {
  constructor(onMark) {
    [this.bad, this.good] = [element("button", "Mark bad"), element("button", "Mark good")];
    this.bad.addEventListener("click", () => onMark("mark_bad"));
    this.good.addEventListener("click", () => onMark("mark_good"));
    this.node = element("span.operator.marks", this.good, this.bad);
  }

  /** One that has failed can be marked bad, to go on without it, or good, to overrule the check. */
  show(sensor) {
    const isOverruled = sensor?.state === "bad" && OVERRULED.includes(sensor.problems[0]);
    this.bad.hidden = !sensor || sensor.state === "marked";
    this.good.hidden = !(sensor?.state === "marked" || isOverruled);
  }
}

async function post(path, key, body) {
  try {
    const response = await fetch(`api/${path}`, {
      method: "POST",
      headers: { Authorization: `Bearer ${key}`, "Content-Type": "application/json" },
      body: JSON.stringify(body),
      signal: AbortSignal.timeout(15000),
    });
    return response.ok ? await response.json() : { status: response.status, message: await response.text() };
  } catch {
    return { message: "The run cannot be reached. The command may not have arrived." };
  }
}

/** Read the tab's key, after setting it if one is given. A browser may be set to store nothing. */
function stored(key) {
  try {
    if (key !== undefined) sessionStorage.setItem(KEY, key);
    return sessionStorage.getItem(KEY);
  } catch {
    return null;
  }
}

/** A dialog would stop the page, and the operator must keep seeing it. */
function askTwice(button, question, act) {
  const label = button.textContent;
  let timer;
  const show = (isAsking) => {
    clearTimeout(timer);
    button.setAttribute("aria-pressed", isAsking);
    setText(button, isAsking ? question : label);
    if (isAsking) timer = setTimeout(show, CONFIRM_MS, false);
  };
  button.addEventListener("click", (event) => {
    if (event.detail === 2) return; // A double click is one decision.
    const isSure = button.textContent === question;
    show(!isSure);
    if (isSure) act();
  });
}
