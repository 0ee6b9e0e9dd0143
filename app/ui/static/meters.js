// Peak meters, with a scale in dBFS and a label for each channel.

import { call, element } from "./common.js";

const RANGE = 60; // dB
const MARKS = [0, -9, -18, -30, -45, -60];
const MOST_LABELS = 8; // with more channels than this there is room only for some numbers

const depth = (level) => `${Math.max(0, Math.min(1, -level / RANGE)) * 100}%`;

export class Meters {
  constructor() {
    const marks = MARKS.map((level) => {
      const mark = element("span", "", String(level));
      mark.style.top = depth(level);
      return mark;
    });
    this.bars = element("div", "bars");
    this.root = Object.assign(element("div", "meters", element("div", "scale", ...marks, element("small", "", "dBFS")), this.bars), { role: "img" });
    this.labels = [];
  }

  // `sourceId` is the IS-04 source that names the channels, if it is known.
  draw(levels, sourceId) {
    this.root.hidden = !levels.length;
    const key = levels.length ? `${levels.length} ${sourceId}` : "";
    if (key !== this.key) {
      this.key = key;
      this.bars.replaceChildren(...levels.map(() => element("div", "", element("i"), element("span"))));
      this.label([]);
      if (key && sourceId) call(`sources/${sourceId}/channels`).then((labels) => key === this.key && this.label(labels), console.warn);
    }
    levels.forEach((level, channel) => {
      const bar = this.bars.children[channel].firstChild;
      bar.style.setProperty("--unlit", depth(level));
      bar.title = `${level} dBFS`;
    });
    this.root.ariaLabel = levels.map((level, channel) => `${this.labels[channel]} ${level} dBFS`).join(", ");
  }

  label(given) {
    const bars = [...this.bars.children], every = Math.ceil(bars.length / MOST_LABELS);
    this.labels = bars.map((_, channel) => given[channel]?.replace(/^Channel (?=\d+$)/, "") || String(channel + 1));
    this.root.classList.toggle("crowded", every > 1);
    bars.forEach(({ lastChild: label }, channel) => {
      label.title = this.labels[channel];
      label.textContent = every === 1 ? this.labels[channel] : channel % every ? "" : channel + 1;
    });
  }
}
