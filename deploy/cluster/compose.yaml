# Every role on one host, to try a cluster out. In service, give each of three machines one NATS server and a share
# of the rest: see docs/cluster.md.
name: eew

x-nats: &nats
  image: nats:2.12-alpine
  command:
    - --config=/etc/nats/eew.conf
  restart: always

x-bus: &bus
  EEW_BUS_PASSWORD: ${EEW_BUS_PASSWORD:?set it to a long password of letters and digits that begins with a letter}

x-routes: &routes
  NATS_ROUTES: "['nats://route:${EEW_BUS_PASSWORD}@nats-1:6222', 'nats://route:${EEW_BUS_PASSWORD}@nats-2:6222',
    'nats://route:${EEW_BUS_PASSWORD}@nats-3:6222']"

x-role: &role
  build: ../..
  restart: always
  environment: *bus
  # Each role keeps to a folder of its own name within /data.
  volumes: [".:/etc/eew:ro", "data:/data"]
  stop_grace_period: 30s
  # Only the web role answers HTTP. Its /status lists the others.
  healthcheck: {disable: true}

services:
  nats-1:
    <<: *nats
    environment: {<<: [*bus, *routes], NATS_NAME: nats-1}
    volumes: ["./nats.conf:/etc/nats/eew.conf:ro", "nats-1:/data"]
  nats-2:
    <<: *nats
    environment: {<<: [*bus, *routes], NATS_NAME: nats-2}
    volumes: ["./nats.conf:/etc/nats/eew.conf:ro", "nats-2:/data"]
  nats-3:
    <<: *nats
    environment: {<<: [*bus, *routes], NATS_NAME: nats-3}
    volumes: ["./nats.conf:/etc/nats/eew.conf:ro", "nats-3:/data"]

  picker-1a:
    <<: *role
    command: serve --config /etc/eew/eew.toml --role picker --name picker-1a --part 1/2
  picker-1b:
    <<: *role
    command: serve --config /etc/eew/eew.toml --role picker --name picker-1b --part 1/2
  picker-2a:
    <<: *role
    command: serve --config /etc/eew/eew.toml --role picker --name picker-2a --part 2/2
  picker-2b:
    <<: *role
    command: serve --config /etc/eew/eew.toml --role picker --name picker-2b --part 2/2

  decider-1:
    <<: *role
    command: serve --config /etc/eew/eew.toml --role decider --name decider-1
  decider-2:
    <<: *role
    command: serve --config /etc/eew/eew.toml --role decider --name decider-2

  worker-1:
    <<: *role
    command: serve --config /etc/eew/eew.toml --role worker --name worker-1
  worker-2:
    <<: *role
    command: serve --config /etc/eew/eew.toml --role worker --name worker-2

  web:
    <<: *role
    command: serve --config /etc/eew/eew.toml --role web --name web
    environment:
      <<: *bus
      EEW_OPERATOR_TOKEN: ${EEW_OPERATOR_TOKEN:?set it to a secret of at least 16 characters}
    healthcheck: {interval: 15s}
    ports: ["127.0.0.1:8000:8000"]

volumes:
  data:
  nats-1:
  nats-2:
  nats-3:
