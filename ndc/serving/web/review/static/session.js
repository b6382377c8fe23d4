// The event that is open, and the analyst's actions on it, which go to the server one at a time.

import { ROOT, ask, sentence, told } from "./posting.js";

const LOOK_EVERY_MS = 4000;
const RETRY_AFTER_MS = 1500;
const PASSING = [0, 401, 403, 502, 503, 504];

function warn(text, needsLogin = false) {
  const banner = document.getElementById("lost");
  banner.replaceChildren(text);
  banner.hidden = !text;
  if (!needsLogin) return;
  const link = { href: `${ROOT}/login`, target: "_blank", textContent: "Log in again in a new tab." };
  banner.append(" ", Object.assign(document.createElement("a"), link));
}

const answerTo = (address, body) =>
  ask(address, body).then(told, () => ({ status: 0, error: "the server does not answer" }));

export class Session {
  state = null;
  #queue = Promise.resolve();
  #waiting = 0;
  #refusals = 0;

  // `show` gets each state, and whether it is of an event that has just been opened.
  constructor(show, tell) {
    Object.assign(this, { show, tell });
    setInterval(() => this.#waiting || !this.state || this.#look(), LOOK_EVERY_MS);
    addEventListener("beforeunload", (event) => this.#waiting && event.preventDefault());
  }

  address(part, id = this.state.id) {
    return `${ROOT}/event/${encodeURIComponent(id)}/${part}`;
  }

  // Runs some work after all that was asked for before. It is dropped if any of that was refused,
  // since it was meant for a state that never came.
  inTurn(work) {
    const refusals = this.#refusals;
    document.body.dataset.waiting = ++this.#waiting;
    this.#queue = this.#queue
      .then(() => refusals === this.#refusals && work())
      .catch((error) => this.tell(`The page has failed: ${error}. Load it again.`, true))
      .finally(() => (document.body.dataset.waiting = --this.#waiting));
    return this.#queue;
  }

  dropWaiting() {
    this.#refusals++;
  }

  // What was asked for meanwhile was meant for the event that is left.
  async open(id) {
    const answer = await answerTo(this.address("state?opening", id));
    this.dropWaiting();
    if (answer.state) this.show((this.state = answer.state), true);
    else this.tell(sentence(answer.error), true);
    return Boolean(answer.state);
  }

  async #look() {
    const before = this.state;
    const answer = await answerTo(this.address("state"));
    if (this.#waiting || this.state !== before) return;
    warn(answer.state ? "" : `✕ ${sentence(answer.error)} Your work so far is kept.`, answer.status === 401);
    if (!answer.state) return;
    if (answer.state.version !== before.version) this.tell("This event has just been changed elsewhere.");
    this.show((this.state = answer.state), false);
  }

  // Sends an action until the server has answered it, and tells whether it was carried out.
  async send(action) {
    const body = { version: this.state.version, action };
    let answer = await answerTo(this.address("state"), body);
    const wasCutOff = PASSING.includes(answer.status);
    while (PASSING.includes(answer.status)) {
      warn(`✕ ${sentence(answer.error)} Your last step is not saved yet; trying again.`, answer.status === 401);
      await new Promise((resolve) => setTimeout(resolve, RETRY_AFTER_MS));
      if (answer.status === 403) await answerTo(this.address("state"));
      answer = await answerTo(this.address("state"), body);
    }
    warn("");
    if (answer.state) this.show((this.state = answer.state), false);
    if (answer.error) {
      this.dropWaiting();
      const wasSaved = wasCutOff && answer.status === 409;
      this.tell(wasSaved ? "Contact is back, and this is what was saved." : sentence(answer.error), !wasSaved);
    } else {
      this.tell(answer.message);
      if (!answer.state) setTimeout(() => location.assign(`${ROOT}/queue${location.search}`));
    }
    return !answer.error;
  }

  // `make` gives the action when its turn has come, or nothing.
  act(make) {
    return this.inTurn(() => {
      const action = make(this.state);
      return action && this.send(action);
    });
  }
}
