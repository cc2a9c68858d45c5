# For the central Prometheus. Start it with --web.enable-remote-write-receiver and
# --web.config.file=central-web.yml.
# Give Grafana's data source a certificate too, and a scrape interval of 15 s.
rule_files:
  - ../prometheus/alerts.yml

storage:
  tsdb:
    # A vehicle that has been out of reach sends old samples.
    out_of_order_time_window: 6h
