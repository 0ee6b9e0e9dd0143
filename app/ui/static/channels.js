// The IS-08 view. Edits gather until they are applied, since a valid map may take several.

import { showCards } from "./cards.js";
import { byId, call, count, element, say } from "./common.js";
import { Grid } from "./grid.js";

const NOTHING = { inputs: {}, outputs: {}, map: {}, pending: {} };
const UNROUTED = { input: null, channel_index: null };
const MOST_INPUTS = 8; // that have cards
const edits = new Map(); // by row key: [output, channel, entry]
let model = { devices: [], senders: [], receivers: [] }, found = NOTHING, shownText = "";

const grid = new Grid(byId("map"), {
  corner: ["Outputs ↓", "Inputs →"],
  share: [0.98, 0.55],
  cell: (row, column) => {
    const is = (entry) => entry?.input === column.id && entry?.channel_index === column.channel;
    const active = is(found.map[row.id]?.[row.channel]), edit = edits.get(row.key)?.[2];
    const kind = !allowed(row, column) ? "never" : is(edit) ? "preset" : active ? (edit ? "leaving" : "on") : "fits";
    const words = { never: "not routable", preset: "to be routed", leaving: "to be removed", on: "routed", fits: "free" };
    return { kind, text: `${column.name ?? "silence"} → ${row.name}: ${words[kind]}` };
  },
  moved: () => {},
  click: toggle,
});

function allowed(row, column) {
  return found.outputs[row.id].caps?.routable_inputs?.includes(column.id) ?? true;
}

// An input that is routed in blocks brings its whole block, where the output has room.
function toggle() {
  const { row, column } = grid;
  if (!row || !column || !allowed(row, column)) return;
  const size = found.inputs[column.id]?.caps?.block_size ?? 1, within = (column.channel ?? 0) % size;
  const undo = JSON.stringify(edits.get(row.key)?.[2]) === JSON.stringify({ input: column.id, channel_index: column.channel });
  for (let offset = -within; offset < size - within; offset++) {
    const channel = row.channel + offset, key = `${row.id}:${channel}`, active = found.map[row.id]?.[channel];
    const entry = column.id ? { input: column.id, channel_index: column.channel + offset } : UNROUTED;
    if (undo || !active || (active.input === entry.input && active.channel_index === entry.channel_index)) edits.delete(key);
    else edits.set(key, [row.id, channel, entry]);
  }
  draw();
}

function lines(side) {
  return Object.entries(side).flatMap(([id, each]) => {
    const { block_size: size = 1, reordering = true } = each.caps ?? {};
    const note = [size > 1 && `blocks of ${size}`, !reordering && "fixed order"].filter(Boolean).join(", ");
    const name = each.properties?.name || id;
    return [
      { key: id, label: name, note, group: true },
      ...each.channels.map(({ label }, channel) => ({ key: `${id}:${channel}`, label, name: `${name} ${label}`, note: String(channel), id, channel })),
    ];
  });
}

function draw() {
  const silence = { key: ":", label: "Silence", id: null, channel: null }, pending = Object.keys(found.pending).length;
  grid.set(lines(found.outputs), [silence, ...lines(found.inputs)], "This device has no IS-08 outputs.");
  byId("apply").disabled = byId("revert").disabled = !edits.size;
  byId("map-note").textContent = [edits.size && `${edits.size} to apply`, pending && `${pending} scheduled`].filter(Boolean).join(", ");
  const sources = Object.values(found.outputs).map((each) => each.source_id);
  const parents = Object.values(found.inputs).map((each) => each.parent?.id);
  showCards(byId("outputs"), [
    ...model.senders.filter((end) => end.source_id && sources.includes(end.source_id)).map((end) => ["sender", end]),
    ...model.receivers.filter((end) => end.active && parents.includes(end.id)).slice(0, MOST_INPUTS).map((end) => ["receiver", end]),
  ]);
}

export async function refreshChannels() {
  const id = byId("device").value;
  const latest = id ? await call(`devices/${id}/map`).catch((error) => void say(error.message, "bad")) : NOTHING;
  if (!latest || id !== byId("device").value || JSON.stringify(latest) === shownText) return;
  [found, shownText] = [latest, JSON.stringify(latest)];
  draw();
}

export function drawChannels(latest) {
  model = latest;
  const choice = byId("device"), before = choice.value, devices = model.devices.filter((each) => each.is08);
  if (String(devices.map((each) => each.id + each.label)) !== String([...choice.options].map((each) => each.value + each.textContent))) {
    choice.replaceChildren(...devices.map((each) => Object.assign(element("option", "", each.label), { value: each.id })));
    if (devices.some((each) => each.id === before)) choice.value = before;
    else forget();
  }
  draw();
}

// Opens on a device that has something to map.
export async function openChannels() {
  await refreshChannels();
  for (const { value } of Object.keys(found.outputs).length ? [] : [...byId("device").options].slice(0, 16)) {
    if (Object.keys((await call(`devices/${value}/map`).catch(() => NOTHING)).outputs).length) {
      byId("device").value = value;
      return refreshChannels();
    }
  }
}

function forget() {
  edits.clear();
  [found, shownText] = [NOTHING, ""];
  draw();
}

byId("device").onchange = () => (forget(), refreshChannels());
byId("revert").onclick = () => (edits.clear(), draw());
byId("apply").onclick = async () => {
  const action = Object.create(null), changes = edits.size;
  for (const [output, channel, entry] of edits.values()) (action[output] ??= {})[channel] = entry;
  try {
    await call(`devices/${byId("device").value}/map`, { action });
    edits.clear();
    say(`${count(changes, "channel")} changed`, "good");
  } catch (error) {
    say(error.message, "bad");
  }
  await refreshChannels();
  draw();
  byId("map").focus();
};
byId("map").addEventListener("keydown", (event) => ["Enter", " "].includes(event.key) && (event.preventDefault(), toggle()));
