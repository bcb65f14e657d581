# promtool test rules examples/prometheus-rules-test.yml
rule_files: [prometheus-rules.yml]
evaluation_interval: 1m

tests:
  # All is well for ten minutes. Then each of the things that have an alert goes wrong.
  - interval: 1m
    input_series:
      - {series: 'up{job="rotorwatch"}', values: 1x10 0x20}
      - {series: 'rotorwatch_alarm{generator="forged"}', values: 0x10 1x20}
      - {series: 'rotorwatch_stale{generator="forged"}', values: 0x31}
      - {series: 'rotorwatch_alarm{generator="silent"}', values: 0x10 1x20}
      - {series: 'rotorwatch_stale{generator="silent"}', values: 0x10 1x20}
      - {series: 'rotorwatch_alarms_total{generator="brief"}', values: 3x22 4x8}
      - {series: 'rotorwatch_machine_events_total{kind="pole-slip"}', values: 0x22 1x8}
      - {series: 'rotorwatch_source_connected{source="a"}', values: 1x10 0x20}
      - {series: 'rotorwatch_frames_total{source="b"}', values: 0+3600x31}
      - {series: 'rotorwatch_frame_faults_total{source="b", fault="missing"}', values: 0+9x10 200+100x20}
      - {series: 'rotorwatch_frame_faults_total{source="b", fault="dropped"}', values: 0x10 5+5x20}
      - {series: 'rotorwatch_refused{generator="unread"}', values: 0x10 1x20}
      - {series: 'rotorwatch_lost_lines_total{output="states.csv"}', values: 0x10 5+5x20}
    promql_expr_test:
      - expr: ALERTS
        eval_time: 10m
        exp_samples: []
      - expr: count by (alertname, generator, source) (ALERTS{alertstate="firing"})
        eval_time: 25m
        exp_samples:
          - {value: 1, labels: '{alertname="RotorwatchDataNotTrusted", generator="forged"}'}
          - {value: 1, labels: '{alertname="RotorwatchNoData", generator="silent"}'}
          - {value: 1, labels: '{alertname="RotorwatchDown"}'}
          - {value: 1, labels: '{alertname="RotorwatchAlarmRaised", generator="brief"}'}
          - {value: 1, labels: '{alertname="RotorwatchMachineEvent"}'}
          - {value: 1, labels: '{alertname="RotorwatchSourceDown", source="a"}'}
          - {value: 1, labels: '{alertname="RotorwatchFramesLost", source="b"}'}
          - {value: 1, labels: '{alertname="RotorwatchOverloaded", source="b"}'}
          - {value: 1, labels: '{alertname="RotorwatchRefused", generator="unread"}'}
          - {value: 1, labels: '{alertname="RotorwatchOutputLost"}'}
