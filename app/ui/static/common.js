// What every part of the page uses. Text only ever enters the page as text nodes.

export const byId = (id) => document.getElementById(id);

export function element(tag, className = "", ...children) {
  const made = document.createElement(tag);
  made.className = className;
  made.append(...children);
  return made;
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
