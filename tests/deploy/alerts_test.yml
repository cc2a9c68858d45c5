rule_files: [../../deploy/prometheus/alerts.yml]
evaluation_interval: 1m

tests:
  - name: a healthy pack that drives and then parks raises nothing
    interval: 1m
    input_series:
      - {series: 'up{job="cellgauge"}', values: 1x20}
      - {series: 'process_start_time_seconds{job="cellgauge"}', values: 5x10 9x10}
      - {series: 'cellgauge_stale{pack="ev1"}', values: 0x12 1x8}
      - {series: 'cellgauge_pack_soc_ratio{pack="ev1"}', values: 0.5x12 stale}
      - {series: 'cellgauge_pack_soh_ratio{pack="ev1"}', values: 0.9x12 stale}
      - {series: 'cellgauge_fault_active{pack="ev1",kind="clock_step"}', values: 1 1 0x18}
    promql_expr_test:
      - {expr: 'count_over_time(ALERTS{alertstate="firing"}[20m])', eval_time: 20m, exp_samples: []}

  - name: the battery
    interval: 1m
    input_series:
      - {series: 'cellgauge_alert_active{pack="ev1",kind="hot_spot",cell="37"}', values: 1 1 stale}
      - {series: 'cellgauge_alert_active{pack="ev1",kind="imbalance"}', values: 1 1 stale}
      - {series: 'cellgauge_pack_soc_ratio{pack="ev1"}', values: 0.2 0.08x10}
      - {series: 'cellgauge_pack_soh_ratio{pack="ev1"}', values: 0.75x11}
    alert_rule_test:
      - alertname: BatteryAlert
        eval_time: 1m
        exp_alerts:
          - exp_labels: {severity: warning, pack: ev1, kind: hot_spot, cell: "37"}
            exp_annotations: {summary: "ev1: hot_spot in cell 37"}
          - exp_labels: {severity: warning, pack: ev1, kind: imbalance}
            exp_annotations: {summary: "ev1: imbalance"}
      - {alertname: BatteryAlert, eval_time: 2m}
      - {alertname: BatteryNearlyEmpty, eval_time: 1m}
      - alertname: BatteryNearlyEmpty
        eval_time: 2m
        exp_alerts:
          - exp_labels: {severity: warning, pack: ev1}
            exp_annotations: {summary: ev1 has 8% left}
      - alertname: BatteryWorn
        eval_time: 10m
        exp_alerts:
          - exp_labels: {severity: info, pack: ev1}
            exp_annotations: {summary: "ev1: the weakest cell has 75% of its capacity"}

  - name: the service
    interval: 1m
    input_series:
      - {series: 'up{job="cellgauge",instance="pi",vehicle="ev1"}', values: 1 0x5}
      - {series: 'process_start_time_seconds{job="cellgauge",instance="pi"}', values: 0+60x5}
      - {series: 'cellgauge_fault_active{pack="ev1",kind="bus_off"}', values: 1x5}
    alert_rule_test:
      - {alertname: CellgaugeDown, eval_time: 2m}
      - alertname: CellgaugeDown
        eval_time: 3m
        exp_alerts:
          - exp_labels: {severity: critical, job: cellgauge, instance: pi, vehicle: ev1}
            exp_annotations: {summary: cellgauge does not answer at pi on ev1}
      - alertname: CellgaugeFault
        eval_time: 2m
        exp_alerts:
          - exp_labels: {severity: warning, pack: ev1, kind: bus_off}
            exp_annotations: {summary: "ev1: the service has the fault bus_off"}
      - alertname: CellgaugeRestarting
        eval_time: 4m
        exp_alerts:
          - exp_labels: {severity: critical, job: cellgauge, instance: pi}
            exp_annotations: {summary: cellgauge keeps restarting at pi}
