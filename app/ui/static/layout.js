// Places a chain of boxes in columns, so that signals run from left to right.
// A wire that passes a column has a lane in it, and so never runs behind a box.

export const HEAD = 28, ROW = 24;
const SPACE = 16, LANE = 2, SWEEPS = 3;

// Gives {columns, height, places, routes}. A place is {column, y}, by box. A route is {wire, loop, start, lanes, end}.
export function layOut(boxes) {
  const within = new Set(boxes), wires = boxes.flatMap((box) => box.out).filter((wire) => within.has(wire.to));
  const depth = depths(boxes, within), columns = Array.from({ length: Math.max(...depth.values()) + 1 }, () => []);
  function place(column, height) {
    columns[column].push({ column, height, y: 0, left: [], right: [] });
    return columns[column].at(-1);
  }
  const places = new Map(boxes.map((box) => [box, place(depth.get(box), HEAD + ROW * (box.inputs.length + box.outputs.length) + 4)]));
  const shared = new Map(); // the wires from one sender share their lanes
  const routes = wires.map((wire) => {
    const from = places.get(wire.from), to = places.get(wire.to), loop = to.column <= from.column, lanes = [];
    for (let column = loop ? from.column : from.column + 1; loop ? column >= to.column : column < to.column; column += loop ? -1 : 1) {
      const key = `${wire.sender.id} ${column}`;
      if (!shared.has(key)) shared.set(key, { place: place(column, LANE), offset: 0 });
      lanes.push(shared.get(key));
    }
    const start = pin(from, wire.from.inputs.length + wire.from.outputs.indexOf(wire.sender)), end = pin(to, wire.to.inputs.indexOf(wire.receiver));
    if (!loop) {
      [start, ...lanes].forEach((left, step) => {
        const right = lanes[step] ?? end;
        left.place.right.push([left, right]);
        right.place.left.push([right, left]);
      });
    }
    return { wire, loop, start, lanes, end };
  });
  for (const column of columns) settle(column, "left");
  for (let sweep = 0; sweep < SWEEPS; sweep++) {
    for (const column of columns.toReversed()) settle(column, "right");
    for (const column of columns) settle(column, "left");
  }
  const all = columns.flat(), top = Math.min(...all.map((each) => each.y));
  for (const each of all) each.y = Math.round(each.y - top);
  return { columns: columns.length, height: Math.max(...all.map((each) => each.y + each.height)), places, routes };
}

const pin = (place, row) => ({ place, offset: HEAD + ROW * (row + 0.5) });
const mean = (values) => values.reduce((sum, value) => sum + value) / values.length;

// Each box's column is after those of its feeders, apart from any that close a loop.
function depths(boxes, within) {
  const seen = new Set(), order = [];
  function visit(box) {
    if (seen.has(box) || !within.has(box)) return;
    seen.add(box);
    for (const wire of box.out) visit(wire.to);
    order.unshift(box);
  }
  for (const box of [...boxes.filter((each) => !each.in.length), ...boxes]) visit(box);
  const depth = new Map();
  for (const box of order) depth.set(box, Math.max(-1, ...box.in.map((wire) => depth.get(wire.from) ?? -1)) + 1);
  return depth;
}

// Moves each place level with what it is wired to on that side, as nearly as its neighbours allow. A loop's lanes go last.
function settle(column, side) {
  const wanted = new Map(column.map((place) => [
    place, place[side].length ? mean(place[side].map(([own, other]) => other.place.y + other.offset - own.offset)) : place.y,
  ]));
  const isLoop = (place) => place.height === LANE && !place.left.length, middle = (place) => wanted.get(place) + place.height / 2;
  column.sort((one, other) => isLoop(one) - isLoop(other) || middle(one) - middle(other));
  let next = -Infinity;
  for (const place of column) {
    place.y = isLoop(place) ? next : Math.max(next, wanted.get(place));
    next = place.y + place.height + SPACE;
  }
  const pushed = mean(column.filter((place) => !isLoop(place)).map((place) => place.y - wanted.get(place)));
  for (const place of column) place.y -= pushed;
}
