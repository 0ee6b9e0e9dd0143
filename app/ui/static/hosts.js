// What crosses between hosts: the bridges, their replicas, and the bandwidth of each.

import { byId, call, element, repeat } from "./common.js";

const WELL = ["flowing", "idle", "starting"];
let byDomain = new Map(), byReceiver = new Map();

const rate = (mbps) => mbps >= 1000 ? `${(mbps / 1000).toFixed(2)} Gbit/s` : `${Number(mbps.toPrecision(3))} Mbit/s`;
export const hostOf = (end) => end.domains?.map((id) => byDomain.get(id)).find(Boolean);

// How a pair would cross: {text, trouble}, or null if it would not. One that is connected is told by its replica.
export function crossing(sender, receiver) {
  const copies = receiver.sender_id === sender.id && byReceiver.get(receiver.id), from = hostOf(sender);
  const [copy, host] = (copies && copies.find(([each]) => each.origin_id === from?.id || copies.length === 1)) || [];
  if (copy) {
    const trouble = !WELL.includes(copy.state);
    return { text: `crosses ${route(copy.origin || "?", host.label, copy.mbps)}${trouble ? `, ${condition(copy)}` : ""}`, trouble };
  }
  const to = hostOf(receiver);
  return from && to && from !== to ? { text: `would cross ${route(from.label, to.label, sender.mbps)}`, trouble: false } : null;
}

const route = (from, to, mbps) => `from ${from} to ${to}${mbps ? ` at ${rate(mbps)}` : ""}`;
const condition = (copy) => [copy.state, copy.detail].filter(Boolean).join(": ");

function items(bridge) {
  const limit = bridge.max_mbps === null ? "" : `, of ${rate(bridge.max_mbps)}`;
  const line = (tone, ...parts) => element("li", tone, ...parts.map((text) => element("span", "", text)));
  return [
    line("host", bridge.label, `${rate(bridge.receiving_mbps)} in, ${rate(bridge.sending_mbps)} out${limit}`),
    ...bridge.problems.map((text) => line("bad", text)),
    ...bridge.replicas.map((copy) => {
      const name = `${copy.label || copy.flow_id}${copy.origin && ` from ${copy.origin}`}`;
      if (!WELL.includes(copy.state)) return line("bad", `${name}: ${condition(copy)}`);
      return line(copy.receiver_ids.length ? "" : "dim", name, `${copy.state === "flowing" ? "" : `${copy.state}, `}${rate(copy.mbps)}`);
    }),
  ];
}

export function followHosts(changed) {
  let shown = "[]";
  repeat(async () => {
    const bridges = await call("bridges");
    const lasting = JSON.stringify(bridges, (key, value) => ["count", "lost", "lag_ms", "clock_offset_ms"].includes(key) ? undefined : value);
    if (lasting === shown) return;
    shown = lasting;
    byDomain = new Map(bridges.flatMap((bridge) => bridge.domains.map((id) => [id, bridge])));
    byReceiver = new Map();
    for (const bridge of bridges) {
      for (const copy of bridge.replicas) {
        for (const id of copy.receiver_ids) byReceiver.set(id, [...byReceiver.get(id) ?? [], [copy, bridge]]);
      }
    }
    byId("hosts").replaceChildren(...bridges.flatMap(items));
    byId("hosts").parentElement.hidden = !bridges.length;
    changed();
  }, 1000);
}
