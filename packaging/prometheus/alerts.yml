# Alert rules for widespread's coordinators, embedded or in a cluster. They expect a scrape job whose
# name begins with "widespread", and one job for each fleet. Each alert fires once for a cluster,
# except those about a single node. `promtool test rules alerts.test.yml` tests them.
groups:
  - name: widespread
    rules:
      - alert: WidespreadCoordinatorDown
        expr: up{job=~"widespread.*"} == 0
        for: 5m
        labels: { severity: critical }
        annotations:
          summary: "The coordinator {{ $labels.instance }} does not answer, or has not joined its cluster."

      - alert: WidespreadCoordinatorNotReady
        expr: widespread_ready == 0
        for: 2m
        labels: { severity: critical }
        annotations:
          summary: "The coordinator {{ $labels.instance }} is not ready. Its /readyz says why."

      - alert: WidespreadRoundsBehind
        expr: |
          time() - max by (job, rule) (widespread_last_complete_round_timestamp_seconds)
            > 3 * max by (job, rule) (widespread_rule_interval_seconds)
        for: 5m
        labels: { severity: warning }
        annotations:
          summary: "The rule {{ $labels.rule }} has had no complete round for three of its intervals."

      - alert: WidespreadNoCompleteRound
        expr: |
          max by (job, rule) (widespread_rule_interval_seconds)
            unless max by (job, rule) (widespread_last_complete_round_timestamp_seconds)
        for: 30m
        labels: { severity: warning }
        annotations:
          summary: "The rule {{ $labels.rule }} has no complete round on record."

      - alert: WidespreadRoundsFailing
        expr: sum by (job, rule) (increase(widespread_rounds_total{outcome="failed"}[15m])) > 0
        labels: { severity: warning }
        annotations:
          summary: "A round of the rule {{ $labels.rule }} has failed. The coordinator's log says why."

      - alert: WidespreadMonitorUnhealthy
        expr: max by (job, monitor) (widespread_monitor_condition{condition=~"troubled|away"})
        for: 10m
        labels: { severity: warning }
        annotations:
          summary: "The monitor {{ $labels.monitor }} is troubled or away. `widespread status` says why."

      # This one stands in for the last while the scrape has no valid key, and so no monitor's name.
      - alert: WidespreadMonitorsUnhealthy
        expr: |
          max by (job, state) (widespread_monitors{state=~"troubled|away"}) > 0
            unless on (job) count by (job) (widespread_monitor_condition)
        for: 10m
        labels: { severity: warning }
        annotations:
          summary: "Monitors that are {{ $labels.state }}: {{ $value }}. `widespread status` names them."
