// The control of one parameter, made from its JSON schema.

import { element } from "./common.js";

const STEPS = 100; // a slider of floats has at least this many
const MOST_CHOICES = 16; // whole numbers of a wider range get a slider

const input = (type, more) => Object.assign(element("input"), { type }, more);

// A value in words.
export function plain(value) {
  if (Array.isArray(value)) return value.map(plain).join(", ");
  if (typeof value === "boolean") return value ? "on" : "off";
  return String(typeof value === "number" && !Number.isInteger(value) ? +value.toPrecision(7) : value ?? "none");
}

// The range that a slider can cover, if the schema has both ends.
function range(schema) {
  const low = schema.minimum ?? schema.exclusiveMinimum, high = schema.maximum ?? schema.exclusiveMaximum;
  if (!(high > low)) return null;
  const step = schema.multipleOf ?? (schema.type === "integer" ? 1 : 10 ** Math.floor(Math.log10((high - low) / STEPS)));
  const steps = (value) => +(value / step).toPrecision(12), value = (count) => +(count * step).toPrecision(12);
  return {
    step,
    min: value("minimum" in schema ? Math.ceil(steps(low)) : Math.floor(steps(low)) + 1),
    max: value("maximum" in schema ? Math.floor(steps(high)) : Math.ceil(steps(high)) - 1),
  };
}

// Each field has its element, and ways to read and to show a value.
function fieldsFor(schema) {
  const numeric = ["number", "integer"].includes(schema.type), span = numeric && range(schema);
  const few = schema.type === "integer" && span && (span.max - span.min) / span.step < MOST_CHOICES;
  const choices = schema.enum ?? (few && Array.from({ length: (span.max - span.min) / span.step + 1 }, (_, n) => span.min + n * span.step));
  if (choices) {
    const root = element("select", "", ...choices.map((each) => element("option", "", plain(each))));
    return [{ root, read: () => choices[root.selectedIndex], show: (value) => (root.selectedIndex = choices.indexOf(value)) }];
  }
  if (schema.type === "boolean") {
    const root = input("checkbox", { role: "switch" });
    return [{ root, read: () => root.checked, show: (value) => (root.checked = value) }];
  }
  // An empty number is sent as null, so that the node says what is wrong with it.
  const field = (root) => ({ root, read: () => (numeric ? root.valueAsNumber : root.value), show: (value) => (root.value = value) });
  if (!numeric) return [field(input("text"))];
  const box = field(input("number", { step: schema.type === "integer" ? 1 : "any" }));
  return span ? [field(input("range", span)), box] : [box];
}

export class Control {
  // `send(value, finished)` is called as a slider moves too. It returns a promise if it sends the change.
  constructor(name, schema, send) {
    this.fields = fieldsFor(schema);
    this.root = element("div", "control", element("span", "", name), ...this.fields.map((field) => field.root));
    if (schema.description) this.root.append(element("small", "dim", schema.description));
    this.held = false; // by a pointer, or by typing that has not been entered
    this.sending = 0;
    for (const field of this.fields) {
      const { root } = field, slider = root.type === "range", typed = ["text", "number"].includes(root.type);
      root.ariaLabel = name;
      const change = async (finished) => {
        for (const other of this.fields) if (other !== field) other.show(field.read());
        const sent = send(field.read(), finished);
        if (!sent) return;
        this.sending++;
        await sent;
        this.sending--;
        this.draw();
      };
      root.onchange = () => {
        if (typed) this.held = false;
        change(true);
      };
      if (slider) {
        root.oninput = () => change(false);
        root.onpointerdown = () => (this.held = true);
        // Its `change` event comes after these, and must find the value that the user left.
        root.onpointerup = root.onpointercancel = () => setTimeout(() => this.release());
      }
      if (typed) {
        root.oninput = () => (this.held = true);
        root.addEventListener("keydown", (event) => event.key === "Escape" && this.release());
        root.onblur = () => this.release();
      }
    }
  }

  release() {
    this.held = false;
    this.draw();
  }

  // The node's value. It is shown once the user has let go.
  follow(value) {
    this.value = value;
    this.draw();
  }

  draw() {
    if (this.held || this.sending) return;
    for (const field of this.fields) if (field.read() !== this.value) field.show(this.value);
  }
}
