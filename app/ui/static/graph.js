// What feeds what, as boxes and wires. A box is {key, title, node, kind, inputs, outputs}, and a wire is
// {sender, receiver, from, to}, where the last two are boxes. Each box also has the wires that come `in` and go `out`.

import { gather } from "./common.js";

// A box is a function, a sender with the receivers that it is made from, one side of a group, or a lone port.
export function buildGraph(model) {
  const senders = new Map(model.senders.map((end) => [end.id, end])), nodes = new Map(model.nodes.map((node) => [node.id, node.label]));
  const fed = model.receivers.filter((end) => senders.has(end.sender_id)), joined = joinProcessing(model, senders, fed);
  const inUse = new Set(fed.map((end) => end.sender_id)), boxes = new Map(), boxOf = new Map();
  for (const [side, ends] of [["outputs", model.senders], ["inputs", model.receivers]]) {
    for (const end of ends.filter((each) => each.function || each.active || each.alert || inUse.has(each.id))) {
      const [key, kind, title] = end.function ? [`${end.node_id}/${end.function}`, "function", end.function]
        : joined.has(end.id) ? [joined.get(end.id), "", ""]
        : end.group ? [`${side}/${end.group.id}`, "group", end.group.name] : [end.id, "", ""];
      if (!boxes.has(key)) boxes.set(key, { key, kind, title, node: nodes.get(end.node_id) ?? "No node", inputs: [], outputs: [], in: [], out: [] });
      boxes.get(key)[side].push(end);
      boxOf.set(end.id, boxes.get(key));
    }
  }
  for (const receiver of fed.filter((end) => boxOf.has(end.id))) {
    const wire = { sender: senders.get(receiver.sender_id), receiver, from: boxOf.get(receiver.sender_id), to: boxOf.get(receiver.id) };
    wire.from.out.push(wire);
    wire.to.in.push(wire);
  }
  return [...boxes.values()];
}

// A Source's parents (IS-04) tell which of its node's receivers a sender is made from. Gives a shared key, by id.
function joinProcessing(model, senders, fed) {
  const taking = gather(fed.filter((end) => !end.function), (end) => `${end.node_id}/${senders.get(end.sender_id).source_id}`);
  const sets = new Map();
  for (const sender of model.senders.filter((end) => !end.function)) {
    const inputs = sender.parents.flatMap((id) => taking.get(`${sender.node_id}/${id}`) ?? []);
    const members = [...new Set([sender.id, ...inputs.flatMap((end) => sets.get(end.id) ?? end.id)])];
    if (inputs.length) for (const id of members) sets.set(id, members);
  }
  return new Map([...sets].map(([id, members]) => [id, members[0]]));
}

export const endsOf = (box) => [...box.inputs, ...box.outputs];
const feeders = (box) => box.in.map((wire) => wire.from), takers = (box) => box.out.map((wire) => wire.to);

// Those boxes and all that `next` leads to from them, nearest first.
function reach(starts, next) {
  const found = new Set(starts);
  for (const box of found) for (const other of next(box)) found.add(other);
  return found;
}

// Those boxes, with all that feeds them and all that they feed.
export const trace = (boxes) => new Set([...reach(boxes, feeders), ...reach(boxes, takers)]);

// The parts that have no wire between them, each nearest first from its first box.
export function chains(boxes) {
  const left = new Set(boxes), found = [];
  for (const box of left) {
    found.push([...reach([box], (each) => [...feeders(each), ...takers(each)].filter((other) => left.has(other)))]);
    for (const each of found.at(-1)) left.delete(each);
  }
  return found;
}
