# cellgauge on a simulated pack, with Mosquitto, Prometheus and Grafana: see docs/grafana.md.
# All share the host's network, as SocketCAN requires, and listen on its loopback only.
# Docker Desktop must have host networking turned on. Prometheus keeps 4 GB, so give a Pi an SSD.
#
# Only Grafana has a login. GRAFANA_ADDRESS=0.0.0.0 in .env opens it to others over plain HTTP, so
# prefer an SSH tunnel. `python -m deploy.grafana.build` makes the dashboards, for 11.6 or later.
#
# For a real pack, put pack.toml and its DBC in /etc/cellgauge, readable by user 9586. Give it an
# [mqtt] table and a state.path of /var/lib/cellgauge. Bring can0 up, and add this line to .env:
#     COMPOSE_FILE=docker-compose.yml:deploy/compose.can0.yml
#
# Import a drive from `cellgauge replay --openmetrics drive.om` only when it is over three hours old,
# or Prometheus can lose its newest samples. Each tick of 96 cells takes 100 kB. Afterwards, set
# Grafana's range to the start that the replay logs.
#     docker compose cp drive.om prometheus:/prometheus/
#     docker compose exec prometheus promtool tsdb create-blocks-from openmetrics drive.om .
#     docker compose exec prometheus rm drive.om
#     docker compose restart prometheus

x-service: &service
  network_mode: host
  restart: unless-stopped
  read_only: true
  tmpfs: [/tmp]
  cap_drop: [ALL]
  security_opt: ["no-new-privileges:true"]
  logging:
    driver: local # rotates, unlike the default

services:
  cellgauge:
    <<: *service
    build:
      context: .
      dockerfile: deploy/Dockerfile
    init: true
    environment:
      TINI_KILL_PROCESS_GROUP: "1" # so that a stop reaches both ends of the pipe
    command:
      - sh
      - -c
      - >-
        cellgauge simulate --config simulated/pack.toml --duration 86400 --out -
        | cellgauge replay - --config simulated/pack.toml --live

  mosquitto:
    <<: *service
    image: eclipse-mosquitto:2.0.22
    user: "1883:1883"
    volumes:
      - ./deploy/mosquitto:/mosquitto/config:ro

  prometheus:
    <<: *service
    image: prom/prometheus:v3.5.0
    command:
      - --config.file=/etc/prometheus/prometheus.yml
      - --web.listen-address=127.0.0.1:9090
      - --storage.tsdb.path=/prometheus
      - --storage.tsdb.retention.time=20y # so that old drives can be backfilled
      - --storage.tsdb.retention.size=4GB
    volumes:
      - ./deploy/prometheus:/etc/prometheus:ro
      - prometheus:/prometheus

  grafana:
    <<: *service
    image: grafana/grafana:11.6.14
    environment:
      GF_SERVER_HTTP_ADDR: ${GRAFANA_ADDRESS:-127.0.0.1}
      GF_SECURITY_ADMIN_PASSWORD: ${GRAFANA_PASSWORD:?set GRAFANA_PASSWORD in a file named .env}
      GF_DASHBOARDS_DEFAULT_HOME_DASHBOARD_PATH: /etc/grafana/dashboards/pack.json
      GF_ANALYTICS_REPORTING_ENABLED: "false"
      GF_ANALYTICS_CHECK_FOR_UPDATES: "false"
      GF_ANALYTICS_CHECK_FOR_PLUGIN_UPDATES: "false"
      GF_PLUGINS_PREINSTALL_DISABLED: "true"
    volumes:
      - ./deploy/grafana/datasources.yml:/etc/grafana/provisioning/datasources/cellgauge.yml:ro
      - ./deploy/grafana/providers.yml:/etc/grafana/provisioning/dashboards/cellgauge.yml:ro
      - ./deploy/grafana/dashboards:/etc/grafana/dashboards:ro
      - grafana:/var/lib/grafana

volumes:
  prometheus:
  grafana:
