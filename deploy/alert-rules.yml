# Example rules for Prometheus. Name this file under rule_files, and scrape the NDC's web port and
# each concentrator's metrics port in a job called arraystation. docs/ndc/monitoring.md has them all.
groups:
  - name: arraystation-both-ends
    rules:
      - alert: ServiceDown
        expr: up{job="arraystation"} == 0
        for: 5m
        labels: {severity: critical}
        annotations: {summary: "{{ $labels.instance }} does not answer"}
      - alert: DiskFailing
        # The counter appears with the first failure, which increase() alone would miss.
        expr: >-
          increase(arraystation_problems_total{kind="disk"}[15m]) > 0 or
          (arraystation_problems_total{kind="disk"} unless arraystation_problems_total offset 15m)
        labels: {severity: critical}
        annotations: {summary: "{{ $labels.station }}: writes to the disk fail"}
      - alert: Tampered
        expr: arraystation_site_flag{flag=~".* open|seal broken|equipment moved"}
        labels: {severity: critical}
        annotations: {summary: "{{ $labels.station }} {{ $labels.site }}: {{ $labels.flag }}"}
      - alert: ClockOrPower
        expr: arraystation_site_flag{flag=~"gps .*|clock differential|.* power .*"}
        for: 30m
        labels: {severity: warning}
        annotations: {summary: "{{ $labels.station }} {{ $labels.site }}: {{ $labels.flag }}"}
      - alert: DestinationDown
        expr: arraystation_destination_up == 0
        for: 1h
        labels: {severity: warning}
        annotations: {summary: "{{ $labels.station }} cannot reach {{ $labels.destination }}"}

  - name: arraystation-ndc
    rules:
      - alert: StationSilent
        expr: arraystation_station_condition{check="delay"} == 3
        for: 5m
        labels: {severity: critical}
        annotations: {summary: "{{ $labels.station }} is silent"}
      - alert: SiteInTrouble
        # Not while the whole station is silent, which has an alert of its own.
        expr: >-
          arraystation_site_condition >= 2
          unless on (station) arraystation_station_condition{check="delay"} == 3
        for: 1m
        labels: {severity: warning}
        annotations: {summary: "{{ $labels.station }} {{ $labels.site }} needs attention"}
      - alert: MassOffCentre
        expr: arraystation_station_condition{check="masses"} >= 2
        labels: {severity: warning}
        annotations: {summary: "{{ $labels.station }}: a mass is off centre"}
      - alert: SensorChanged
        expr: arraystation_station_condition{check="sensors"} >= 2
        labels: {severity: warning}
        annotations: {summary: "{{ $labels.station }}: a sensor has changed, or they are not being checked"}
      - alert: NotAuthentic
        expr: arraystation_station_condition{check="signatures"} == 3
        labels: {severity: critical}
        annotations: {summary: "{{ $labels.station }}: data is unsigned, forged or under an unknown key"}
      - alert: DataHeldBack
        expr: arraystation_held_back_frames > 0
        for: 1h
        labels: {severity: warning}
        annotations: {summary: "{{ $labels.station }}: {{ $value }} frames cannot be verified"}
      - alert: CertificateExpiring
        expr: arraystation_certificate_left_seconds < 30 * 86400
        labels: {severity: warning}
        annotations: {summary: "{{ $labels.station }}: a certificate has under 30 days left"}
      - alert: BackfillStuck
        expr: arraystation_backfill_frames > 100 and delta(arraystation_backfill_frames[1h]) >= 0
        for: 1h
        labels: {severity: warning}
        annotations: {summary: "{{ $labels.station }}: back-fill is not catching up"}
      - alert: DetectorBehind
        expr: arraystation_detector_lag_seconds > 120
        for: 10m
        labels: {severity: warning}
        annotations: {summary: "{{ $labels.station }}: the detector is behind the data"}
      - alert: DiskNearlyFull
        expr: predict_linear(arraystation_disk_free_bytes[1d], 14 * 86400) < 0
        for: 6h
        labels: {severity: warning}
        annotations: {summary: "The disk of the {{ $labels.disk }} will be full in two weeks"}
      - alert: AlertsNotLeaving
        expr: arraystation_outbox_waiting_messages > 0
        for: 15m
        labels: {severity: critical}
        annotations: {summary: "{{ $labels.destination }} does not take its messages"}

  - name: arraystation-concentrator
    rules:
      - alert: DigitizerDown
        expr: arraystation_digitizer_up == 0
        for: 10m
        labels: {severity: warning}
        annotations: {summary: "{{ $labels.station }} {{ $labels.digitizer }}: the line is down"}
      - alert: ChannelSilent
        expr: arraystation_channel_silent_seconds > 600
        labels: {severity: warning}
        annotations: {summary: "{{ $labels.channel }} is silent"}
