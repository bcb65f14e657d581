# Alert rules for `rotorwatch watch --dashboard`, scraped as the job "rotorwatch".
groups:
  - name: rotorwatch
    rules:
      - alert: RotorwatchDataNotTrusted
        expr: rotorwatch_alarm == 1 unless rotorwatch_stale == 1
        for: 30s
        labels: {severity: critical}
        annotations:
          summary: "The data of {{ $labels.generator }} is not trusted. The dashboard gives the cause."

      - alert: RotorwatchNoData
        expr: rotorwatch_stale == 1
        for: 1m
        labels: {severity: critical}
        annotations:
          summary: "No data is coming from {{ $labels.generator }}, or it comes late."

      - alert: RotorwatchDown
        expr: up{job="rotorwatch"} == 0 or absent(up{job="rotorwatch"})
        for: 2m
        labels: {severity: critical}
        annotations:
          summary: "rotorwatch does not answer, so nothing is being watched."

      # An alarm of a few seconds can fall between two scrapes, but it is always counted.
      - alert: RotorwatchAlarmRaised
        expr: increase(rotorwatch_alarms_total[5m]) > 0
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.generator }} had an alarm in the last five minutes."

      - alert: RotorwatchMachineEvent
        expr: increase(rotorwatch_machine_events_total[5m]) > 0
        labels: {severity: critical}
        annotations:
          summary: "Raised in the last five minutes: {{ $labels.kind }}. The dashboard has the details."

      - alert: RotorwatchSourceDown
        expr: rotorwatch_source_connected == 0
        for: 2m
        labels: {severity: warning}
        annotations:
          summary: "There is no link to {{ $labels.source }}."

      - alert: RotorwatchFramesLost
        expr: >
          rate(rotorwatch_frame_faults_total{fault="missing"}[5m])
          > ignoring (fault) 0.01 * rate(rotorwatch_frames_total[5m])
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "Over 1 % of the frames of {{ $labels.source }} are missing."

      - alert: RotorwatchOverloaded
        expr: increase(rotorwatch_frame_faults_total{fault="dropped"}[5m]) > 0
        labels: {severity: warning}
        annotations:
          summary: "Frames of {{ $labels.source }} were dropped. Share the generators among more watchers."

      - alert: RotorwatchRefused
        expr: rotorwatch_refused == 1
        for: 1m
        labels: {severity: warning}
        annotations:
          summary: "The channels of {{ $labels.generator }} cannot be read. /healthz says why."

      - alert: RotorwatchOutputLost
        expr: increase(rotorwatch_lost_lines_total[5m]) > 0
        labels: {severity: warning}
        annotations:
          summary: "Lines could not be written to {{ $labels.output }}. Check the disk."
