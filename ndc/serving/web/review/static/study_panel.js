// The panel of a source study. It asks for its result only while it is open, and never shows an earlier state's.

import { ask, sentence, told } from "./posting.js";

const line = (className, textContent) => Object.assign(document.createElement("p"), { className, textContent });

export class StudyPanel {
  // The state that the panel's content is of, and the stamp of the waveforms behind it.
  #version = null;
  #data = null;
  #isAsking = false;

  constructor(element, session) {
    Object.assign(this, { element, session, body: element.querySelector("div") });
    element.addEventListener("toggle", async () => {
      this.#clear();
      await this.update();
      if (element.open) this.#bringIntoView();
    });
  }

  toggle() {
    this.element.open = !this.element.open;
  }

  #clear() {
    this.#version = null;
    this.element.dataset.ready = "false";
    this.body.replaceChildren(line("note", "Working it out…"));
  }

  async #bringIntoView() {
    await this.body
      .querySelector("img")
      ?.decode()
      .catch(() => {});
    this.element.scrollIntoView({ block: "nearest" });
  }

  async update() {
    if (!this.session.state) return;
    const { version, data } = this.session.state;
    if (version !== this.#version) this.#clear();
    const isCurrent = this.#version && (data === this.#data || this.element.id !== "screening");
    // One request at a time, so that a run of quick steps leaves no queue of work behind it.
    if (!this.element.open || isCurrent || this.#isAsking) return;
    this.#isAsking = true;
    const address = this.session.address(`studies/${this.element.id}?version=${version}`);
    const answer = await ask(address).then(told, () => ({ error: "the server does not answer" }));
    this.#isAsking = false;
    if (version !== this.session.state.version) return this.update();
    if (answer.error) this.body.replaceChildren(line("caution", sentence(answer.error)));
    else this.body.innerHTML = answer.html;
    // After a failure, the next look at the event asks again.
    [this.#version, this.#data] = [answer.error ? null : version, data];
    this.element.dataset.ready = "true";
  }
}
