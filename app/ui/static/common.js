// What every part of the page uses. Text only ever enters the page as text nodes.

const MOST_NAMED = 4;

export const byId = (id) => document.getElementById(id);

export function element(tag, className = "", ...children) {
  const made = document.createElement(tag);
  made.className = className;
  made.append(...children);
  return made;
}

export const count = (number, noun) => `${number} ${noun}${number === 1 ? "" : "s"}`;

// The first few, and how many more there are.
export function listed(texts) {
  const more = texts.length - MOST_NAMED;
  return (more > 1 ? [...texts.slice(0, MOST_NAMED), `and ${more} more`] : texts).join(", ");
}

// Lists of the items, by their keys.
export function gather(items, keyOf) {
  const lists = new Map();
  for (const item of items) (lists.get(keyOf(item)) ?? lists.set(keyOf(item), []).get(keyOf(item))).push(item);
  return lists;
}

export const searchWords = () => byId("search").value.toLowerCase().split(/\s+/).filter(Boolean);

// A test of whether a sender or receiver has all those words.
export function matching(words) {
  return (end) => words.every((word) => `${end.name} ${end.group?.name ?? ""} ${end.summary} ${end.transport}`.toLowerCase().includes(word) || end.id === word);
}

// A list that has not changed is left alone, so that focus stays where it is.
export function showList(list, items, none) {
  const next = element("ul", "", ...(items.length ? items : [element("li", "dim", none)]));
  if (next.innerHTML !== list.innerHTML) list.replaceChildren(...next.children);
}

export function say(text, tone = "") {
  byId("message").className = tone;
  byId("message").textContent = text && `${new Date().toLocaleTimeString([], { hour12: false })}  ${text}`;
}

export async function call(path, body) {
  const options = body && { method: "POST", headers: { "Content-Type": "application/json" }, body: JSON.stringify(body) };
  const response = await fetch(`api/v1/${path}`, options);
  const answer = await response.json();
  if (!response.ok) throw new Error(answer.error);
  return answer;
}

// Runs `work` again `pause` ms after each time that it ends, so that requests never pile up.
export async function repeat(work, pause) {
  for (;;) {
    if (!document.hidden) await work().catch((error) => console.warn(error));
    await new Promise((resolve) => setTimeout(resolve, pause));
  }
}
