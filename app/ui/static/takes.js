// Changes of route: making them, counting down those that are pending, and undoing them.

import { byId, call, count, element, gather, listed, repeat, say, showList } from "./common.js";

const MOST_PENDING = 20, MOST_UNDONE = 50;
const MOMENT = 1; // seconds: a take this near is left to happen
const history = []; // {words, undo, at, ids}, the latest last
let offset = null, changed = () => {};
export let busy = false;

// Times are TAI seconds by the controller's clock. The browser only measures how long ago it asked.
const seconds = (time) => time.split(":").reduce((whole, part) => Number(whole) + part / 1e9);
const until = (at) => at - offset - performance.now() / 1000;

async function setClock() {
  const asked = performance.now(), { now } = await call("time");
  offset = seconds(now) - (asked + performance.now()) / 2000;
}

// One change at a time. Gives what `work` gave, unless it failed.
async function alone(work) {
  if (busy) return;
  const pressed = document.activeElement;
  busy = true;
  redraw();
  const outcome = await work().catch((error) => say(error.message, "bad"));
  busy = false;
  redraw();
  if ([document.body, pressed].includes(document.activeElement)) document.querySelector("main > :not([hidden]) > [tabindex]")?.focus({ preventScroll: true });
  return outcome;
}

function report({ results, notes }, done) {
  const failed = results.filter((each) => each.error).sort((one, other) => (one.code === 424) - (other.code === 424));
  const made = results.filter((each) => !each.error).map((each) => each.name);
  const texts = [listed(failed.map((each) => `${each.name}: ${each.error}`)), made.length && `${listed(made)}: ${done}`, listed(notes)];
  say(texts.filter(Boolean).join(". ") || "Everything is already so", failed.length ? "bad" : "good");
}

// Posts a change, after the Delay if there is one, and gives its outcome. `done` is what to say of each receiver.
export const change = (path, body, done) => alone(async () => {
  const box = byId("delay"), delay = Number(box.value);
  if (box.validity.badInput || delay < 0 || delay > box.max) throw new Error(`Delay must be a number of seconds, from 0 to ${box.max}`);
  const outcome = await call(path, delay ? { ...body, delay } : body), made = outcome.results.filter((each) => !each.error);
  report(outcome, `${done}${delay ? ` in ${delay} s` : ""}`);
  if (made.length) box.value = 0;
  remember({ words: `${listed(made.map((each) => each.name))}: ${done}`, undo: outcome.undo, at: outcome.at && seconds(outcome.at), ids: made.map((each) => each.id) });
  return outcome;
});

const size = (part) => Object.keys(part ?? {}).length;

function remember(take) {
  if (size(take.undo.routes) + size(take.undo.parameters)) history.push(take);
  history.splice(0, history.length - MOST_UNDONE);
}

export const cancel = (receivers, group = false) => alone(() => callOff(receivers, group));

// What is called off needs no undoing.
async function callOff(receivers, group) {
  const outcome = await call("cancel", { receivers, group });
  report(outcome, "stays as it is");
  outcome.results.filter((each) => !each.error).forEach(({ id }) => forget(id));
}

function forget(gone) {
  for (const take of history.splice(0)) {
    if (take.at && until(take.at) > 0) take.ids = take.ids.filter((id) => id !== gone);
    if (take.ids.length) history.push(take);
  }
}

// A function's id is its node's, a slash, and its name.
async function callOffWhole({ ids, words }) {
  const receivers = ids.filter((id) => !id.includes("/"));
  for (const [node, name] of ids.filter((id) => id.includes("/")).map((id) => id.split("/"))) {
    await call(`nodes/${node}/functions/${encodeURIComponent(name)}/cancel`, {});
    forget(`${node}/${name}`);
  }
  if (receivers.length) await callOff(receivers, false);
  else say(`“${words}” is called off`, "good");
}

async function undo() {
  const take = history.at(-1);
  await setClock();
  const left = take.at ? until(take.at) : 0;
  if (left > MOMENT) return callOffWhole(take);
  if (take.at) await new Promise((resolve) => setTimeout(resolve, (left + 0.2) * 1000));
  history.pop(); // even if it fails, so that one which cannot be undone does not bar those before it
  report(await call("recall", { salvo: take.undo, every_route: true }), "back as it was");
}

function redraw() {
  Object.assign(byId("undo"), { disabled: busy || !history.length, title: history.length ? `Undo “${history.at(-1).words}”` : "" });
  changed();
}

// Receivers that change at one time are one take.
export function drawPending(model) {
  const names = new Map(model.senders.map((end) => [end.id, end.name]));
  const what = ({ name, pending }) => `${name} ${pending.active ? `takes ${names.get(pending.sender_id) ?? "a stream"}` : "disconnects"}`;
  const takes = [...gather(model.receivers.filter((end) => end.pending), (end) => end.pending.at)].sort(([one], [other]) => seconds(one) - seconds(other));
  const items = takes.slice(0, MOST_PENDING).map(([at, ends]) => {
    const text = listed(ends.map(what)), timer = Object.assign(element("b"), { role: "timer" }), button = element("button", "", "Cancel");
    timer.dataset.at = at;
    Object.assign(button, { ariaLabel: `Cancel: ${text}`, onclick: () => cancel(ends.map((end) => end.id)) });
    return element("li", "", tick(timer), element("span", "", text), button);
  });
  if (takes.length > MOST_PENDING) items.push(element("li", "dim", `and ${count(takes.length - MOST_PENDING, "later take")}`));
  tickAll();
  showList(byId("pending"), items, "None");
  byId("pending").parentElement.hidden = !takes.length;
}

function tick(timer) {
  const left = Math.ceil(until(seconds(timer.dataset.at))), two = (number) => String(Math.floor(number)).padStart(2, "0");
  const clock = `${left >= 3600 ? `${Math.floor(left / 3600)}:` : ""}${two(left / 60 % 60)}:${two(left % 60)}`;
  timer.textContent = offset === null ? "" : left > 0 ? clock : "now";
  return timer;
}

const tickAll = () => byId("pending").querySelectorAll("[data-at]").forEach(tick);

// `onChange` is called when a change begins and when it ends.
export function startTakes(onChange) {
  changed = onChange;
  byId("undo").onclick = () => alone(undo);
  repeat(async () => tickAll(), 200);
  repeat(async () => (offset === null || !byId("pending").parentElement.hidden) && setClock(), 2000);
}
