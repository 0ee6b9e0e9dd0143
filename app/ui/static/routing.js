// The routing view: receivers down the side, senders along the top.

import { live, showCards } from "./cards.js";
import { byId, count, matching, searchWords } from "./common.js";
import { Grid } from "./grid.js";
import { crossing } from "./hosts.js";
import { busy, cancel, change } from "./takes.js";

const WALL = 12; // cards at most
const presets = new Map(); // sender id by receiver id
let model = { nodes: [], senders: [], receivers: [] };

const grid = new Grid(byId("matrix"), {
  corner: ["Receivers ↓", "Senders →"],
  share: [0.6, 1],
  cell: (row, column) => {
    const { kind, reason, far } = judge(column.end, row.end);
    const trouble = kind === "on" && (row.end.alert || far?.trouble || (live.get(row.key)?.state ?? "receiving") !== "receiving");
    const due = row.end.pending?.active ? row.end.pending.sender_id === column.key : false, leaving = kind === "on" && row.end.pending && !due;
    return {
      kind: `${presets.get(row.key) === column.key ? "preset" : due ? "pending" : leaving ? "leaving" : trouble ? "on trouble" : kind}${far ? " far" : ""}`,
      text: `${column.end.name} → ${row.end.name}: ${reason}${due ? "; a take is pending" : leaving ? "; a change is pending" : trouble ? "; in trouble" : ""}`,
    };
  },
  moved: drawCrosspoint,
  click: (clicks) => clicks === 2 && byId("take").click(),
});

function judge(sender, receiver) {
  const apart = sender.domains && receiver.domains && !sender.domains.some((id) => receiver.domains.includes(id));
  const far = apart || receiver.sender_id === sender.id ? crossing(sender, receiver) : null;
  const { kind, reason } = judgeEnds(sender, receiver, apart && !far);
  return far && kind !== "never" ? { kind, reason: `${reason}; ${far.text}`, far } : { kind, reason };
}

function judgeEnds(sender, receiver, apart) {
  if (receiver.sender_id === sender.id) return { kind: "on", reason: "connected" };
  const mismatch = model.mismatches[model.classes[sender.id]][model.classes[receiver.id]];
  if (mismatch && !mismatch[1]) return { kind: "never", reason: mismatch[0] };
  if (!receiver.is05) return { kind: "never", reason: "the receiver has no IS-05 API" };
  if (apart) return { kind: "apart", reason: "they share no MXL domain, and no pair of bridges joins them" };
  if (mismatch) return { kind: "differs", reason: mismatch[0] + (sender.is11 ? "" : " (the sender has no IS-11 to negotiate with)") };
  return { kind: "fits", reason: sender.active ? "fits" : "fits; the sender will be enabled" };
}

// A search that finds nothing on one side leaves that side whole, so there is still something to route to.
function lines(ends, words, otherSideFound) {
  const nodes = [...model.nodes, { id: null, label: "No node" }];
  const found = ends.filter(matching(words)), grouped = new Map(nodes.map((node) => [node.id, []]));
  for (const end of found.length || !otherSideFound ? found : ends) grouped.get(end.node_id)?.push(end);
  return nodes.filter((node) => grouped.get(node.id).length).flatMap((node) => [
    { key: node.id ?? "", label: node.label, group: true },
    ...grouped.get(node.id).map((end) => ({
      key: end.id, label: end.label, note: [!end.function && end.group?.name, !end.transport.startsWith("mxl") && end.transport, end.summary, !end.is05 && "no IS-05"].filter(Boolean).join(" · "), end,
      lamp: `${end.format}${end.active ? " active" : ""}${end.alert ? " alert" : ""}`,
    })),
  ]);
}

