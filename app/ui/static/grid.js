// A crosspoint grid that draws only what is in view, so that its size does not matter.
// A row or column is {key, label, note, lamp, group}; one with `group` set is a heading.

import { element } from "./common.js";

const CELL = 24, LEFT = 290, TOP = 176;
const MOVES = {
  ArrowUp: [-1, 0], ArrowDown: [1, 0], ArrowLeft: [0, -1], ArrowRight: [0, 1],
  PageUp: [-20, 0], PageDown: [20, 0], Home: [0, -Infinity], End: [0, Infinity],
};

export class Grid {
  // `cell(row, column)` gives {kind, text}. `click` is called with the number of clicks.
  constructor(root, { corner, cell, moved, click }) {
    Object.assign(this, { root, corner, cell, moved, rows: [], columns: [], row: null, column: null, empty: "" });
    this.sheet = root.appendChild(element("div"));
    root.addEventListener("scroll", () => this.drawSoon());
    new ResizeObserver(() => this.drawSoon()).observe(root);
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
      this.select(step(this.rows, this.row, down), step(this.columns, this.column, right));
      this.reveal();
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

  reveal() {
    const { root } = this, y = this.rows.indexOf(this.row) * CELL, x = this.columns.indexOf(this.column) * CELL;
    root.scrollTop = Math.min(y - CELL, Math.max(root.scrollTop, y + CELL + TOP - root.clientHeight));
    root.scrollLeft = Math.min(x - CELL, Math.max(root.scrollLeft, x + CELL + LEFT - root.clientWidth));
    this.draw();
  }

  inView() {
    return visible(this.rows, this.root.scrollTop, this.root.clientHeight - TOP).map(([, row]) => row);
  }

  drawSoon() {
    this.frame ??= requestAnimationFrame(() => { this.frame = null; this.draw(); });
  }

  draw() {
    const { root, sheet } = this, width = `${LEFT + this.columns.length * CELL}px`;
    Object.assign(sheet.style, { width, height: `${TOP + this.rows.length * CELL}px` });
    Object.assign(root, { ariaRowCount: this.rows.length + 1, ariaColCount: this.columns.length + 1 });
    root.removeAttribute("aria-activedescendant");
    const columns = visible(this.columns, root.scrollLeft, root.clientWidth - LEFT);
    const corner = element("div", "corner", ...this.corner.map((text) => element("span", "", text)));
    corner.style.width = `${LEFT}px`;
    const head = element("div", "head", corner, ...columns.map(([x, column]) => place(heading("colhead", column, this.column), x)));
    head.role = "row";
    head.style.height = `${TOP}px`;
    const rows = visible(this.rows, root.scrollTop, root.clientHeight - TOP).map(([y, row]) => {
      const header = heading("rowhead", row, this.row);
      header.style.width = `${LEFT}px`;
      const line = element("div", "row", header, ...columns.map(([x, column]) => place(this.drawCell(row, column), x)));
      Object.assign(line, { role: "row", ariaRowIndex: y + 2 });
      Object.assign(line.style, { top: `${TOP + y * CELL}px`, height: `${CELL}px`, width });
      return line;
    });
    sheet.replaceChildren(head, ...rows, ...(this.rows.length && this.columns.length ? [] : [element("p", "empty", this.empty)]));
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

function visible(lines, offset, length) {
  const first = Math.max(0, Math.floor(offset / CELL) - 2);
  return lines.slice(first, Math.ceil((offset + length) / CELL) + 2).map((line, place) => [first + place, line]);
}

function step(lines, from, distance) {
  const choices = lines.filter((each) => !each.group);
  return choices[from ? Math.max(0, Math.min(choices.length - 1, choices.indexOf(from) + distance)) : 0];
}

function place(made, x) {
  Object.assign(made.style, { left: `${LEFT + x * CELL}px`, width: `${CELL}px` });
  return made;
}

function heading(kind, line, selected) {
  const made = element("div", `${kind}${line.group ? " group" : ""}${line === selected ? " cross" : ""}`);
  if (line.lamp) made.append(element("i", `lamp ${line.lamp}`));
  made.append(element("b", "", line.label), element("small", "", line.note ?? ""));
  return Object.assign(made, { role: kind === "rowhead" ? "rowheader" : "columnheader", title: `${line.label} ${line.note ?? ""}` });
}
