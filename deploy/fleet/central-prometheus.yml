# For the central Prometheus. Start it with --web.enable-remote-write-receiver and
# --web.config.file=central-web.yml.
rule_files:
  - ../prometheus/alerts.yml

storage:
  tsdb:
    # A vehicle that has been out of reach sends old samples.
    out_of_order_time_window: 6h
