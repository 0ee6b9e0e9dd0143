// A sender's or receiver's picture, meters and state. Only the cards on screen cost their nodes anything.

import { call, element, repeat } from "./common.js";
import { Losses } from "./losses.js";
import { Meters } from "./meters.js";
import { follow, Listener, previewPath } from "./previews.js";

export const TONES = { running: "good", writing: "good", receiving: "good", waiting: "warn", stalled: "warn", failed: "bad", incompatible: "bad" };
const HEALTH_TONES = { healthy: "good", partially_healthy: "warn", unhealthy: "bad" };
const DOMAINS = {
  sender: { link: "link", transport: "transmission", content: "essence", synchronization: "sync" },
  receiver: { link: "link", transport: "connection", content: "stream", synchronization: "sync" },
};

export const live = new Map(); // the latest status of each sender and receiver of our own nodes, by id
const cards = new Map(); // by container and id
const watched = []; // functions that each give a list of [card on screen, whether it is selected]
let senders = new Map(), sounds = new Map(); // by id; and by group, the audio senders or receivers

const words = (name) => (name ?? "unknown").replace("_", " ");

const groupOf = (kind, end) => end.group && `${kind} ${end.group.id}`;
const senderOf = (end) => senders.get(end.sender_id ?? end.id);

export class Card {
  constructor(kind) {
    Object.assign(this, { kind, meters: new Meters(), losses: new Losses(), listener: new Listener() });
    this.picture = Object.assign(element("img"), { hidden: true, alt: "" });
    for (const part of ["readout", "state", "health", "summary"]) this[part] = element("span", part);
    this.name = element("b");
    this.more = element("p", "more");
    this.root = element(
      "div", "card",
      element("div", "screen", this.readout, this.meters.root, this.picture),
      element("p", "", this.name, this.state),
      element("p", "dim", this.summary, this.health),
      this.losses.root,
      this.listener.root,
      this.more,
    );
  }

  get onScreen() {
    const { left, top, width, height } = this.root.getBoundingClientRect();
    return width > 0 && left < innerWidth && left + width > 0 && top < innerHeight && top + height > 0;
  }

  get hasPicture() {
    return this.end.format === "video" && ["writing", "receiving", "stalled"].includes(this.status?.state);
  }

  // `status` is what the node says of it, if it is one of our own.
  show(end, status) {
    Object.assign(this, { end, status });
    const levels = status?.levels ?? [];
    this.root.dataset.id = end.id;
    this.name.textContent = this.name.title = end.name;
    this.state.textContent = status?.state ?? (end.active ? "active" : "inactive");
    this.state.className = `state ${TONES[status?.state] ?? "dim"}`;
    this.drawHealth(end.health);
    this.summary.textContent = this.summary.title = status?.format ?? end.summary;
    this.losses.draw(end, status);
    this.readout.textContent = status?.timecode ?? (levels.length ? "" : (end.format ?? ""));
    if (!this.hasPicture) this.picture.hidden = true;
    this.meters.draw(levels, senderOf(end)?.source_id);
    const ports = (end.is11?.ports ?? []).map((port) => `${this.kind === "sender" ? "Input" : "Output"} ${port.label}: ${port.state}`);
    this.more.textContent = [status?.detail || end.health?.message, end.is11 ? `IS-11: ${end.is11.state}` : "No IS-11", ...ports].filter(Boolean).join("\n");
  }

  drawHealth(health) {
    this.health.textContent = health ? `Health: ${words(health.overall)}` : "No BCP-008";
    this.health.className = `health ${HEALTH_TONES[health?.overall] ?? "dim"}`;
    const domains = Object.entries(DOMAINS[this.kind]).map(([key, name]) => `${name}: ${words(health?.[key])}`);
    this.health.title = health ? [...domains, health.message].filter(Boolean).join("\n") : "";
  }

