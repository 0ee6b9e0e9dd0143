// What a sender or receiver has lost, and since when. A reset is this browser's own: the node goes on counting.

import { element } from "./common.js";

const DAY = 86_400_000; // ms

function clock(time) {
  const date = new Date(time);
  return Date.now() - date < DAY ? date.toLocaleTimeString([], { hourCycle: "h23" }) : date.toLocaleDateString();
}

function unit(end, status) {
  if (end.format === "audio") return "sample";
  return end.format !== "video" ? "grain" : /\di\d/.test(status.format) ? "field" : "frame";
}

// A browser may refuse storage. A reset then lasts until the page is loaded again.
const resets = new Map();
try {
  for (const [id, reset] of JSON.parse(localStorage.resets ?? "[]")) resets.set(id, reset);
} catch (error) {
  console.warn(error);
}

export class Losses {
  constructor() {
    this.text = element("span");
    this.button = Object.assign(element("button", "", "Reset"), { onclick: () => this.reset() });
    this.root = element("p", "lost", this.text, this.button);
  }

  draw(end, status) {
    Object.assign(this, { end, status });
    this.root.hidden = !status?.count && !status?.lost;
    if (this.root.hidden) return;
    const reset = resets.get(end.id), holds = reset && reset.run === status.counted_since && reset.lost <= status.lost;
    const lost = status.lost - (holds ? reset.lost : 0), since = holds ? reset.at : status.counted_since;
    const text = `${lost.toLocaleString()} ${unit(end, status)}${lost === 1 ? "" : "s"} lost since ${since ? clock(since) : "the node started"}`;
    Object.assign(this.text, { textContent: text, title: text, className: lost ? "warn" : "dim" });
    this.button.ariaLabel = `Reset the losses of ${end.name}`;
  }

  reset() {
    resets.set(this.end.id, { run: this.status.counted_since, lost: this.status.lost, at: Date.now() });
    this.draw(this.end, this.status);
    try {
      localStorage.resets = JSON.stringify([...resets]);
    } catch (error) {
      console.warn(error);
    }
  }
}
