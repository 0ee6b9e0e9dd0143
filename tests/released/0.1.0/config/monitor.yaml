# A monitor, with a clean feed and a channel map.
#   nmos-mxl node config/monitor.yaml --registry http://127.0.0.1:8235
node:
  label: Monitor

http:
  port: 8081                # also host, advertise_host and advertise_port

# state_dir: /var/lib/nmos-mxl             # come back from a restart with the same routes

receivers:                  # `sink` defaults to {type: monitor}
  picture: {video: [1080p50, 720p50]}      # best first, or `any`
  sound: {audio: {channels: 8}}            # up to 8; also the IS-08 input `sound`
  meta: {data: any}

senders:
  clean:                    # what `picture` receives, and black when it has nothing
    video: 1080p50
    source: {type: relay, receiver: picture}
  mix:                      # the IS-08 output `mix`, starting with left and right swapped
    audio: {labels: [Left, Right]}
    source: {type: channel_map, map: ["sound:1", "sound:0"]}
