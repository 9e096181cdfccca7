# Alerting rules for a Prometheus that scrapes daemons in a job named "emdr20d", a centre in a job
# named "emdr20d-centre", or both.
#
# A failed scrape ends each series of its target. last_over_time bridges that, so that an alert does
# not resolve and a `for:` does not start anew. Scrape at least every two minutes.
groups:
  - name: emdr20d
    rules:
      # The one fault that a daemon cannot report itself.
      # A job with no target counts too, unless only a centre has been scraped for the last day.
      - alert: Emdr20dSilent
        expr: >
          up{job="emdr20d"} == 0 or emdr20d_loop_stuck == 1
          or (
            absent(up{job="emdr20d"})
            unless on () (up{job="emdr20d-centre"} unless on () last_over_time(up{job="emdr20d"}[1d]))
          )
        for: 3m
        labels:
          severity: critical
        annotations:
          summary: "emdr20d {{ $labels.instance }} has gone silent"

      # The daemon's own alerts, gps_unlocked among them. Each brings its name and severity.
      - alert: Emdr20dAlert
        expr: last_over_time(emdr20d_alert_active[5m]) == 1
        annotations:
          summary: "{{ $labels.name }} at {{ $labels.instance }}"

      # A recipient or a ping URL refuses, cannot be reached, or has a malformed address.
      - alert: Emdr20dNotificationsFailing
        expr: last_over_time(emdr20d_notifications_failing[5m]) > 0
        for: 10m
        labels:
          severity: warning
        annotations:
          summary: "emdr20d {{ $labels.instance }} fails to reach a recipient or its monitor"

      - alert: Emdr20dNotificationsStuck
        expr: last_over_time(emdr20d_notifications_waiting[5m]) > 0
        for: 90m
        labels:
          severity: warning
        annotations:
          summary: "emdr20d {{ $labels.instance }} cannot deliver its notifications"

      - alert: Emdr20dRestarting
        expr: changes(process_start_time_seconds{job="emdr20d"}[30m]) > 3
        labels:
          severity: warning
        annotations:
          summary: "emdr20d {{ $labels.instance }} keeps restarting"

  - name: emdr20d-centre
    rules:
      # A job with no target counts only if it had one in the last day, since a centre is optional.
      - alert: Emdr20dCentreSilent
        expr: >
          up{job="emdr20d-centre"} == 0 or emdr20d_centre_loop_stuck == 1
          or (absent(up{job="emdr20d-centre"}) and on () last_over_time(up{job="emdr20d-centre"}[1d]))
        for: 3m
        labels:
          severity: critical
        annotations:
          summary: "The emdr20d centre {{ $labels.instance }} has gone silent"

      # site_unreachable, archive_failing and relay_failing. A station's own alerts are not among them.
      - alert: Emdr20dCentreAlert
        expr: last_over_time(emdr20d_centre_alert_active[5m]) == 1
        labels:
          severity: critical
        annotations:
          summary: "{{ $labels.name }}{{ with $labels.site }} of {{ . }}{{ end }} at the centre {{ $labels.instance }}"

      - alert: Emdr20dCentreNotificationsFailing
        expr: last_over_time(emdr20d_centre_notifications_failing[5m]) > 0
        for: 10m
        labels:
          severity: warning
        annotations:
          summary: "The emdr20d centre {{ $labels.instance }} fails to reach a recipient or its monitor"

      - alert: Emdr20dCentreNotificationsStuck
        expr: last_over_time(emdr20d_centre_notifications_waiting[5m]) > 0
        for: 90m
        labels:
          severity: warning
        annotations:
          summary: "The emdr20d centre {{ $labels.instance }} cannot deliver its notifications"

      - alert: Emdr20dCentreRestarting
        expr: changes(process_start_time_seconds{job="emdr20d-centre"}[30m]) > 3
        labels:
          severity: warning
        annotations:
          summary: "The emdr20d centre {{ $labels.instance }} keeps restarting"
