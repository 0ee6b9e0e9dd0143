// A crosspoint grid that draws only what is in view, and changes only what differs, so that its size does not matter.
// A row or column is {key, label, note, lamp, group}; one with `group` set is a heading.

import { element } from "./common.js";
import { Run, update } from "./reuse.js";

const SMALLEST = 24, FINGER = 32, LARGEST = 56; // cells, in pixels
const PHONE = 600;
const MOVES = {
  ArrowUp: [-1, 0], ArrowDown: [1, 0], ArrowLeft: [0, -1], ArrowRight: [0, 1],
  PageUp: [-20, 0], PageDown: [20, 0], Home: [0, -Infinity], End: [0, Infinity],
};

const headings = new WeakMap(); // by element, what it shows

export class Grid {
  // `cell(row, column)` gives {kind, text}. `click` is called with the number of clicks.
  // `share` is how much of its view's width and height it may grow to.
  constructor(root, { corner, share, cell, moved, click }) {
    Object.assign(this, { root, share, cell, moved, rows: [], columns: [], row: null, column: null, empty: "" });
    this.head = new Line("head", "corner");
    this.head.header.append(...corner.map((text) => element("span", "", text)), (this.note = element("p", "empty")));
    this.head.header.role = "columnheader";
    this.body = new Run(element("div"), () => new Line("row", "rowhead"));
    this.sheet = root.appendChild(element("div", "", this.head.root, this.body.root));
    this.measure();
    root.addEventListener("scroll", () => this.drawnAt === this.position() || this.drawSoon());
    new ResizeObserver(() => this.drawSoon()).observe(root.parentElement);
    root.addEventListener("mousedown", (event) => {
      const { row, column } = event.target.dataset;
      if (event.button !== 0 || row === undefined) return;
      event.preventDefault();
      root.focus();
      this.select(this.rows.find((each) => each.key === row), this.columns.find((each) => each.key === column));
      click(event.detail);
    });
    root.addEventListener("keydown", (event) => {
      if (!MOVES[event.key] || event.altKey || event.metaKey) return;
      event.preventDefault();
      const [down, right] = MOVES[event.key];
      const row = step(this.rows, this.row, down), column = step(this.columns, this.column, right);
      this.reveal(row, column);
      this.select(row, column);
    });
  }

  // The selection keeps to its keys. If one is gone it is dropped, never moved to something else.
  set(rows, columns, empty) {
    Object.assign(this, { rows, columns, empty });
    const again = (lines, old) => lines.find((each) => each.key === old?.key);
    this.select(again(rows, this.row), again(columns, this.column));
  }

  select(row, column) {
    Object.assign(this, { row: row ?? null, column: column ?? null });
    this.draw();
    this.moved();
  }

  reveal(row, column) {
    const { root, size, left, top } = this, y = this.rows.indexOf(row) * size, x = this.columns.indexOf(column) * size;
    root.scrollTop = Math.min(y - size, Math.max(root.scrollTop, y + size + top - root.clientHeight));
    root.scrollLeft = Math.min(x - size, Math.max(root.scrollLeft, x + size + left - root.clientWidth));
  }

  // Cells grow while the grid fits in its share of the view. What it does not need is left to the cards.
  measure() {
    const { clientWidth: width, clientHeight: height } = this.root.parentElement, phone = innerWidth < PHONE;
    [this.left, this.top] = phone ? [136, 116] : [290, 176];
    const fitting = Math.min((width * this.share[0] - this.left) / (this.columns.length || 1), (height * this.share[1] - this.top) / (this.rows.length || 1));
    this.size = phone ? FINGER : Math.max(SMALLEST, Math.min(LARGEST, Math.floor(fitting)));
  }

  position() {
    return `${this.root.scrollLeft} ${this.root.scrollTop}`;
  }

  // Each of those lines that is in view, or nearly, with its index.
  visible(lines, offset, length) {
    const first = Math.max(0, Math.floor(offset / this.size) - 2);
    return lines.slice(first, Math.ceil((offset + length) / this.size) + 2).map((line, place) => [first + place, line]);
  }

  inView() {
    return this.visible(this.rows, this.root.scrollTop, this.root.clientHeight - this.top).map(([, row]) => row);
  }

  drawSoon() {
    this.frame ??= requestAnimationFrame(() => { this.frame = null; this.draw(); });
  }

  draw() {
    this.measure();
    const { root, size, left, top, head } = this;
    for (const [name, value] of Object.entries({ cell: size, left, top })) root.style.setProperty(`--${name}`, `${value}px`);
    Object.assign(this.sheet.style, { width: `${left + this.columns.length * size}px`, height: `${top + this.rows.length * size}px` });
    Object.assign(root, { ariaRowCount: this.rows.length + 1, ariaColCount: this.columns.length + 1 });
    root.removeAttribute("aria-activedescendant");
    Object.assign(this.note, { textContent: this.empty, hidden: this.rows.length && this.columns.length });
    const columns = this.visible(this.columns, root.scrollLeft, root.clientWidth - left);
    const rows = this.visible(this.rows, root.scrollTop, root.clientHeight - top);
    this.drawnAt = this.position();
    this.body.root.style.paddingTop = `${(rows[0]?.[0] ?? 0) * size}px`;
    const skip = (line) => (line.header.style.marginRight = `${(columns[0]?.[0] ?? 0) * size}px`);

    skip(head);
    head.cells.show(columns, ({ root: made }, column, x) => {
      drawHeading(made, "colhead", column, this.column);
      made.ariaColIndex = x + 2;
    });
    this.body.show(rows, (line, row, y) => {
      update(line.root, { "aria-rowindex": y + 2 });
      drawHeading(line.header, "rowhead", row, this.row);
      skip(line);
      line.cells.show(columns, ({ root: made }, column, x) => update(made, this.cellAttributes(row, column, x)));
    });
  }

  cellAttributes(row, column, x) {
    if (row.group || column.group) return { class: "cell band" };
    const { kind, text } = this.cell(row, column), selected = row === this.row && column === this.column;
    const marks = selected ? " cross selected" : row === this.row || column === this.column ? " cross" : "";
    if (selected) this.root.setAttribute("aria-activedescendant", `${this.root.id}-selected`);
    return {
      class: `cell ${kind}${marks}`, role: "gridcell", title: text, "aria-label": text, "aria-colindex": x + 2,
      "data-row": row.key, "data-column": column.key, ...(selected && { id: `${this.root.id}-selected` }),
    };
  }
}

// A row: its header, and its cells.
class Line {
  constructor(kind, headerKind) {
    this.header = element("div", headerKind);
    this.root = Object.assign(element("div", kind, this.header), { role: "row" });
    this.cells = new Run(this.root, () => ({ root: element("div") }));
  }
}

function step(lines, from, distance) {
  const choices = lines.filter((each) => !each.group);
  return choices[from ? Math.max(0, Math.min(choices.length - 1, choices.indexOf(from) + distance)) : 0];
}

function drawHeading(made, kind, line, selected) {
  const { label, note = "", lamp, group } = line, shown = JSON.stringify([label, note, lamp]);
  update(made, { class: `${kind}${group ? " group" : ""}${line === selected ? " cross" : ""}`, role: kind === "rowhead" ? "rowheader" : "columnheader", title: `${label} ${note}` });
  if (headings.get(made) === shown) return;
  headings.set(made, shown);
  made.replaceChildren(...(lamp ? [element("i", `lamp ${lamp}`)] : []), element("b", "", label), element("small", "", note));
}
