# lotwise on one host, with Prometheus and Grafana. Run deploy/create-secrets.sh first.
# Ports are published on the host's loopback only. Prometheus has no login, so its port is not published.
name: lotwise

x-container: &container
  image: lotwise:0.3.0
  pull_policy: never
  restart: unless-stopped
  init: true
  read_only: true
  cap_drop: [ALL]
  security_opt: [no-new-privileges:true]
  tmpfs: [/tmp]
  stop_grace_period: 20s

x-service: &service
  <<: *container
  volumes: [kernels:/var/cache/lotwise]
  secrets: [ca.crt, tls.crt, tls.key, service-token, write-tokens, metrics-token, nats-token]
  environment:
    LOTWISE_HOST: 0.0.0.0
    LOTWISE_METRICS_PORT: "9400"
    LOTWISE_TLS_CA: /run/secrets/ca.crt
    LOTWISE_TLS_CERT: /run/secrets/tls.crt
    LOTWISE_TLS_KEY: /run/secrets/tls.key
    LOTWISE_TOKEN_FILE: /run/secrets/service-token
    LOTWISE_WRITE_TOKEN_FILE: /run/secrets/write-tokens
    LOTWISE_READ_TOKEN_FILE: /run/secrets/metrics-token
    LOTWISE_NATS: tls://nats:4222
    LOTWISE_NATS_TLS_CA: /run/secrets/ca.crt
    LOTWISE_NATS_TOKEN_FILE: /run/secrets/nats-token
    LOTWISE_PLANNER: planner:8402
    LOTWISE_MRP: mrp:8403
    LOTWISE_LOTSIZING: lotsizing:8404
    LOTWISE_SMOOTHING: smoothing:8405
    LOTWISE_REPORTING: reporting:8406
  healthcheck:
    test: [CMD, python, -c, "import urllib.request as web; web.urlopen('http://127.0.0.1:9400/readyz')"]
    interval: 10s
    start_period: 2m

services:
  nats:
    <<: *container
    build: {context: .., dockerfile: deploy/Dockerfile}
    pull_policy: build
    # Quote the token, because NATS parses an unquoted value that starts with a digit as a number.
    entrypoint: [sh, -c]
    command:
      - NATS_TOKEN="'`cat /run/secrets/nats-token`'" exec nats-server --config /etc/nats/nats.conf
    secrets: [tls.crt, tls.key, nats-token]
    volumes: [./nats.conf:/etc/nats/nats.conf:ro, nats:/var/lib/lotwise]
    ports: [127.0.0.1:8401:4222]

  console:
    <<: *service
    command: [serve, console]
    ports: [127.0.0.1:8400:8400]

  planner:
    <<: *service
    command: [serve, planner]
    ports: [127.0.0.1:8402:8402]

  mrp:
    <<: *service
    command: [serve, mrp]

  lotsizing:
    <<: *service
    command: [serve, lotsizing]

  smoothing:
    <<: *service
    command: [serve, smoothing]

  reporting:
    <<: *service
    command: [serve, reporting]
    ports: [127.0.0.1:8406:8406]

  prometheus:
    image: prom/prometheus:v3.5.0
    restart: unless-stopped
    command:
      - --config.file=/etc/prometheus/prometheus.yml
      - --storage.tsdb.path=/prometheus
      - --web.listen-address=0.0.0.0:9090
    volumes: [./prometheus:/etc/prometheus:ro, prometheus:/prometheus]
    secrets: [ca.crt, metrics-token]

  grafana:
    image: grafana/grafana:12.1.0
    restart: unless-stopped
    secrets: [grafana-password]
    environment:
      GF_SECURITY_ADMIN_PASSWORD__FILE: /run/secrets/grafana-password
      GF_DASHBOARDS_DEFAULT_HOME_DASHBOARD_PATH: /etc/dashboards/lotwise.json
    volumes:
      - ./grafana/datasource.yaml:/etc/grafana/provisioning/datasources/lotwise.yaml:ro
      - ./grafana/provider.yaml:/etc/grafana/provisioning/dashboards/lotwise.yaml:ro
      - ./grafana/dashboard.json:/etc/dashboards/lotwise.json:ro
    ports: [127.0.0.1:3000:3000]

volumes:
  kernels:
  nats:
  prometheus:

secrets:
  ca.crt: {file: secrets/ca.crt}
  tls.crt: {file: secrets/tls.crt}
  tls.key: {file: secrets/tls.key}
  service-token: {file: secrets/service-token}
  write-tokens: {file: secrets/write-tokens}
  metrics-token: {file: secrets/metrics-token}
  nats-token: {file: secrets/nats-token}
  grafana-password: {file: secrets/grafana-password}
