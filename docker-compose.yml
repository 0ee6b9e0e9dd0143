# BCP-007-03's example: two writers on two domains, and a reader that mounts both read-only under other paths.
#   docker compose up        then open http://127.0.0.1:8000
#   docker compose --profile two-hosts up        adds a second host with a reader, and a bridge for each host
# The domains live under MXL_ROOT, which must be on a tmpfs of the host.

x-service: &service
  image: nmos-mxl
  pull_policy: never
  restart: unless-stopped
  read_only: true
  cap_drop: [ALL]
  security_opt: [no-new-privileges]

x-environment: &environment
  NMOS_MXL_REGISTRY__URLS: http://registry:8235
  NMOS_MXL_DISCOVERY__MDNS: "false"
  NMOS_MXL_STATE_DIR: /var/lib/nmos-mxl

x-health: &health
  interval: 5s
  timeout: 3s
  retries: 5
  start_period: 20s

x-node: &node
  <<: *service
  command: [node]
  depends_on:
    domains: {condition: service_healthy}
  healthcheck:
    <<: *health
    test: [CMD, python, -c, "import urllib.request as r; r.urlopen('http://127.0.0.1:8080/readyz')"]

x-bridge: &bridge
  <<: *node
  profiles: [two-hosts]
  command: [bridge]
  healthcheck:
    <<: *health
    test: [CMD, python, -c, "import urllib.request as r; r.urlopen('http://127.0.0.1:8090/readyz')"]

services:
  # Builds the image, makes the domains, and hands them to the user that everything else runs as.
  # It then idles, so that it is started again after a reboot has emptied the tmpfs.
  domains:
    <<: *service
    pull_policy: build
    build:
      context: .
      args:
        BASE: ${NMOS_MXL_BASE:-python:3.11-slim}
        PIP_NO_INDEX: ${PIP_NO_INDEX:-0}
    user: "0"
    cap_add: [CHOWN]
    network_mode: none
    stop_signal: SIGKILL
    entrypoint: [sh, -ec]
    command:
      - |
        nmos-mxl domain init /domain_1 --label "Red Studio" --id 5d0c8f3a-7e21-4b6c-9a54-0f3e6b1d2c01
        nmos-mxl domain init /domain_2 --label "Blue Studio" --id 5d0c8f3a-7e21-4b6c-9a54-0f3e6b1d2c02
        nmos-mxl domain init /domain_3 --label "Far Studio" --id 5d0c8f3a-7e21-4b6c-9a54-0f3e6b1d2c03
        chown 10001:10001 /domain_1 /domain_2 /domain_3
        exec sleep infinity
    healthcheck:
      <<: *health
      interval: 2s
      test: [CMD-SHELL, "stat -c %u /domain_3 | grep -q 10001"]
    volumes:
      - ${MXL_ROOT:-/dev/shm/nmos-mxl-compose}/domain_1:/domain_1
      - ${MXL_ROOT:-/dev/shm/nmos-mxl-compose}/domain_2:/domain_2
      - ${MXL_ROOT:-/dev/shm/nmos-mxl-compose}/domain_3:/domain_3

  registry:
    <<: *service
    command: [registry]
    environment: *environment
    depends_on:
      domains: {condition: service_healthy}
    ports: ["127.0.0.1:8235:8235"]
    healthcheck:
      <<: *health
      test: [CMD, python, -c, "import urllib.request as r; r.urlopen('http://127.0.0.1:8235/readyz')"]

  controller:
    <<: *service
    command: [controller]
    environment: *environment
    depends_on:
      domains: {condition: service_healthy}
    ports: ["127.0.0.1:8000:8000"]
    healthcheck:
      <<: *health
      test: [CMD, python, -c, "import urllib.request as r; r.urlopen('http://127.0.0.1:8000/readyz')"]

  writer-1:
    <<: *node
    environment:
      <<: *environment
      NMOS_MXL_NODE__LABEL: Writer 1
      NMOS_MXL_MXL__DOMAINS: /domain_1
      NMOS_MXL_SENDERS: "{red: {video: 1080p50, enabled: true}, tone: {audio: 2, enabled: true}}"
    ports: ["127.0.0.1:8081:8080"]
    volumes:
      - ${MXL_ROOT:-/dev/shm/nmos-mxl-compose}/domain_1:/domain_1
      - writer-1:/var/lib/nmos-mxl

  writer-2:
    <<: *node
    environment:
      <<: *environment
      NMOS_MXL_NODE__LABEL: Writer 2
      NMOS_MXL_MXL__DOMAINS: /domain_2
      NMOS_MXL_SENDERS: "{blue: {video: 1080p50, enabled: true}, anc: {data: 50, enabled: true}}"
    ports: ["127.0.0.1:8082:8080"]
    volumes:
      - ${MXL_ROOT:-/dev/shm/nmos-mxl-compose}/domain_2:/domain_2
      - writer-2:/var/lib/nmos-mxl

  reader:
    <<: *node
    environment:
      <<: *environment
      NMOS_MXL_NODE__LABEL: Reader
      NMOS_MXL_MXL__DOMAINS: /domain_a,/domain_b
      NMOS_MXL_RECEIVERS: "{left: {video: any}, right: {video: any}, sound: {audio: 8}, meta: {data: any}}"
    ports: ["127.0.0.1:8080:8080"]
    volumes:
      - ${MXL_ROOT:-/dev/shm/nmos-mxl-compose}/domain_1:/domain_a:ro
      - ${MXL_ROOT:-/dev/shm/nmos-mxl-compose}/domain_2:/domain_b:ro
      - reader:/var/lib/nmos-mxl

  # Everything above is the first host. The second shares no domain with it, so its flows come over the network.
  bridge-1:
    <<: *bridge
    environment:
      <<: *environment
      NMOS_MXL_BRIDGE__LABEL: Host 1
      NMOS_MXL_BRIDGE__DOMAINS: /domain_1,/domain_2
    ports: ["127.0.0.1:8091:8090"]
    volumes:
      - ${MXL_ROOT:-/dev/shm/nmos-mxl-compose}/domain_1:/domain_1
      - ${MXL_ROOT:-/dev/shm/nmos-mxl-compose}/domain_2:/domain_2

  bridge-2:
    <<: *bridge
    environment:
      <<: *environment
      NMOS_MXL_BRIDGE__LABEL: Host 2
      NMOS_MXL_BRIDGE__DOMAINS: /domain_3
    ports: ["127.0.0.1:8092:8090"]
    volumes:
      - ${MXL_ROOT:-/dev/shm/nmos-mxl-compose}/domain_3:/domain_3

  far-reader:
    <<: *node
    profiles: [two-hosts]
    environment:
      <<: *environment
      NMOS_MXL_NODE__LABEL: Far reader
      NMOS_MXL_MXL__DOMAINS: /domain_3
      NMOS_MXL_RECEIVERS: "{far: {video: any}, far-sound: {audio: 8}, far-meta: {data: any}}"
    ports: ["127.0.0.1:8083:8080"]
    volumes:
      - ${MXL_ROOT:-/dev/shm/nmos-mxl-compose}/domain_3:/domain_3:ro
      - far-reader:/var/lib/nmos-mxl

volumes:
  far-reader:
  writer-1:
  writer-2:
  reader:
