package auditrecord

import (
	"strings"
	"testing"
	"time"

	"github.com/elastic/go-libaudit/v2"
	"github.com/elastic/go-libaudit/v2/aucoalesce"
	"github.com/elastic/go-libaudit/v2/auparse"

	"github.com/auditfwd/auditfwd/spool/entry"
)

type counter struct{ events int }

func (c *counter) Add(*entry.Entry) { c.events++ }

func (c *counter) EventsLost(int) {}

func (c *counter) ReassemblyComplete(messages []*auparse.AuditMessage) {
	_, _ = aucoalesce.CoalesceMessages(messages) // An event that it gives up on counts in its favour.
	c.events++
}

// BenchmarkBesideGoLibaudit alternates between the two on the same records. They are in RAW format,
// since auparse misreads ENRICHED. Ours also writes each entry's JSON.
func BenchmarkBesideGoLibaudit(b *testing.B) {
	var lines []string
	var records [][]byte
	for _, line := range fixture(b) {
		line, _, _ = strings.Cut(line, "\x1d")
		lines, records = append(lines, line), append(records, []byte(line))
	}
	var ours, theirs counter
	var ourTime, theirTime time.Duration
	assembler := newAssembler(16 << 20)
	for b.Loop() {
		start := time.Now()
		for _, record := range records {
			assembler.Add(record, &ours)
		}
		assembler.Flush(&ours)
		between := time.Now()
		reassembler, _ := libaudit.NewReassembler(50, Patience, &theirs)
		for _, line := range lines {
			if message, err := auparse.ParseLogLine(line); err == nil {
				reassembler.PushMessage(message)
			}
		}
		_ = reassembler.Close()
		ourTime, theirTime = ourTime+between.Sub(start), theirTime+time.Since(between)
	}
	ourRate, theirRate := float64(ours.events)/ourTime.Seconds(), float64(theirs.events)/theirTime.Seconds()
	b.ReportMetric(ourRate, "our-events/s")
	b.ReportMetric(theirRate, "libaudit-events/s")
	b.ReportMetric(ourRate/theirRate, "times")
}
