rule_files: [../../../cmd/auditfwd/packaging/alerts.yaml]
evaluation_interval: 1m
tests:
  # Each fault begins after 90 minutes, on the instance "bad". The instance "good" comes near each one.
  - interval: 1m
    input_series:
      - {series: 'up{job="auditfwd", instance="bad"}', values: 1x90 0x30}
      - {series: 'up{job="auditfwd", instance="good"}', values: 1x110 0x10}
      - {series: 'auditfwd_destination_lost_total{instance="bad", destination="d"}', values: 0x90 5x30}
      - {series: 'auditfwd_destination_lost_total{instance="good", destination="d"}', values: 5x121}
      - {series: 'auditfwd_events_total{instance="bad", source="auditfwd", action="LOST_AUDIT"}', values: _x90 1x30}
      - {series: 'auditfwd_events_total{instance="again", source="auditfwd", action="LOST_AUDIT"}', values: 1x90 2x30}
      - {series: 'auditfwd_events_total{instance="good", source="auditfwd", action="LOST_AUDIT"}', values: 1x121}
      - {series: 'auditfwd_events_total{instance="good", source="app", action="LOST_AUDIT"}', values: 0+1x121}
      - {series: 'auditfwd_destination_rejected_entries{instance="bad", destination="d"}', values: 0x90 1x30}
      - {series: 'auditfwd_destination_rejected_entries{instance="good", destination="d"}', values: 1x90 0x30}
      - {series: 'auditfwd_destination_oldest_pending_age_seconds{instance="bad", destination="d"}', values: 0x90 4000x30}
      - {series: 'auditfwd_destination_oldest_pending_age_seconds{instance="good", destination="d"}', values: 3000x121}
      - {series: 'auditfwd_spool_used_ratio{instance="bad"}', values: 0.5x90 0.9x30}
      - {series: 'auditfwd_spool_entries{instance="bad"}', values: 100x121}
      - {series: 'auditfwd_destination_pending_entries{instance="bad", destination="d"}', values: 100x121}
      - {series: 'auditfwd_destination_pending_entries{instance="bad", destination="e"}', values: 0x121}
      - {series: 'auditfwd_spool_used_ratio{instance="good"}', values: 1x121}
      - {series: 'auditfwd_spool_entries{instance="good"}', values: 100x121}
      - {series: 'auditfwd_destination_pending_entries{instance="good", destination="d"}', values: 10x121}
      - {series: 'auditfwd_spool_writable{instance="bad"}', values: 1x90 0x30}
      - {series: 'auditfwd_spool_writable{instance="good"}', values: 1x119 0x1}
      - {series: 'auditfwd_source_healthy{instance="bad", name="s"}', values: 1x90 0x30}
      - {series: 'auditfwd_source_healthy{instance="good", name="s"}', values: 1x117 0x3}
      - {series: 'auditfwd_source_last_event_age_seconds{instance="bad", name="s"}', values: 0x90 90000x30}
      - {series: 'auditfwd_source_last_event_age_seconds{instance="good", name="s"}', values: 80000x121}
      - {series: 'auditfwd_source_unparsed_total{instance="bad", name="s"}', values: 0x90 0+1x30}
      - {series: 'auditfwd_source_unparsed_total{instance="good", name="s"}', values: 0x90 2x30}
    promql_expr_test:
      - {expr: 'ALERTS{alertstate="firing"}', eval_time: 85m, exp_samples: []}
      - expr: count by (alertname, instance) (ALERTS{alertstate="firing"})
        eval_time: 120m
        exp_samples:
          - {labels: '{alertname="AuditfwdUnreachable", instance="bad"}', value: 1}
          - {labels: '{alertname="AuditfwdLostEntries", instance="bad"}', value: 1}
          - {labels: '{alertname="AuditfwdSourceLostEvents", instance="bad"}', value: 1}
          - {labels: '{alertname="AuditfwdSourceLostEvents", instance="again"}', value: 1}
          - {labels: '{alertname="AuditfwdRejectedEntries", instance="bad"}', value: 1}
          - {labels: '{alertname="AuditfwdDestinationBehind", instance="bad"}', value: 1}
          - {labels: '{alertname="AuditfwdSpoolFilling", instance="bad"}', value: 1}
          - {labels: '{alertname="AuditfwdSpoolUnwritable", instance="bad"}', value: 1}
          - {labels: '{alertname="AuditfwdSourceFailing", instance="bad"}', value: 1}
          - {labels: '{alertname="AuditfwdUnparsedInput", instance="bad"}', value: 1}
          - {labels: '{alertname="AuditfwdSourceSilent", instance="bad"}', value: 1}
  # The node "moved" has gone from hub a to hub b.
  - interval: 1m
    input_series:
      - {series: 'auditfwd_fleet_node_state{instance="a", node_id="gone", state="silent"}', values: 1x120}
      - {series: 'auditfwd_fleet_node_state{instance="b", node_id="gone", state="never_seen"}', values: 1x120}
      - {series: 'auditfwd_fleet_node_state{instance="a", node_id="moved", state="silent"}', values: 1x120}
      - {series: 'auditfwd_fleet_node_state{instance="b", node_id="moved", state="ok"}', values: 1x120}
      - {series: 'auditfwd_fleet_node_state{instance="a", node_id="new", state="never_seen"}', values: 1x120}
      - {series: 'auditfwd_fleet_node_state{instance="a", node_id="blind", state="source_failing"}', values: 1x120}
      - {series: 'auditfwd_fleet_node_lost_total{instance="a", node_id="blind"}', values: 0x90 3x30}
      - {series: 'auditfwd_fleet_node_lost_total{instance="b", node_id="moved"}', values: 3x120}
    promql_expr_test:
      - expr: count by (alertname, node_id) (ALERTS{alertstate="firing"})
        eval_time: 120m
        exp_samples:
          - {labels: '{alertname="AuditfwdNodeSilent", node_id="gone"}', value: 1}
          - {labels: '{alertname="AuditfwdNodeNeverSeen", node_id="new"}', value: 1}
          - {labels: '{alertname="AuditfwdNodeSourceFailing", node_id="blind"}', value: 1}
          - {labels: '{alertname="AuditfwdNodeLostEvents", node_id="blind"}', value: 1}
