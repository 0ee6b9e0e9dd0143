// The signal-flow view: a drawing of what feeds what, with its health.

import { showCards } from "./cards.js";
import { byId, count, element, matching, searchWords } from "./common.js";
import { buildGraph, chains, endsOf, trace } from "./graph.js";
import { crossing, hostOf } from "./hosts.js";
import { HEAD, layOut, ROW } from "./layout.js";

const MOST_PORTS = 400; // drawn at once
const WIDTH = 200, GAP = 64, MARGIN = 28, MOST_ZOOM = 1.6;
const root = byId("drawing"), sheet = root.appendChild(element("div"));
let model = { nodes: [], senders: [], receivers: [] }, selected = null;
let ports = new Map(), wires = []; // what is drawn: {end, box, kind, button} by id, and {wire, line}

const ailing = (box) => endsOf(box).some((end) => end.alert);

// If there is too much to draw, chains with trouble come first. Otherwise health moves nothing.
function choose(boxes) {
  const words = searchWords(), matches = matching(words), onlyTrouble = byId("trouble").checked;
  const found = boxes.filter((box) => endsOf(box).some(matches) && (!onlyTrouble || ailing(box)));
  const wanted = words.length || onlyTrouble ? [...trace(found)] : boxes;
  const all = wanted.flatMap(endsOf).length;
  const rank = (box) => all > MOST_PORTS && ailing(box) ? 0 : box.in.length + box.out.length ? 1 : 2;
  let room = MOST_PORTS;
  const parts = chains(wanted.toSorted((one, other) => rank(one) - rank(other)))
    .map((chain) => chain.filter((box) => room > 0 && (room -= endsOf(box).length, true)));
  const drawn = parts.flat().flatMap(endsOf).length;
  byId("flow-note").textContent = drawn < all ? `${drawn} of ${all} ports; search for the rest` : count(all, "port");
  return parts.filter((chain) => chain.length);
}

// Chains are set like words on a page, at the largest size at which all of them show.
function arrange(layouts) {
  for (let zoom = MOST_ZOOM; ; zoom = Math.max(1, zoom - 0.05)) {
    let x = 0, y = 0, width = 0, height = 0;
    for (const layout of layouts) {
      const own = layout.columns * (WIDTH + GAP) - GAP + 2 * MARGIN;
      if (x && (x + own) * zoom > root.offsetWidth - 16) [x, y] = [0, height];
      Object.assign(layout, { x: x + MARGIN, y: y + MARGIN });
      x += own;
      [width, height] = [Math.max(width, x), Math.max(height, layout.y + layout.height)];
    }
    height += MARGIN;
    if (zoom === 1 || (width * zoom <= root.offsetWidth && height * zoom <= root.offsetHeight)) return { zoom, width, height };
  }
}

export function drawFlow(latest = model) {
  model = latest;
  if (byId("flow").hidden) return;
  const layouts = choose(buildGraph(model)).map(layOut), { zoom, width, height } = arrange(layouts), focused = sheet.contains(document.activeElement);
  const canvas = shape("svg", { width, height, "aria-hidden": true });
  [ports, wires] = [new Map(), []];
  const boxes = layouts.flatMap((layout) => {
    const at = (place) => [layout.x + place.column * (WIDTH + GAP), layout.y + place.y];
    canvas.append(...layout.routes.map((route) => drawWire(route, at)));
    return [...layout.places].map(([box, place]) => [box, ...at(place)]).sort((one, other) => one[1] - other[1] || one[2] - other[2]);
  });
  Object.assign(sheet.style, boxes.length ? { zoom, width: `${width}px`, height: `${height}px` } : { zoom: 1, width: "", height: "" });
  sheet.replaceChildren(...(boxes.length ? [canvas, ...boxes.map((each) => drawBox(...each))] : [element("p", "dim", "There is nothing to draw.")]));
  select(selected);
  if (focused) (ports.get(selected)?.button ?? root).focus({ preventScroll: true });
}

function shape(tag, attributes, ...children) {
  const made = document.createElementNS("http://www.w3.org/2000/svg", tag);
  for (const [name, value] of Object.entries(attributes)) made.setAttribute(name, value);
  made.append(...children);
  return made;
}