export function drawRouting(latest = model) {
  model = latest;
  if (byId("routing").hidden) return;
  const words = searchWords(), format = byId("format").value;
  const [senders, receivers] = [model.senders, model.receivers].map((ends) => ends.filter((end) => !format || end.format === format));
  const rows = lines(receivers, words, senders.some(matching(words))), columns = lines(senders, words, receivers.some(matching(words)));
  const present = new Set([...model.senders, ...model.receivers].map((end) => end.id));
  for (const pair of presets) if (!pair.every((id) => present.has(id))) presets.delete(pair[0]);
  const shown = (list) => list.filter((line) => !line.group).length;
  byId("counts").textContent = `${shown(columns)} of ${model.senders.length} senders, ${shown(rows)} of ${model.receivers.length} receivers`;
  grid.set(rows, columns, words.length || format ? "Nothing matches." : "There are no senders and receivers to route yet.");
  drawWall();
}

function drawWall() {
  const connected = grid.inView().filter((row) => row.end?.active).slice(0, WALL);
  showCards(byId("wall"), connected.map((row) => ["receiver", row.end]));
}

function drawCrosspoint() {
  const sender = grid.column?.end, receiver = grid.row?.end;
  const { kind, reason } = sender && receiver ? judge(sender, receiver) : {};
  const groups = kind && withGroups(sender, receiver) ? `. With their groups, ${sender.group.name} → ${receiver.group.name}` : "";
  byId("verdict").textContent = kind ? `${sender.name} → ${receiver.name}: ${reason}${groups}` : "Pick a crosspoint with the mouse or the arrow keys.";
  byId("verdict").className = { on: "good", differs: "warn", apart: "bad", fits: "" }[kind] ?? "dim";
  byId("take").disabled = busy || !["fits", "on"].includes(kind);
  byId("preset").disabled = kind !== "fits";
  byId("disconnect").disabled = busy || !receiver?.active || !receiver.is05;
  byId("cancel").disabled = busy || !receiver?.is05;
  Object.assign(byId("negotiate"), { hidden: kind !== "differs" || !sender.is11, disabled: busy });
  Object.assign(byId("replica"), { hidden: kind !== "apart", disabled: busy });
  Object.assign(byId("salvo"), { hidden: !presets.size, disabled: busy, textContent: `Take ${count(presets.size, "preset")} (T)` });
  if (!byId("routing").hidden) showCards(byId("pair"), [["sender", sender], ["receiver", receiver]].filter(([, end]) => end));
}

async function act(path, body, done) {
  const outcome = await change(path, { ...body, group: byId("groups").checked }, done);
  for (const each of outcome?.results ?? []) if (!each.error) presets.delete(each.id);
  drawRouting();
}

const withGroups = (sender, receiver) => byId("groups").checked && sender.group && receiver.group;

function take(options) {
  const sender = grid.column.end, receiver = grid.row.end;
  const source = withGroups(sender, receiver) ? `the group ${sender.group.name}` : sender.name;
  act("connect", { routes: [{ sender: sender.id, receiver: receiver.id }], ...options }, `takes ${source}`);
}

byId("take").onclick = () => take({});
byId("negotiate").onclick = () => take({ negotiate: true });
byId("replica").onclick = () => take({ replicated: true });
byId("disconnect").onclick = () => act("disconnect", { receivers: [grid.row.key] }, "disconnects");
byId("cancel").onclick = () => cancel([grid.row.key], byId("groups").checked);
byId("salvo").onclick = () => act("connect", { routes: [...presets].map(([receiver, sender]) => ({ sender, receiver })) }, "switches");
byId("preset").onclick = () => {
  if (presets.get(grid.row.key) === grid.column.key) presets.delete(grid.row.key);
  else presets.set(grid.row.key, grid.column.key);
  drawRouting();
};
byId("format").onchange = byId("groups").onchange = () => drawRouting();
byId("matrix").addEventListener("scrollend", drawWall);
byId("matrix").addEventListener("keydown", (event) => event.key === "Escape" && (presets.clear(), drawRouting()));
new ResizeObserver(drawWall).observe(byId("routing"));
