# For a Prometheus agent on each vehicle. Replace ev1 and fleet.example.org, and run:
#     prometheus --agent --config.file=vehicle-prometheus.yml --web.listen-address=127.0.0.1:9091
# Prometheus 2 takes --enable-feature=agent for --agent. Without a real-time clock, enable
# systemd-time-wait-sync and start the agent after time-sync.target.
# While the link is down, the agent keeps a few hours of metrics, but not through a restart.
global:
  external_labels:
    vehicle: ev1

scrape_configs:
  # The pack and the service, often.
  - job_name: cellgauge
    scrape_interval: 15s
    static_configs:
      - targets: ["127.0.0.1:9586"]
    metric_relabel_configs:
      - source_labels: [__name__]
        regex: cellgauge_cell_.*
        action: drop

  # The cells are most of the series, so seldom. Prometheus forgets a series after 5 min.
  - job_name: cellgauge-cells
    scrape_interval: 2m
    static_configs:
      - targets: ["127.0.0.1:9586"]
    metric_relabel_configs:
      - source_labels: [__name__]
        regex: cellgauge_cell_(voltage_volts|temperature_celsius|soc_ratio|r0_ohms|soh_ratio|soh_resistance_ratio|bleed_coulombs)
        action: keep

remote_write:
  - url: https://fleet.example.org:9090/api/v1/write
    tls_config:
      ca_file: /etc/cellgauge/tls/ca.crt
      cert_file: /etc/cellgauge/tls/vehicle.crt
      key_file: /etc/cellgauge/tls/vehicle.key
    queue_config:
      max_shards: 1
      max_samples_per_send: 2000
      batch_send_deadline: 30s
      max_backoff: 1m
    metadata_config:
      send: false
