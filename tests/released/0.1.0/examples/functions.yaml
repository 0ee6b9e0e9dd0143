# The three example functions on one node.
#   nmos-mxl node examples/functions.yaml --registry http://127.0.0.1:8235
#   nmos-mxl connect bars picture --registry http://127.0.0.1:8235
#   nmos-mxl connect tone sound --registry http://127.0.0.1:8235
# Then look at http://127.0.0.1:8080/api/v1/senders/captioned/preview.jpg
node:
  label: Examples

senders:
  bars: {video: 720p50}
  tone: {audio: {channels: 2}}
  captioned:
    video: 720p50
    enabled: true
    source:
      type: relay
      receiver: picture
      transform: {type: python, call: "overlay:caption", options: {text: ON AIR}}
  quieter:
    audio: {channels: 2}
    enabled: true
    source:
      type: relay
      receiver: sound
      transform: {type: python, call: "gain:gain", options: {decibels: -6}}

receivers:
  picture: {video: 720p50}
  sound: {audio: {channels: 2}}
  alarm: {video: any, sink: {type: python, call: "black_alarm:watch"}}
