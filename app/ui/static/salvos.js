// Salvos as files. One that is loaded becomes a button, so that choosing a file never changes what is on air.

import { byId, call, count, element, listed, say } from "./common.js";
import { change } from "./takes.js";

const LARGEST = 1_000_000; // bytes
const loaded = new Map(); // buttons, by file name

async function save() {
  const salvo = await call("salvo"), href = URL.createObjectURL(new Blob([`${JSON.stringify(salvo, null, 2)}\n`], { type: "application/json" }));
  Object.assign(element("a"), { href, download: "salvo.json" }).click();
  URL.revokeObjectURL(href);
  say(`Saved ${count(Object.keys(salvo.routes).length, "route")}, and the parameters of ${count(Object.keys(salvo.parameters).length, "function")}`, "good");
}

// Some editors save UTF-16.
async function read(file) {
  if (file.size > LARGEST) throw new Error("it is over 1 MB, which is too large for a salvo");
  const bytes = new Uint8Array(await file.arrayBuffer());
  const text = new TextDecoder({ 0xff: "utf-16le", 0xfe: "utf-16be" }[bytes[0]] ?? "utf-8").decode(bytes);
  try {
    return JSON.parse(text);
  } catch (error) {
    throw new Error(`it is not JSON (${error.message})`);
  }
}

async function load(file) {
  const salvo = await read(file), { results } = await call("recall", { salvo, dry_run: true });
  const button = element("button", "armed", `Recall ${file.name}`);
  button.onclick = () => change("recall", { salvo }, `set by ${file.name}`);
  byId("salvos").replaceChildren(...loaded.set(file.name, button).values());
  say(`${file.name} would change ${listed(results.map((each) => each.error ? `${each.name} (${each.error})` : each.name)) || "nothing now"}`);
}

byId("save").onclick = () => save().catch((error) => say(error.message, "bad"));
byId("load").onclick = () => byId("salvo-file").click();
byId("salvo-file").onchange = async ({ target }) => {
  for (const file of [...target.files]) await load(file).catch((error) => say(`${file.name}: ${error.message}`, "bad"));
  target.value = "";
};
