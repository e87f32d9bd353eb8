# Unit tests of alerts.yml, for `promtool test rules`.
rule_files: [alerts.yml]
evaluation_interval: 1m

tests:
  - name: a node that is down or not ready is named
    interval: 1m
    input_series:
      - { series: 'up{job="widespread",instance="a"}', values: 0x10 }
      - { series: 'up{job="other",instance="c"}', values: 0x10 }
      - { series: 'widespread_ready{job="widespread",instance="b"}', values: 1 0 1 0x7 }
    alert_rule_test:
      - { eval_time: 2m, alertname: WidespreadCoordinatorNotReady }
      - eval_time: 6m
        alertname: WidespreadCoordinatorNotReady
        exp_alerts:
          - exp_labels: { severity: critical, job: widespread, instance: b }
            exp_annotations: { summary: The coordinator b is not ready. Its /readyz says why. }
      - eval_time: 6m
        alertname: WidespreadCoordinatorDown
        exp_alerts:
          - exp_labels: { severity: critical, job: widespread, instance: a }
            exp_annotations:
              summary: The coordinator a does not answer, or has not joined its cluster.

  - name: a rule is behind by its own interval, and by the node that knows most
    interval: 1m
    input_series:
      - { series: 'widespread_rule_interval_seconds{rule="stuck"}', values: 60x40 }
      - { series: 'widespread_rule_interval_seconds{rule="fine"}', values: 60x40 }
      - { series: 'widespread_rule_interval_seconds{rule="daily"}', values: 86400x40 }
      - { series: 'widespread_rule_interval_seconds{rule="never"}', values: 60x40 }
      - { series: 'widespread_last_complete_round_timestamp_seconds{rule="stuck"}', values: 0x40 }
      - { series: 'widespread_last_complete_round_timestamp_seconds{rule="daily"}', values: 0x40 }
      - series: 'widespread_last_complete_round_timestamp_seconds{rule="fine",instance="a"}'
        values: 0x40
      - series: 'widespread_last_complete_round_timestamp_seconds{rule="fine",instance="b"}'
        values: 0+60x40
    alert_rule_test:
      - { eval_time: 5m, alertname: WidespreadRoundsBehind }
      - eval_time: 15m
        alertname: WidespreadRoundsBehind
        exp_alerts:
          - exp_labels: { severity: warning, rule: stuck }
            exp_annotations:
              summary: The rule stuck has had no complete round for three of its intervals.
      - { eval_time: 15m, alertname: WidespreadNoCompleteRound }
      - eval_time: 35m
        alertname: WidespreadNoCompleteRound
        exp_alerts:
          - exp_labels: { severity: warning, rule: never }
            exp_annotations: { summary: The rule never has no complete round on record. }

  - name: a failed round fires for a quarter of an hour
    interval: 1m
    input_series:
      - { series: 'widespread_rounds_total{rule="r",outcome="failed"}', values: 0 0 1x30 }
      - { series: 'widespread_rounds_total{rule="r",outcome="complete"}', values: 0+1x30 }
    alert_rule_test:
      - eval_time: 5m
        alertname: WidespreadRoundsFailing
        exp_alerts:
          - exp_labels: { severity: warning, rule: r }
            exp_annotations:
              summary: A round of the rule r has failed. The coordinator's log says why.
      - { eval_time: 25m, alertname: WidespreadRoundsFailing }

  - name: monitors are named once if the scrape has a key, and counted otherwise
    interval: 1m
    input_series:
      - series: 'widespread_monitor_condition{job="key",instance="a",monitor="m",condition="away"}'
        values: 1x15
      - series: 'widespread_monitor_condition{job="key",instance="b",monitor="m",condition="away"}'
        values: 1x15
      - series: 'widespread_monitor_condition{job="key",monitor="n",condition="healthy"}'
        values: 1x15
      - { series: 'widespread_monitors{job="key",state="away"}', values: 1x15 }
      - { series: 'widespread_monitors{job="open",state="away"}', values: 2x15 }
      - { series: 'widespread_monitors{job="open",state="troubled"}', values: 0x15 }
    alert_rule_test:
      - eval_time: 12m
        alertname: WidespreadMonitorUnhealthy
        exp_alerts:
          - exp_labels: { severity: warning, job: key, monitor: m }
            exp_annotations:
              summary: The monitor m is troubled or away. `widespread status` says why.
      - eval_time: 12m
        alertname: WidespreadMonitorsUnhealthy
        exp_alerts:
          - exp_labels: { severity: warning, job: open, state: away }
            exp_annotations:
              summary: "Monitors that are away: 2. `widespread status` names them."
