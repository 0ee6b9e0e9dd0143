# A node for AMWA's conformance suites: every media type, and every kind of IS-08 constraint.
#   nmos-mxl node config/conformance.yaml
# With no `mxl.domains` it makes and uses the domain /dev/shm/nmos-mxl. With no `registry.urls` it uses DNS-SD.
node:
  label: Conformance

senders:
  bars: {video: 720p50, enabled: true}
  keyed: {video: {format: 1080i25, alpha: true}}
  card: {video: 640x360p25, source: {type: file, path: card.pgm}}    # a file gives a sender an IS-11 Input
  tone: {audio: {channels: 2}, source: {type: tone, frequencies: [440, 880]}, enabled: true}
  anc: {data: {rate: 50}, enabled: true}
  mix:                                     # takes any input that cannot make a loop
    audio: {channels: 8}
    source: {type: channel_map}
    enabled: true
  submix:                                  # takes only these inputs, and is an input of `mix`
    audio: {channels: 4}
    source: {type: channel_map, routable_inputs: [sound, blocks, fixed]}
  talkback:                                # is never left unrouted
    audio: {labels: [Talkback]}
    source: {type: channel_map, routable_inputs: [lineup, sound], allow_unrouted: false, map: ["lineup:0"]}

receivers:
  picture: {video: [1080p50, 720p50, 1080i25]}
  anything: {video: any}
  sound: {audio: {channels: 8}}
  blocks: {audio: {channels: 4}}
  fixed: {audio: {channels: 4}}
  meta: {data: any}
  logger:                                  # a recording gives a receiver an IS-11 Output
    audio: {channels: 2}
    sink: {type: record, path: /tmp/nmos-mxl-conformance.wav}

functions:
  me:                                      # a function is a block, whose properties have constraints and an enum
    type: mixer
    video: 640x360p25
    enabled: true
    ports:
      input: {count: 2}

channel_mapping:
  inputs:
    blocks: {block_size: 2}                # routed only in whole pairs
    fixed: {reordering: false, block_size: 2}
    lineup: {tone: {frequencies: [1000]}}  # a local generator
    returned: {sender: submix}             # re-entrant: an output that is also an input
