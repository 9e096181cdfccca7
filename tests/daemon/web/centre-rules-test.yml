rule_files: [../../../config/prometheus-rules.yml]
tests:
  - name: a centre that is gone, stuck or restarting, and no job for stations
    interval: 1m
    input_series:
      - series: up{job="emdr20d-centre", instance="gone"}
        values: 1 1 0x5
      - series: up{job="emdr20d-centre", instance="stuck"}
        values: 1 1 1 0 1x3
      - series: emdr20d_centre_loop_stuck{job="emdr20d-centre", instance="stuck"}
        values: 0 0 1 stale 1x3
      - series: process_start_time_seconds{job="emdr20d-centre", instance="shaky"}
        values: 0+60x6
    alert_rule_test:
      - { eval_time: 4m, alertname: Emdr20dCentreSilent, exp_alerts: [] }
      - { eval_time: 5m, alertname: Emdr20dSilent, exp_alerts: [] }
      - eval_time: 5m
        alertname: Emdr20dCentreSilent
        exp_alerts:
          - exp_labels: { job: emdr20d-centre, instance: gone, severity: critical }
            exp_annotations: { summary: The emdr20d centre gone has gone silent }
          - exp_labels: { job: emdr20d-centre, instance: stuck, severity: critical }
            exp_annotations: { summary: The emdr20d centre stuck has gone silent }
      - eval_time: 4m
        alertname: Emdr20dCentreRestarting
        exp_alerts:
          - exp_labels: { job: emdr20d-centre, instance: shaky, severity: warning }
            exp_annotations: { summary: The emdr20d centre shaky keeps restarting }

  - name: its alerts and failing notifications, through one failed scrape
    interval: 1m
    input_series:
      - series: up{job="emdr20d-centre", instance="hq"}
        values: 1x4 0 1x90
      - series: emdr20d_centre_alert_active{instance="hq", name="site_unreachable", site="davis"}
        values: 1x4 stale 1x4 0
      - series: emdr20d_centre_alert_active{instance="hq", name="archive_failing"}
        values: 1x4 stale 1x4 0
      - series: emdr20d_centre_alert_active{instance="hq", name="relay_failing"}
        values: 0x4 stale 0x5
      - series: emdr20d_centre_notifications_failing{instance="hq"}
        values: 1x4 stale 1x90
      - series: emdr20d_centre_notifications_waiting{instance="hq"}
        values: 1x4 stale 1x90
    alert_rule_test:
      - eval_time: 5m
        alertname: Emdr20dCentreAlert
        exp_alerts:
          - exp_labels: { instance: hq, name: site_unreachable, site: davis, severity: critical }
            exp_annotations: { summary: site_unreachable of davis at the centre hq }
          - exp_labels: { instance: hq, name: archive_failing, severity: critical }
            exp_annotations: { summary: archive_failing at the centre hq }
      - { eval_time: 11m, alertname: Emdr20dCentreAlert, exp_alerts: [] }
      - { eval_time: 6m, alertname: Emdr20dCentreSilent, exp_alerts: [] }
      - { eval_time: 9m, alertname: Emdr20dCentreNotificationsFailing, exp_alerts: [] }
      - eval_time: 10m
        alertname: Emdr20dCentreNotificationsFailing
        exp_alerts:
          - exp_labels: { instance: hq, severity: warning }
            exp_annotations:
              summary: The emdr20d centre hq fails to reach a recipient or its monitor
      - eval_time: 90m
        alertname: Emdr20dCentreNotificationsStuck
        exp_alerts:
          - exp_labels: { instance: hq, severity: warning }
            exp_annotations: { summary: The emdr20d centre hq cannot deliver its notifications }

  - name: the centre's job loses its target
    interval: 1m
    input_series:
      - { series: 'up{job="emdr20d"}', values: 1x10 }
      - { series: 'up{job="emdr20d-centre"}', values: 1 1 stale }
    promql_expr_test:
      - expr: &firing count by (alertname) (ALERTS{alertstate="firing"})
        eval_time: 6m
        exp_samples: [{ labels: '{alertname="Emdr20dCentreSilent"}', value: 1 }]

  - name: the stations' job loses its targets
    interval: 1m
    input_series:
      - { series: 'up{job="emdr20d"}', values: 1 1 stale }
      - { series: 'up{job="emdr20d-centre"}', values: 1x10 }
    promql_expr_test:
      - expr: *firing
        eval_time: 6m
        exp_samples: [{ labels: '{alertname="Emdr20dSilent"}', value: 1 }]
