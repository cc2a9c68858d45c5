groups:
  - name: cellgauge-battery
    rules:
      # The daemon has debounced this already. Its log and MQTT have the full sentence.
      - alert: BatteryAlert
        expr: cellgauge_alert_active == 1
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.pack }}: {{ $labels.kind }}{{ with $labels.cell }} in cell {{ . }}{{ end }}"

      - alert: BatteryNearlyEmpty
        expr: cellgauge_pack_soc_ratio < 0.1
        for: 1m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.pack }} has {{ $value | humanizePercentage }} left"

      - alert: BatteryWorn
        expr: cellgauge_pack_soh_ratio < 0.8
        for: 10m
        labels: {severity: info}
        annotations:
          summary: "{{ $labels.pack }}: the weakest cell has {{ $value | humanizePercentage }} of its capacity"

  # Stale figures alone raise nothing, because a silent bus is a parked vehicle.
  - name: cellgauge-service
    rules:
      - alert: CellgaugeDown
        expr: up{job="cellgauge"} == 0
        for: 2m
        labels: {severity: critical}
        annotations:
          summary: "cellgauge does not answer at {{ $labels.instance }}{{ with $labels.vehicle }} on {{ . }}{{ end }}"

      # A single event, such as a step of the clock, shows as a fault for one minute.
      - alert: CellgaugeFault
        expr: cellgauge_fault_active == 1
        for: 2m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.pack }}: the service has the fault {{ $labels.kind }}"

      - alert: CellgaugeRestarting
        expr: changes(process_start_time_seconds{job="cellgauge"}[10m]) > 3
        labels: {severity: critical}
        annotations:
          summary: "cellgauge keeps restarting at {{ $labels.instance }}{{ with $labels.vehicle }} on {{ . }}{{ end }}"