function drawWire({ wire, loop, start, lanes, end }, at) {
  const { sender, receiver } = wire, far = crossing(sender, receiver);
  const point = ({ place, offset }, right) => [at(place)[0] + (right ? WIDTH : 0), at(place)[1] + offset];
  let [x, y] = point(start, true), path = `M${x} ${y}`;
  function curve([toX, toY], leaving, arriving) { // 1 is rightwards
    const bend = GAP * (leaving === arriving ? 0.5 : 0.45);
    path += `C${x + leaving * bend} ${y} ${toX - arriving * bend} ${toY} ${toX} ${toY}`;
    [x, y] = [toX, toY];
  }
  const along = loop ? -1 : 1;
  lanes.forEach((lane, step) => {
    curve(point(lane, loop), step ? along : 1, along);
    path += `H${x += along * WIDTH}`;
  });
  const notes = [loop && shape("text", { x: x + WIDTH / 2, y: y - 4 }, "← loop")];
  curve(point(end, false), along, 1);
  if (far) notes.push(shape("text", { x: x - 20, y: y - 5 }, "⇄"));
  const broken = receiver.alert || far?.trouble || !sender.active;
  const line = shape(
    "g", { class: `wire ${receiver.format}${broken ? " broken" : ""}${far ? " far" : ""}${loop ? " loop" : ""}` },
    shape("title", {}, `${sender.name} → ${receiver.name}${far ? `: ${far.text}` : ""}`),
    shape("path", { d: path }), shape("polygon", { points: `${x},${y} ${x - 8},${y - 4} ${x - 8},${y + 4}` }), ...notes.filter(Boolean),
  );
  wires.push({ wire, line });
  return line;
}

function drawBox(box, x, y) {
  const host = endsOf(box).map(hostOf).find(Boolean), where = [box.title && box.node, host && `on ${host.label}`].filter(Boolean).join(" ");
  const head = element("div", "", element("b", "", box.title || box.node), element("small", "", where));
  const made = element("div", `box ${box.kind}${ailing(box) ? " ailing" : ""}`, head);
  head.style.height = `${HEAD}px`;
  made.append(...box.inputs.map((end) => drawPort(end, box, "receiver")), ...box.outputs.map((end) => drawPort(end, box, "sender")));
  Object.assign(made.style, { left: `${x}px`, top: `${y}px`, width: `${WIDTH}px` });
  return Object.assign(made, { role: "group", ariaLabel: `${box.kind} ${box.title} ${where || box.node}`.trim() });
}

function condition(end) {
  if (end.alert) return ["bad", "▲ alert", end.alert];
  if (!end.active) return ["dim", "off", "off"];
  return end.health?.overall === "healthy" ? ["good", "✓", "healthy"] : ["dim", "on", "on"];
}

function drawPort(end, box, kind) {
  const [tone, mark, words] = condition(end), label = end.function ? end.label.replace(`${end.function}-`, "") : end.label;
  const button = element("button", `port ${kind}`, element("i", `lamp ${end.format}${end.active ? " active" : ""}`), element("span", "", label), element("small", tone, mark));
  const source = box.in.find((wire) => wire.receiver === end)?.sender, far = source && crossing(source, end);
  const route = kind === "sender" ? `feeds ${count(box.out.filter((wire) => wire.sender === end).length, "receiver")}`
    : source ? `takes ${source.name}${far ? `, which ${far.text}` : ""}` : `takes ${end.active ? "something that is not in the registry" : "nothing"}`;
  button.title = button.ariaLabel = `${end.name} ${route}: ${words}`;
  button.style.height = `${ROW}px`;
  button.onclick = () => select(end.id);
  ports.set(end.id, { end, box, kind, button });
  return button;
}

// The selected port's wires are drawn heavier, and its card is shown.
function select(id) {
  selected = id;
  const port = ports.get(id), stop = port ?? ports.values().next().value;
  for (const each of ports.values()) Object.assign(each.button, { tabIndex: each === stop ? 0 : -1, ariaCurrent: each === port });
  for (const { wire, line } of wires) line.classList.toggle("chosen", [wire.sender.id, wire.receiver.id].includes(id));
  byId("port-note").textContent = port?.button.title ?? "Pick a port with the mouse or the arrow keys.";
  byId("follow").disabled = !port;
  showCards(byId("pair"), port ? [[port.kind, port.end]] : []);
}

// Left and right follow the signal, along a wire or through a box. Up and down go through every port.
function neighbour(key) {
  const ids = [...ports.keys()], port = ports.get(selected);
  if (!port) return ids[0];
  const { end, box, kind } = port, drawn = (ends) => ends.find((each) => ports.has(each.id))?.id;
  if (key === "ArrowLeft") return drawn(kind === "sender" ? box.inputs : box.in.filter((wire) => wire.receiver === end).map((wire) => wire.sender));
  if (key === "ArrowRight") return drawn(kind === "receiver" ? box.outputs : box.out.filter((wire) => wire.sender === end).map((wire) => wire.receiver));
  return ids[ids.indexOf(selected) + (key === "ArrowDown" ? 1 : -1)];
}

root.addEventListener("keydown", (event) => {
  if (!event.key.startsWith("Arrow") || event.altKey || event.metaKey) return;
  event.preventDefault();
  select(neighbour(event.key) ?? selected);
  ports.get(selected)?.button.focus();
});
byId("follow").onclick = () => {
  byId("search").value = ports.get(selected).end.name;
  drawFlow();
  ports.get(selected).button.focus();
};
byId("trouble").onchange = () => drawFlow();
new ResizeObserver(() => drawFlow()).observe(byId("flow"));