  // Its own sound, or that of its picture's group, as a list of [kind, sender or receiver, number of channels].
  get sounds() {
    const { kind, end } = this;
    if (!this.status) return [];
    const all = end.format === "audio" ? [end] : end.format === "video" ? sounds.get(groupOf(kind, end)) ?? [] : [];
    const channels = (each) => live.get(each.id)?.levels?.length || parseInt(senderOf(each)?.summary) || 2;
    return all.filter((each) => each.active).map((each) => [kind, each, channels(each)]);
  }

  // A selected card can be heard, and its picture moves.
  async select(selected) {
    this.selected = selected;
    this.listener.offer(selected ? this.sounds : []);
    const wanted = () => this.selected && this.hasPicture && !document.hidden && this.onScreen;
    if (this.following || !wanted()) return;
    this.following = true;
    await follow(previewPath(this.kind, this.end, "jpg"), {}, {
      wanted,
      use: (picture) => {
        this.moving = true;
        return this.showPicture(picture);
      },
      failed: () => (this.moving = false), // and so it gets still pictures
    });
    this.following = this.moving = false;
  }

  async refreshPicture() {
    const response = await fetch(previewPath(this.kind, this.end, "jpg")), picture = await response.blob();
    if (this.moving) return;
    if (response.ok) await this.showPicture(picture);
    else this.picture.hidden = true;
  }

  // The element keeps a picture that it has loaded, so the address is needed no longer than that.
  async showPicture(picture) {
    const address = (this.picture.src = URL.createObjectURL(picture));
    await this.picture.decode().catch(console.warn);
    URL.revokeObjectURL(address);
    this.picture.hidden = !this.hasPicture;
  }
}

// The overview, in which a picture's sound and a sound's source are looked for.
export function knowEnds(model) {
  const audio = ["sender", "receiver"].flatMap((kind) => model[`${kind}s`].filter((end) => end.format === "audio" && end.group).map((end) => [kind, end]));
  senders = new Map(model.senders.map((end) => [end.id, end]));
  sounds = new Map();
  for (const [kind, end] of audio) sounds.set(groupOf(kind, end), [...(sounds.get(groupOf(kind, end)) ?? []), end]);
}

// `wanted` is a list of [kind, sender or receiver]. Cards that stay keep their pictures.
export function showCards(container, wanted) {
  const before = cards.get(container) ?? new Map(), now = new Map();
  for (const [kind, end] of wanted) {
    now.set(end.id, before.get(end.id) ?? new Card(kind));
    now.get(end.id).show(end, live.get(end.id));
  }
  if (String([...now.keys()]) !== String([...before.keys()])) container.replaceChildren(...[...now.values()].map((card) => card.root));
  cards.set(container, now);
}

// Gives pictures and sound to the cards that `list()` gives, as [card, whether it is selected].
export function watchCards(list) {
  watched.push(list);
}

function startPreviews() {
  let before = new Map(), turn = 0;
  repeat(async () => {
    const now = new Map(watched.flatMap((list) => list()));
    for (const card of before.keys()) if (!now.has(card)) card.select(false);
    for (const [card, selected] of now) card.select(selected);
    before = now;
  }, 100);
  repeat(async () => {
    const stills = [...before.keys()].filter((card) => card.hasPicture && !card.moving && card.onScreen);
    if (stills.length) await stills[turn++ % stills.length].refreshPicture();
  }, 150);
}

// `ours(nodeId)` says whether a node has our status API. `changed` is called when a state changes.
export function startCards(ours, changed) {
  // A card that is being listened to may be scrolled out of sight.
  const attended = (card) => card.onScreen || (card.listener.player && card.root.checkVisibility());
  const shown = () => [...cards.values()].flatMap((each) => [...each.values()]).filter(attended);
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
    for (const card of shown()) card.show(card.end, live.get(card.end.id));
    if (states() !== before) changed();
  }
  repeat(async () => {
    const wanted = new Set(shown().map((card) => card.end.node_id).filter(ours));
    for (const nodeId of known.keys()) if (!wanted.has(nodeId) && known.get(nodeId).length) remember(nodeId, []);
    for (const nodeId of wanted) if (!asking.has(nodeId)) ask(nodeId);
  }, 250);
  watchCards(() => shown().map((card) => [card, Boolean(card.root.closest("#pair"))]));
  startPreviews();
}
