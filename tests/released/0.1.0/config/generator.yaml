# A test signal generator.
#   nmos-mxl node config/generator.yaml --registry http://127.0.0.1:8235
node:
  label: Generator          # ids come from the label, or from `seed` if you want to be free to change the label

# With no `mxl.domains`, the node makes and uses the domain /dev/shm/nmos-mxl.
# mxl:
#   domains: [/domain_a, /mxl-holder]      # each is a domain, or a folder of domains

senders:                    # the key is the name, and the label unless one is given
  bars:
    video: 1080p50          # or 1080i25, 720p59.94, 640x360p30, {format: 1080p50, alpha: true}
    source: {type: bars}
    enabled: true           # otherwise it waits for a controller to enable it
  tone:
    audio: {channels: 2}
    source: {type: tone, frequencies: [440, 880]}
    enabled: true
  anc:
    data: {rate: 50}
    source: {type: timecode}
    enabled: true
