package monitor

import (
	"strconv"
	"strings"
	"time"

	"github.com/prometheus/client_golang/prometheus"

	"github.com/auditfwd/auditfwd"
)

// collector makes the metrics from one Status, so that they agree with each other and with
// "spool inspect", and cost nothing between scrapes.
type collector struct {
	status  func() auditfwd.Status
	version string
	started time.Time
}

// Describe sends nothing, which tells the registry that the set of series varies.
func (*collector) Describe(chan<- *prometheus.Desc) {}

func (c *collector) Collect(out chan<- prometheus.Metric) {
	s, labels := c.status(), prometheus.Labels{"version": c.version}
	emit := func(name string, value float64, help string) {
		kind := prometheus.GaugeValue
		if strings.HasSuffix(name, "_total") {
			kind = prometheus.CounterValue
		}
		out <- prometheus.MustNewConstMetric(prometheus.NewDesc("auditfwd_"+name, help, nil, labels), kind, value)
	}
	emit("build_info", 1, "Always 1; the label has the version.")

	labels = nil
	emit("spool_entries", float64(s.Entries), "Entries that the spool holds.")
	emit("spool_bytes", float64(s.BytesOnDisk), "Size of the spool's files.")
	emit("spool_max_entries", float64(s.MaxEntries), "The cap in entries; 0 is none.")
	emit("spool_max_bytes", float64(s.MaxSize), "The cap in bytes; 0 is none.")
	emit("spool_used_ratio", s.Fullness(), "Share of the cap that is used; with two limits, the larger share.")
	emit("spool_writable", one(s.Running && s.Fault == ""), "Whether the spool's disk can be written.")
	emit("spool_intake_waiting", one(s.Full), "Whether sources are waiting for room.")

	for _, e := range s.Events {
		labels = prometheus.Labels{"source": e.Source, "action": e.Action, "outcome": e.Outcome}
		emit("events_total", float64(e.Count), "Events committed to the spool. An uncommon action counts as other.")
	}
	for _, source := range s.Sources {
		labels = prometheus.Labels{"name": strings.ToValidUTF8(source.Name, "\uFFFD")}
		emit("source_healthy", one(source.Problem == ""), "Whether the source is free of faults.")
		emit("source_last_event_age_seconds", age(source.LastEvent, c.started), "Time since the source's last event, or else since start-up.")
		emit("source_filtered_total", float64(source.Filtered), "Events left out by a policy, or as the forwarder's own activity.")
		emit("source_unparsed_total", float64(source.Unparsed), "Input that could not be parsed, and became UNPARSED entries.")
		emit("source_skipped_total", float64(source.Skipped), "Other programs' lines among the events, which are not entries.")
		emit("source_restarts_total", float64(source.Restarts), "Times that the source failed and was started again.")
	}
	for _, d := range s.Destinations {
		if d.State == auditfwd.StateOrphaned {
			continue
		}
		labels = prometheus.Labels{"destination": d.Name}
		emit("destination_up", one(d.State != auditfwd.StateDown), "0 once the destination has failed for a whole report_interval.")
		emit("destination_pending_entries", float64(d.Pending), "Entries that the destination has not yet received.")
		emit("destination_oldest_pending_age_seconds", age(d.OldestPending, time.Now()), "Time since the oldest pending entry was collected.")
		emit("destination_delivered_total", float64(d.Delivered), "Entries that the destination accepted.")
		emit("destination_filtered_total", float64(d.Filtered), "Entries that the destination's filters left out.")
		emit("destination_lost_total", float64(d.Lost), "Entries evicted or damaged before the destination had them.")
		emit("destination_rejected_entries", float64(d.Rejected), "Entries that the destination refused, and has not accepted since.")
		emit("destination_errors_total", float64(d.Errors), "Failed attempts to send.")
		emit("destination_bytes_total", float64(d.BytesTotal), "Bytes sent and received, with TLS.")
		emit("destination_bytes_today", float64(d.BytesToday), "Bytes sent and received since 00:00 UTC, with TLS.")
		emit("destination_over_budget", one(d.State == auditfwd.StateOverBudget), "Whether the backlog waits because daily_budget is spent.")
		_, seq, _ := strings.Cut(d.BlockedBy, ":")
		blocking, _ := strconv.ParseFloat(seq, 64) // 0 without one
		emit("destination_blocking_seq", blocking, "Sequence number of the entry that blocks delivery; 0 is none.")
		if d.BytesPerEvent != nil {
			emit("destination_bytes_per_event", *d.BytesPerEvent, "Today's bytes for each entry delivered.")
		}
		if d.BudgetLeft != nil {
			emit("destination_budget_left_bytes", float64(*d.BudgetLeft), "What is left of daily_budget today.")
		}
		if d.DrainedAt != nil {
			emit("destination_drain_seconds", max(0, time.Until(*d.DrainedAt).Round(time.Second).Seconds()), "Time until the backlog is delivered, at the present rate and within the budget.")
		}
	}
}

func one(holds bool) float64 {
	if holds {
		return 1
	}
	return 0
}

func age(t *time.Time, otherwise time.Time) float64 {
	if t == nil {
		t = &otherwise
	}
	return max(0, time.Since(*t).Truncate(time.Millisecond).Seconds())
}
