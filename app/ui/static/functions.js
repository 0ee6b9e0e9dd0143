// The Functions view. Only the panels on screen are made, and asked about.

import { watchCards } from "./cards.js";
import { byId, call, element, gather, repeat } from "./common.js";
import { Panel } from "./panel.js";

const MOST_AT_ONCE = 64; // functions in one request
const HALF_A_DAY = 43_200_000; // ms

const field = (id, type, more) => Object.assign(element("input"), { id: `function-${id}`, type }, more);
const search = field("search", "search", { placeholder: "Search functions", ariaLabel: "Search functions", oninput: () => arrange() });
const delay = field("delay", "number", { min: 0, max: 86400, step: "any", placeholder: "0", oninput: () => (time.value = "") });
const time = field("time", "time", { step: 1, oninput: () => (delay.value = "") });
const ramp = field("ramp", "number", { min: 0, max: 86400, step: "any", placeholder: "0" });
const counts = element("span", "dim"), list = element("div", "panels");

const timing = {
  get isSet() {
    return Boolean(Number(delay.value) || time.value || Number(ramp.value));
  },
  // A delay is used once. A time stays, so that several changes can be made for the same grain.
  take() {
    const chosen = { delay: Number(delay.value), ramp_ms: Number(ramp.value) * 1000 };
    delay.value = "";
    if (!time.value) return chosen;
    const [hours, minutes, seconds = 0] = time.value.split(":").map(Number), at = new Date();
    at.setHours(hours, minutes, seconds, 0);
    if (at < Date.now() - HALF_A_DAY) at.setDate(at.getDate() + 1);
    return { ...chosen, utc: at / 1000 };
  },
};

let panels = new Map(), selected = null; // by node id and name
const panelOf = new WeakMap(), inView = new Set(), asking = new Set(); // by element; panels; node ids
const observer = new IntersectionObserver((entries) => {
  for (const { target, isIntersecting } of entries) inView[isIntersecting ? "add" : "delete"](panelOf.get(target));
  refresh();
}, { root: list });

function select(panel) {
  selected?.root.removeAttribute("aria-current");
  selected = panel;
  selected?.root.setAttribute("aria-current", "true");
}

function arrange() {
  const words = search.value.toLowerCase().split(/\s+/);
  const wanted = [...panels.values()].filter((panel) => words.every((word) => panel.title.textContent.toLowerCase().includes(word)));
  const roots = new Set(wanted.map((panel) => panel.root));
  // Panels that stay are not moved, which would take a control from under the user's hand.
  for (const root of [...list.children]) if (!roots.has(root)) root.remove();
  let next = list.firstElementChild;
  for (const root of roots) {
    if (root === next) next = next.nextElementSibling;
    else list.insertBefore(root, next);
  }
  counts.textContent = `${wanted.length} of ${panels.size} functions`;
  if (!wanted.includes(selected)) select(wanted[0]);
}

export function drawFunctions(model) {
  const labels = new Map(model.nodes.filter((node) => node.status_href).map((node) => [node.id, node.label])), found = new Map();
  for (const kind of ["sender", "receiver"]) {
    for (const end of model[`${kind}s`].filter((each) => each.function && labels.has(each.node_id))) {
      const key = `${end.node_id}/${end.function}`;
      if (!found.has(key)) found.set(key, { end, title: `${labels.get(end.node_id)}/${end.function}`, ports: [] });
      found.get(key).ports.push([kind, end]);
    }
  }
  const before = panels, { compare } = new Intl.Collator(undefined, { numeric: true });
  panels = new Map();
  for (const [key, { end, title, ports }] of [...found].sort(([, a], [, b]) => compare(a.title, b.title))) {
    const panel = before.get(key) ?? new Panel(end.node_id, end.function, timing);
    panel.describe(title, ports);
    panels.set(key, panel);
    panelOf.set(panel.root, panel);
    observer.observe(panel.root);
  }
  for (const [key, panel] of before) {
    if (panels.has(key)) continue;
    observer.unobserve(panel.root);
    inView.delete(panel);
  }
  arrange();
}

async function ask(nodeId, wanted) {
  const edits = wanted.map((panel) => panel.edits), names = new URLSearchParams(wanted.map((panel) => ["name", panel.name]));
  asking.add(nodeId);
  try {
    const reports = await call(`nodes/${nodeId}/functions?${names}`);
    wanted.forEach((panel, place) => panel.edits === edits[place] && panel.draw(reports[panel.name]));
  } catch (error) {
    for (const panel of wanted) panel.drawSilence(error.message);
  }
  asking.delete(nodeId);
}

// A node that is slow to answer holds up no other.
async function refresh() {
  for (const [nodeId, wanted] of gather(inView, (panel) => panel.nodeId)) {
    if (!asking.has(nodeId)) ask(nodeId, wanted.slice(0, MOST_AT_ONCE));
  }
}

const labelled = (text, input, unit = "") => element("label", "", `${text} `, input, unit);
const tools = element("div", "timing", search, labelled("Delay", delay, " s"), labelled("or at", time), labelled("Ramp", ramp, " s"), counts);
byId("functions").append(tools, list);
list.addEventListener("focusin", (event) => select(panelOf.get(event.target.closest(".panel")) ?? selected));
watchCards(() => [...new Set([...inView, selected])].filter((panel) => panel?.card && panel.root.checkVisibility()).map((panel) => [panel.card, panel === selected]));
repeat(refresh, 300);
