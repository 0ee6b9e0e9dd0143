# A small production: three cameras and a still, a mixer, a keyer, a sound mixer and a multiviewer.
#   nmos-mxl node config/studio.yaml --registry http://127.0.0.1:8235
#   nmos-mxl set mixer position=1 --ramp-ms 2000 --registry http://127.0.0.1:8235
# Then look at http://127.0.0.1:8080/api/v1/senders/wall-out/preview.jpg. Its rings take about 350 MB of /dev/shm.
node:
  label: Studio

senders:
  camera1: {video: 1080p50, label: Camera 1, enabled: true}
  camera2: {video: 1080p50, label: Camera 2, enabled: true}
  camera3: {video: 720p50, label: Camera 3, enabled: true}      # scaled by whatever reads it
  card: {video: 720p25, label: Card, source: {type: file, path: card.pgm}, enabled: true}
  presenter: {audio: 1, source: {type: tone, frequencies: 330}, enabled: true}
  music: {audio: 2, source: {type: tone, frequencies: [440, 660]}, enabled: true}

functions:
  mixer:
    type: mixer
    video: 1080p50
    enabled: true
    parameters: {program: 1, preset: 4, effect: dissolve}
    ports:
      input: {count: 4, connect: [camera1, camera2, camera3, card]}
      out: {label: Clean feed}
  keyer:                                                        # keyer-fill takes a v210a flow as well
    type: keyer
    video: 1080p50
    enabled: true
    options: {image: logo.png, left: 1560, top: 70}
    ports:
      background: {connect: mixer-out}
      out: {label: Programme}
  sound:
    type: audio_mixer
    enabled: true
    parameters: {gain2: -12, pan1: -0.2}
    ports:
      input: {count: 2, connect: [presenter, music]}
  wall:
    type: multiviewer
    video: 1080p50
    enabled: true
    ports:
      input: {count: 4, connect: [keyer-out, camera1, camera2, camera3]}
      sound: {count: 3, connect: [sound-out, presenter, music]}
