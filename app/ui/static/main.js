// Keeps the page in step with the controller, and holds what the views share.

import { knowEnds, startCards } from "./cards.js";
import { drawChannels, openChannels, refreshChannels } from "./channels.js";
import { byId, element, gather, listed, repeat, showList } from "./common.js";
import { drawFlow } from "./flow.js";
import { drawFunctions } from "./functions.js";
import { followHosts } from "./hosts.js";
import { drawRouting } from "./routing.js";
import "./salvos.js";
import { drawPending, startTakes } from "./takes.js";

const MOST_ALERTS = 50;
// Each key presses a button, and so does nothing when that button is disabled or out of sight.
const ANYWHERE = { 1: "tab-routing", 2: "tab-channels", 3: "tab-functions", 4: "tab-flow", g: "groups", u: "undo" };
const IN_GRID = {
  matrix: { Enter: "take", " ": "preset", Delete: "disconnect", c: "cancel", n: "negotiate", t: "salvo" },
  map: { a: "apply", Escape: "revert" },
};
const BOXES = { "/": "search", d: "delay" }; // keys that go to a box
// What each view shows. The first part takes the focus.
const VIEWS = {
  routing: ["matrix", "routing", "search", "routing-tools", "crosspoint", "selected", "salvo-files", "routing-legend"],
  channels: ["map", "channels", "channel-tools"],
  functions: ["functions"],
  flow: ["drawing", "flow", "search", "flow-tools", "port", "selected", "flow-legend"],
};
let view, tag = null, ourNodes = new Set();

function showView(name) {
  view = name;
  for (const id of Object.values(VIEWS).flat()) byId(id).hidden = !VIEWS[name].includes(id);
  for (const each of Object.keys(VIEWS)) byId(`tab-${each}`).ariaPressed = each === name;
  redraw();
  byId(VIEWS[name][0]).focus({ preventScroll: true });
  if (name === "channels") openChannels();
}

// Each draws only if it is in view.
function redraw() {
  drawRouting();
  drawFlow();
}

function showLink(text, good) {
  Object.assign(byId("registry"), { textContent: text, className: `pill ${good ? "good" : "bad"}` });
  document.body.classList.toggle("stale", !good);
}

function nodeItem(node) {
  const item = element("li", "", element("span", "", node.label));
  if (node.status_href) { // the controller passes on only http and https addresses
    const href = node.status_href.replace(/\/api\/v1$/, "/docs");
    item.append(Object.assign(element("a", "", "/docs"), { href, target: "_blank", rel: "noreferrer" }));
  }
  return item;
}

async function refresh() {
  let model;
  try {
    const response = await fetch("api/v1/overview", { cache: "no-store", headers: tag ? { "If-None-Match": tag } : {} });
    if (response.status === 304) return;
    if (!response.ok) throw new Error(response.statusText);
    [model, tag] = [await response.json(), response.headers.get("ETag")];
  } catch {
    tag = null;
    return showLink("The controller does not answer", false);
  }
  showLink(model.live ? `Registry ${model.registry}` : model.problem || "Looking for a registry", model.live);
  ourNodes = new Set(model.nodes.filter((node) => node.status_href).map((node) => node.id));
  const ailing = gather([...model.senders, ...model.receivers].filter((end) => end.alert), (end) => end.alert);
  const alerts = [...ailing].map(([alert, ends]) => `${listed(ends.map((end) => end.name))}: ${alert.replace(/^\w+(?=:|$)/, (state) => state.replaceAll("_", " "))}`);
  alerts.push(...model.faults);
  if (alerts.length > MOST_ALERTS) alerts.splice(MOST_ALERTS, Infinity, `and ${alerts.length - MOST_ALERTS} more`);
  showList(byId("alerts"), alerts.map((text) => element("li", "bad", text)), "None");
  showList(byId("nodes"), model.nodes.map(nodeItem), "None");
  knowEnds(model);
  drawRouting(model);
  drawFlow(model);
  drawPending(model);
  drawChannels(model);
  drawFunctions(model);
}

document.addEventListener("keydown", (event) => {
  if (event.ctrlKey || event.metaKey || event.altKey || event.target.matches("input:not([type=checkbox]), select, textarea")) return;
  const key = event.key.length === 1 ? event.key.toLowerCase() : event.key;
  const button = byId(ANYWHERE[key] ?? IN_GRID[event.target.id]?.[key]);
  const box = byId(BOXES[key]);
  if (button || box) event.preventDefault();
  if (button?.offsetParent && !event.repeat) button.click();
  box?.focus();
  box?.select();
});
for (const name of Object.keys(VIEWS)) byId(`tab-${name}`).onclick = () => showView(name);
byId("search").oninput = redraw;
byId("search").addEventListener("keydown", (event) => ["Enter", "ArrowDown"].includes(event.key) && byId(VIEWS[view][0]).focus());
byId("delay").addEventListener("keydown", (event) => event.key === "Enter" && byId("matrix").focus());

showView("routing");
repeat(refresh, 300);
repeat(async () => byId("channels").hidden || refreshChannels(), 1000);
followHosts(redraw);
startTakes(redraw);
startCards((nodeId) => ourNodes.has(nodeId), () => drawRouting());
