// Keeping elements from one drawing to the next, since a browser takes far longer to lay out new ones.

const written = new WeakMap(); // by element, the attributes that it was last given

// Gives an element just these attributes, and touches only those that differ.
export function update(made, attributes) {
  const before = written.get(made) ?? {};
  for (const name in before) if (!(name in attributes)) made.removeAttribute(name);
  for (const name in attributes) if (attributes[name] !== before[name]) made.setAttribute(name, attributes[name]);
  written.set(made, attributes);
}

// The parts that show a run of indices, in order, at the end of `root`. `make()` gives a part, which has a `root`.
export class Run {
  constructor(root, make) {
    Object.assign(this, { root, make, parts: [], first: 0 });
  }

  // `items` is a list of [index, item]. A part stays with its index. If no index stays, the parts are used again.
  show(items, draw) {
    const { root, parts } = this, first = items[0]?.[0] ?? 0, shift = first - this.first;
    if (Math.abs(shift) < parts.length) {
      const added = Array.from({ length: -shift }, this.make);
      parts[0].root.before(...added.map((part) => part.root));
      for (const part of parts.splice(0, shift, ...added)) part.root.remove();
    }
    for (const part of parts.splice(items.length)) part.root.remove();
    while (parts.length < items.length) root.append(parts[parts.push(this.make()) - 1].root);
    this.first = first;
    items.forEach(([index, item], place) => draw(parts[place], item, index));
  }
}
