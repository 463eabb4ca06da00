# Alert rules for Prometheus. The first assumes that the scrape job is named auditfwd.
groups:
  - name: auditfwd
    rules:
      - alert: AuditfwdUnreachable
        expr: up{job="auditfwd"} == 0
        for: 15m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instance }} is stopped or offline"

      - alert: AuditfwdLostEntries
        expr: increase(auditfwd_destination_lost_total[1h]) > 0
        labels: {severity: critical}
        annotations:
          summary: "Entries were evicted or damaged before {{ $labels.destination }} had them"

      # The series does not exist before the first loss, and increase() misses its first value.
      - alert: AuditfwdSourceLostEvents
        expr: |
          increase(auditfwd_events_total{source="auditfwd", action="LOST_AUDIT"}[1h]) > 0
          or auditfwd_events_total{source="auditfwd", action="LOST_AUDIT"} unless auditfwd_events_total offset 1h
        labels: {severity: warning}
        annotations:
          summary: "A source reported a gap; see: auditfwd spool dump --source auditfwd"

      - alert: AuditfwdRejectedEntries
        expr: delta(auditfwd_destination_rejected_entries[1h]) > 0
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.destination }} refused entries; see: auditfwd spool dump --rejected"

      - alert: AuditfwdDestinationBehind
        expr: auditfwd_destination_oldest_pending_age_seconds > 3600
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.destination }} is more than an hour behind; see: auditfwd spool inspect"

      # Entries that are only kept for replay make room when it is needed.
      - alert: AuditfwdSpoolFilling
        expr: |
          auditfwd_spool_used_ratio * max without (destination) (auditfwd_destination_pending_entries)
          / (auditfwd_spool_entries > 0) > 0.8
        for: 5m
        labels: {severity: critical}
        annotations:
          summary: "The backlog is near the spool's cap; restore the destination, or raise max_size"

      - alert: AuditfwdSpoolUnwritable
        expr: auditfwd_spool_writable == 0
        for: 2m
        labels: {severity: critical}
        annotations:
          summary: "The spool's disk takes no entries; see: auditfwd doctor"

      - alert: AuditfwdSourceFailing
        expr: auditfwd_source_healthy == 0
        for: 5m
        labels: {severity: critical}
        annotations:
          summary: "Source {{ $labels.name }} has a fault; see: auditfwd doctor"

      # A crash may tear a line or two.
      - alert: AuditfwdUnparsedInput
        expr: increase(auditfwd_source_unparsed_total[1h]) > 10
        labels: {severity: warning}
        annotations:
          summary: "Source {{ $labels.name }} cannot parse its input; see: auditfwd spool inspect"

      - alert: AuditfwdSourceSilent
        expr: auditfwd_source_last_event_age_seconds > 86400
        labels: {severity: info}
        annotations:
          summary: "Source {{ $labels.name }} has had no event for a day"
