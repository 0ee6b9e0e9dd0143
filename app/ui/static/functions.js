// The Functions view.

import { byId, element } from "./common.js";

export function drawFunctions(model) {
  const names = new Set([...model.senders, ...model.receivers].map((end) => end.function).filter(Boolean));
  byId("functions").replaceChildren(element("p", "", [...names].join(", ")));
}
