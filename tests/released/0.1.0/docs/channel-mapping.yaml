receivers:
  sound: {audio: {labels: [Left, Right]}}
  madi: {audio: {channels: 16}}
senders:
  mix:
    audio: {channels: 4}
    source: {type: channel_map, map: ["sound:1", "sound:0", "lineup:0", null]}
  cue:
    audio: {channels: 1}
    source: {type: channel_map, routable_inputs: [returned, lineup]}
channel_mapping:
  inputs:
    madi: {block_size: 2, reordering: false}
    lineup: {tone: {frequencies: [1000], level: -18}}
    returned: {sender: mix}
