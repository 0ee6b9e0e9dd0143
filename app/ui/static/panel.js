// One function: its output, state, controls, readings and pending changes.

import { Card, TONES } from "./cards.js";
import { call, element, say } from "./common.js";
import { Control, plain } from "./controls.js";

const PREFERRED = ["video", "audio", "data"];

function setText(part, text) {
  if (part.textContent !== text) part.textContent = text;
}

export class Panel {
  // `timing` is the view's delay, time and ramp.
  constructor(nodeId, name, timing) {
    Object.assign(this, { nodeId, name, timing, controls: new Map(), waiting: new Map(), edits: 0, turn: Promise.resolve() });
    this.path = `nodes/${nodeId}/functions/${encodeURIComponent(name)}`;
    this.title = element("h3");
    this.root = Object.assign(element("section", "panel", this.title), { tabIndex: 0 });
  }

  // `ports` is a list of [kind, sender or receiver]. The one that is shown is an output, if there is any.
  describe(title, ports) {
    setText(this.title, (this.root.ariaLabel = title));
    const rank = ([kind, end]) => (kind === "sender" ? 0 : PREFERRED.length) + PREFERRED.indexOf(end.format);
    this.port = ports.reduce((best, each) => (rank(each) < rank(best) ? each : best));
  }

  // Nothing but the title is made until the panel is first on screen.
  build() {
    for (const part of ["state", "load"]) this[part] = element("span", part);
    for (const part of ["about", "detail", "refusal"]) this[part] = element("p", part);
    [this.output, this.form, this.readings, this.pending] = [element("div"), element("div"), element("dl"), element("ul")];
    const cancel = Object.assign(element("button", "", "Cancel pending"), { onclick: () => this.cancel() });
    this.later = element("div", "later", this.pending, cancel);
    // What comes and goes is below the controls, so that it never moves them.
    this.root.append(this.about, this.output, this.form, element("p", "status", this.state, this.load), this.refusal, this.detail, this.readings, this.later);
  }

  draw(report) {
    if (!this.form) this.build();
    const [kind, end] = this.port;
    if (this.card?.end.id !== end.id) this.output.replaceChildren((this.card = new Card(kind)).root);
    this.card.show(end, Object.values(report.ports).find((port) => port.id === end.id));
    this.root.classList.remove("silent");
    setText(this.about, report.description);
    setText(this.state, report.state);
    this.state.className = `state ${TONES[report.state] ?? "dim"}`;
    const counts = [report.dropped && `${report.dropped} calls dropped`, report.restarts && `${report.restarts} restarts`];
    setText(this.load, [`Load ${Math.round(report.load * 100)}%`, ...counts].filter(Boolean).join(", "));
    setText(this.detail, report.detail);
    this.drawControls(report);
    this.readings.replaceChildren(...Object.entries(report.readings).flatMap(([name, value]) => [element("dt", "", name), element("dd", "", plain(value))]));
    this.pending.replaceChildren(...report.pending.map(({ left, parameters, ramp_ms }) => {
      const values = Object.entries(parameters).map(([name, value]) => `${name} to ${plain(value)}`).join(", ");
      return element("li", "", `In ${Math.max(0, Math.ceil(left))} s: ${values}${ramp_ms ? `, over ${ramp_ms / 1000} s` : ""}`);
    }));
    if (!report.pending.length && this.later.contains(document.activeElement)) this.root.focus();
    this.later.hidden = !report.pending.length;
  }

  drawControls({ schema, parameters }) {
    if (this.schema !== JSON.stringify(schema)) {
      this.schema = JSON.stringify(schema);
      const made = Object.entries(schema.properties).map(([name, each]) => [name, new Control(name, each, (...change) => this.change(name, ...change))]);
      this.controls = new Map(made);
      this.form.replaceChildren(...made.map(([, control]) => control.root));
    }
    for (const [name, control] of this.controls) control.follow(parameters[name]);
  }

  drawSilence(reason) {
    if (!this.form) this.build();
    this.root.classList.add("silent");
    this.later.hidden = true;
    this.card?.show(this.port[1], undefined);
    Object.assign(this.state, { textContent: "no answer", className: "state bad" });
    setText(this.detail, reason);
  }

  // A slider acts as it moves, unless the change is timed. Values that pile up behind a request go as one.
  change(name, value, finished) {
    if (this.timing.isSet) {
      if (!finished) return;
      const body = { parameters: { [name]: value }, ...this.timing.take() };
      return this.inTurn(() => this.post(this.path, body));
    }
    this.waiting.set(name, value);
    return this.inTurn(() => {
      const parameters = Object.fromEntries(this.waiting), any = this.waiting.size;
      this.waiting.clear();
      return any && this.post(this.path, { parameters });
    });
  }

  cancel() {
    return this.inTurn(() => this.post(`${this.path}/cancel`, {}));
  }

  inTurn(work) {
    return (this.turn = this.turn.then(work));
  }

  async post(path, body) {
    try {
      this.draw(await call(path, body));
      setText(this.refusal, "");
    } catch (error) {
      setText(this.refusal, `Not changed: ${error.message}`);
      say(`${this.title.textContent}: ${error.message}`, "bad");
    }
    this.edits++; // a reading that was asked for before now may be out of date
  }
}
