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

      # The rest are for hubs. Behind a balancer a node may be at any of them, so the best news counts.
      - alert: AuditfwdNodeSilent
        expr: |
          max by (node_id) (auditfwd_fleet_node_state{state="silent"})
          unless on (node_id) auditfwd_fleet_node_state{state=~"ok|behind|source_failing"}
        labels: {severity: warning}
        annotations:
          summary: "Node {{ $labels.node_id }} has fallen silent; see: auditfwd fleet"

      - alert: AuditfwdNodeNeverSeen
        expr: |
          max by (node_id) (auditfwd_fleet_node_state{state="never_seen"})
          unless on (node_id) auditfwd_fleet_node_state{state!="never_seen"}
        for: 1h
        labels: {severity: info}
        annotations:
          summary: "Node {{ $labels.node_id }} has a token, and has sent nothing"

      - alert: AuditfwdNodeSourceFailing
        expr: max by (node_id) (auditfwd_fleet_node_state{state="source_failing"})
        for: 15m
        labels: {severity: critical}
        annotations:
          summary: "A source of node {{ $labels.node_id }} has a fault; see: auditfwd fleet"

      - alert: AuditfwdNodeLostEvents
        expr: sum by (node_id) (increase(auditfwd_fleet_node_lost_total[1h])) > 0
        labels: {severity: critical}
        annotations:
          summary: "Node {{ $labels.node_id }} declared a loss; see its LOST_AUDIT entries"
