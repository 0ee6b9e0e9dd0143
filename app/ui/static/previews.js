// Pictures and sound. Each piece is asked for when the last has come, so a slow link misses some and is never late.

import { element } from "./common.js";

const RETRY = 500; // ms
const LEAD = 0.15, LATEST = 0.45; // seconds of sound in hand: at the start, and at most
const WAV = { channels: 22, rate: 24, samples: 44 }; // where these are in the node's files

export const previewPath = (kind, end, type) => `api/v1/${kind}s/${end.id}/preview.${type}`;

// Hands each piece to `use`, and the reason to `failed` when there is none, for as long as `wanted()`.
export async function follow(path, query, { wanted, use, failed }) {
  let after = 0;
  while (wanted()) {
    try {
      const response = await fetch(`${path}?${new URLSearchParams({ ...query, after })}`);
      if (!response.ok) throw new Error((await response.json()).error);
      after = response.headers.get("Preview-Position");
      const piece = await response.blob();
      if (wanted()) await use(piece);
    } catch (error) {
      after = 0;
      failed(error.message);
      await new Promise((resolve) => setTimeout(resolve, RETRY));
    }
  }
}

class Player {
  constructor() {
    this.context = new AudioContext({ sampleRate: 48000 });
    this.end = 0; // of what is scheduled, on the context's clock
  }

  play(wav) {
    const { context } = this, header = new DataView(wav), samples = new Int16Array(wav, WAV.samples);
    const channels = header.getUint16(WAV.channels, true), length = samples.length / channels;
    if (!length) return;
    const buffer = context.createBuffer(channels, length, header.getUint32(WAV.rate, true));
    for (let channel = 0; channel < channels; channel++) {
      const plane = buffer.getChannelData(channel);
      for (let n = 0; n < length; n++) plane[n] = samples[n * channels + channel] / 32768;
    }
    if (this.end <= context.currentTime) this.end = Math.round((context.currentTime + LEAD) * context.sampleRate) / context.sampleRate;
    if (this.end + buffer.duration > context.currentTime + LATEST) return;
    const source = new AudioBufferSourceNode(context, { buffer });
    source.connect(context.destination);
    source.start(this.end);
    this.end += buffer.duration;
  }
}

let listening = null; // one sound is heard at a time

// A button to listen with, and a choice of channels.
export class Listener {
  constructor() {
    this.button = Object.assign(element("button", "", "Listen"), { ariaPressed: false, onclick: () => (this.player ? this.stop() : this.start()) });
    this.pairs = Object.assign(element("select"), { ariaLabel: "Channels to hear", onchange: () => this.player && this.start() });
    this.note = element("span", "dim");
    this.root = Object.assign(element("p", "listen", this.button, this.pairs, this.note), { hidden: true });
  }

  // `sounds` is a list of [kind, sender or receiver, number of channels]. With none there is nothing to hear.
  offer(sounds) {
    const choices = sounds.flatMap(([kind, end, channels]) => Array.from({ length: Math.ceil(channels / 2) }, (_, pair) => ({
      path: previewPath(kind, end, "wav"),
      channel: 2 * pair,
      text: `${end.label} ${2 * pair + 1}${2 * pair + 1 < channels ? `+${2 * pair + 2}` : ""}`,
    })));
    if (JSON.stringify(choices) === JSON.stringify(this.choices)) return;
    const chosen = this.pairs.value;
    this.choices = choices;
    this.pairs.replaceChildren(...choices.map(({ text }) => new Option(text, text, false, text === chosen)));
    this.root.hidden = !choices.length;
    if (this.player) choices.length ? this.start() : this.stop();
  }

  start() {
    listening?.stop();
    const player = new Player(), { path, channel } = this.choices[this.pairs.selectedIndex];
    [listening, this.player, this.button.ariaPressed, this.button.textContent] = [this, player, true, "Listening"];
    follow(path, { channel }, {
      wanted: () => this.player === player,
      use: async (piece) => {
        this.note.textContent = "";
        player.play(await piece.arrayBuffer());
      },
      failed: (reason) => this.player === player && (this.note.textContent = this.note.title = reason),
    });
  }

  stop() {
    this.player.context.close();
    [listening, this.player, this.button.ariaPressed, this.button.textContent, this.note.textContent] = [null, null, false, "Listen", ""];
  }
}
