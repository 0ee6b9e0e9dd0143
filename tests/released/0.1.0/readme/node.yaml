node: {label: Fader}
senders:
  red: {video: 720p25, enabled: true, source: {type: python, call: "fade:fade", options: {seconds: 4}}}
