// A sender's or receiver's picture, meters and state. Only the cards on screen cost their nodes anything.

import { call, element, repeat } from "./common.js";

const TONES = { writing: "good", receiving: "good", waiting: "warn", stalled: "warn", failed: "bad", incompatible: "bad" };
const HEALTH_TONES = { healthy: "good", partially_healthy: "warn", unhealthy: "bad" };
const DOMAINS = {
  sender: { link: "link", transport: "transmission", content: "essence", synchronization: "sync" },
  receiver: { link: "link", transport: "connection", content: "stream", synchronization: "sync" },
};
const METER_RANGE = 60; // dB

export const live = new Map(); // the latest status of each sender and receiver of our own nodes, by id
const cards = new Map(); // by container and id
let ends = [];

const words = (name) => (name ?? "unknown").replace("_", " ");

class Card {
  constructor(kind) {
    this.kind = kind;
    this.picture = Object.assign(element("img"), { hidden: true, alt: "" });
    for (const part of ["readout", "meters", "state", "health", "summary", "counts"]) this[part] = element("span", part);
    this.name = element("b");
    this.more = element("p", "more");
    this.root = element(
      "div", "card",
      element("div", "screen", this.readout, this.meters, this.picture),
      element("p", "", this.name, this.state),
      element("p", "dim", this.summary, this.counts),
      element("p", "", this.health),
      this.more,
    );
  }

  get onScreen() {
    const { left, width } = this.root.getBoundingClientRect();
    return width > 0 && left < innerWidth && left + width > 0;
  }

  get hasPicture() {
    return this.end.format === "video" && ["writing", "receiving", "stalled"].includes(live.get(this.end.id)?.state);
  }

  draw() {
    const { end } = this, status = live.get(end.id), levels = status?.levels ?? [];
    this.root.dataset.id = end.id;
    this.name.textContent = this.name.title = end.name;
    this.state.textContent = status?.state ?? (end.active ? "active" : "inactive");
    this.state.className = `state ${TONES[status?.state] ?? "dim"}`;
    this.drawHealth(end.health);
    this.summary.textContent = status?.format ?? end.summary;
    this.counts.textContent = status?.count ? `${status.lost} lost` : "";
    this.counts.className = status?.lost ? "warn" : "";
    this.readout.textContent = status?.timecode ?? (levels.length ? "" : (end.format ?? ""));
    if (!this.hasPicture) this.picture.hidden = true;
    if (this.meters.childElementCount !== levels.length) this.meters.replaceChildren(...levels.map(() => element("i")));
    levels.forEach((level, channel) => {
      this.meters.children[channel].style.setProperty("--unlit", `${Math.max(0, Math.min(1, -level / METER_RANGE)) * 100}%`);
      this.meters.children[channel].title = `${level} dBFS`;
    });
    const ports = (end.is11?.ports ?? []).map((port) => `${this.kind === "sender" ? "Input" : "Output"} ${port.label}: ${port.state}`);
    this.more.textContent = [status?.detail || end.health?.message, end.is11 ? `IS-11: ${end.is11.state}` : "No IS-11", ...ports].filter(Boolean).join("\n");
  }

  drawHealth(health) {
    this.health.textContent = health ? `Health: ${words(health.overall)}` : "No BCP-008";
    this.health.className = `health ${HEALTH_TONES[health?.overall] ?? "dim"}`;
    const domains = Object.entries(DOMAINS[this.kind]).map(([key, name]) => `${name}: ${words(health?.[key])}`);
    this.health.title = health ? [...domains, health.message].filter(Boolean).join("\n") : "";
  }

  async refreshPicture() {
    const response = await fetch(`api/v1/${this.kind}s/${this.end.id}/preview.jpg`);
    if (!response.ok) return void (this.picture.hidden = true);
    const old = this.picture.src, next = new Image();
    next.src = URL.createObjectURL(await response.blob());
    await next.decode();
    Object.assign(this.picture, { src: next.src, hidden: !this.hasPicture });
    URL.revokeObjectURL(old);
  }
}

// The overview, in which a picture's sound is looked for.
export function knowEnds(model) {
  ends = [...model.senders, ...model.receivers];
}

// `wanted` is a list of [kind, sender or receiver]. Cards that stay keep their pictures.
export function showCards(container, wanted) {
  const before = cards.get(container) ?? new Map(), now = new Map();
  for (const [kind, end] of wanted) {
    now.set(end.id, Object.assign(before.get(end.id) ?? new Card(kind), { end }));
    now.get(end.id).draw();
  }
  for (const [id, card] of before) if (!now.has(id)) URL.revokeObjectURL(card.picture.src);
  if (String([...now.keys()]) !== String([...before.keys()])) container.replaceChildren(...[...now.values()].map((card) => card.root));
  cards.set(container, now);
}

// `ours(nodeId)` says whether a node has our status API. `changed` is called when a state changes.
export function startCards(ours, changed) {
  const shown = () => [...cards.values()].flatMap((each) => [...each.values()]).filter((card) => card.onScreen);
  const asking = new Set(), known = new Map(); // node ids; and by node id, the ids in `live` that came from it
  async function ask(nodeId) {
    asking.add(nodeId);
    const status = await call(`nodes/${nodeId}/status`).catch(() => ({ senders: {}, receivers: {} }));
    asking.delete(nodeId);
    remember(nodeId, [...Object.values(status.senders), ...Object.values(status.receivers)]);
  }
  function remember(nodeId, ends) {
    const states = () => String((known.get(nodeId) ?? []).map((id) => live.get(id).state)), before = states();
    for (const id of known.get(nodeId) ?? []) live.delete(id);
    for (const end of ends) live.set(end.id, end);
    known.set(nodeId, ends.map((end) => end.id));
    for (const card of shown()) card.draw();
    if (states() !== before) changed();
  }
  repeat(async () => {
    const wanted = new Set(shown().map((card) => card.end.node_id).filter(ours));
    for (const nodeId of known.keys()) if (!wanted.has(nodeId) && known.get(nodeId).length) remember(nodeId, []);
    for (const nodeId of wanted) if (!asking.has(nodeId)) ask(nodeId);
  }, 250);
  let turn = 0;
  repeat(async () => {
    const pictures = shown().filter((card) => card.hasPicture);
    if (pictures.length) await pictures[turn++ % pictures.length].refreshPicture();
  }, 150);
}
