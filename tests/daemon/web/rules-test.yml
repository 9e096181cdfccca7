rule_files: [../../../config/prometheus-rules.yml]
tests:
  - interval: 1m
    input_series:
      - series: up{job="emdr20d", instance="davis"}
        values: 1 1 0 0 0 0 0
      - series: emdr20d_alert_active{instance="davis", name="gps_unlocked", severity="critical"}
        values: 0 1
      - series: process_start_time_seconds{job="emdr20d", instance="mawson"}
        values: 0+60x6
    alert_rule_test:
      - { eval_time: 3m, alertname: Emdr20dRestarting, exp_alerts: [] }
      - eval_time: 4m
        alertname: Emdr20dRestarting
        exp_alerts:
          - exp_labels: { job: emdr20d, instance: mawson, severity: warning }
            exp_annotations: { summary: emdr20d mawson keeps restarting }
      - { eval_time: 1m, alertname: Emdr20dSilent, exp_alerts: [] }
      - eval_time: 6m
        alertname: Emdr20dSilent
        exp_alerts:
          - exp_labels: { job: emdr20d, instance: davis, severity: critical }
            exp_annotations: { summary: emdr20d davis has gone silent }
      - eval_time: 1m
        alertname: Emdr20dAlert
        exp_alerts:
          - exp_labels: { instance: davis, name: gps_unlocked, severity: critical }
            exp_annotations: { summary: gps_unlocked at davis }

  # A failed scrape makes each of the target's series stale.
  - name: one failed scrape resolves no alert, and starts no wait anew
    interval: 1m
    input_series:
      - series: up{job="emdr20d", instance="davis"}
        values: 1x4 0 1x90
      - series: emdr20d_alert_active{instance="davis", name="gps_unlocked", severity="critical"}
        values: 1x4 stale 1x4 0
      - series: emdr20d_notifications_failing{instance="davis"}
        values: 1x4 stale 1x90
      - series: emdr20d_notifications_waiting{instance="davis"}
        values: 1x4 stale 1x90
      - series: up{job="emdr20d", instance="mawson"}
        values: 1x4 0 1x90
      - series: emdr20d_loop_stuck{job="emdr20d", instance="mawson"}
        values: 1x4 stale 1x90
    promql_expr_test:
      - expr: &firing count by (alertname) (ALERTS{alertstate="firing"})
        eval_time: 5m
        exp_samples:
          - { labels: '{alertname="Emdr20dAlert"}', value: 1 }
          - &silent { labels: '{alertname="Emdr20dSilent"}', value: 1 }
      - expr: *firing
        eval_time: 11m # and the alert that has cleared is not held
        exp_samples:
          - *silent
          - &failing { labels: '{alertname="Emdr20dNotificationsFailing"}', value: 1 }
      - expr: *firing
        eval_time: 90m
        exp_samples:
          - *silent
          - *failing
          - { labels: '{alertname="Emdr20dNotificationsStuck"}', value: 1 }

  - name: a Prometheus that scrapes nothing of ours says so
    interval: 1m
    promql_expr_test:
      - { expr: *firing, eval_time: 4m, exp_samples: [*silent] }
