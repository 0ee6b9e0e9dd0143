// A crosspoint grid that draws only what is in view, so that its size does not matter.
// A row or column is {key, label, note, lamp, group}; one with `group` set is a heading.

import { element } from "./common.js";

const SMALLEST = 24, FINGER = 32, LARGEST = 56; // cells, in pixels
const PHONE = 600;
const MOVES = {
  ArrowUp: [-1, 0], ArrowDown: [1, 0], ArrowLeft: [0, -1], ArrowRight: [0, 1],
  PageUp: [-20, 0], PageDown: [20, 0], Home: [0, -Infinity], End: [0, Infinity],
};

export class Grid {
  // `cell(row, column)` gives {kind, text}. `click` is called with the number of clicks.
  // `share` is how much of its view's width and height it may grow to.
  constructor(root, { corner, share, cell, moved, click }) {
    Object.assign(this, { root, corner, share, cell, moved, rows: [], columns: [], row: null, column: null, empty: "" });
    this.sheet = root.appendChild(element("div"));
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
    const { root, sheet, size, left, top } = this, width = `${left + this.columns.length * size}px`;
    Object.assign(sheet.style, { width, height: `${top + this.rows.length * size}px` });
    root.style.setProperty("--cell", `${size}px`);
    Object.assign(root, { ariaRowCount: this.rows.length + 1, ariaColCount: this.columns.length + 1 });
    root.removeAttribute("aria-activedescendant");
    const columns = this.visible(this.columns, root.scrollLeft, root.clientWidth - left);
    const across = (make) => columns.map(([x, column]) => {
      const made = make(column);
      made.style.left = `${left + x * size}px`;
      if (made.role) made.ariaColIndex = x + 2;
      return made;
    });
    const corner = element("div", "corner", ...this.corner.map((text) => element("span", "", text)));
    corner.role = "columnheader";
    corner.style.width = `${left}px`;
    const head = element("div", "head", corner, ...across((column) => heading("colhead", column, this.column)));
    if (!this.rows.length || !this.columns.length) corner.append(element("p", "empty", this.empty));
    head.role = "row";
    head.style.height = `${top}px`;
    const rows = this.visible(this.rows, root.scrollTop, root.clientHeight - top).map(([y, row]) => {
      const header = heading("rowhead", row, this.row);
      header.style.width = `${left}px`;
      const line = element("div", "row", header, ...across((column) => this.drawCell(row, column)));
      Object.assign(line, { role: "row", ariaRowIndex: y + 2 });
      Object.assign(line.style, { top: `${top + y * size}px`, width });
      return line;
    });
    this.drawnAt = this.position();
    sheet.replaceChildren(head, ...rows);
  }

  drawCell(row, column) {
    if (row.group || column.group) return element("div", "cell band");
    const { kind, text } = this.cell(row, column), made = element("div", `cell ${kind}`);
    Object.assign(made, { role: "gridcell", title: text, ariaLabel: text });
    Object.assign(made.dataset, { row: row.key, column: column.key });
    if (row === this.row || column === this.column) made.classList.add("cross");
    if (row === this.row && column === this.column) {
      made.classList.add("selected");
      made.id = `${this.root.id}-selected`;
      this.root.setAttribute("aria-activedescendant", made.id);
    }
    return made;
  }
}

function step(lines, from, distance) {
  const choices = lines.filter((each) => !each.group);
  return choices[from ? Math.max(0, Math.min(choices.length - 1, choices.indexOf(from) + distance)) : 0];
}

function heading(kind, line, selected) {
  const made = element("div", `${kind}${line.group ? " group" : ""}${line === selected ? " cross" : ""}`);
  if (line.lamp) made.append(element("i", `lamp ${line.lamp}`));
  made.append(element("b", "", line.label), element("small", "", line.note ?? ""));
  return Object.assign(made, { role: kind === "rowhead" ? "rowheader" : "columnheader", title: `${line.label} ${line.note ?? ""}` });
}
