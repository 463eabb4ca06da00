package main

import (
	"fmt"
	"maps"
	"slices"
	"strings"
	"time"

	"github.com/auditfwd/auditfwd"
	"github.com/auditfwd/auditfwd/spool/entry"
)

// maxSourcesNamed bounds the list of sources in a message. Applications choose their own names.
const maxSourcesNamed = 20

// dumpSurvey is what a dump has read, so that it can say why it printed nothing.
type dumpSurvey struct {
	read, printed    uint64
	earliest, latest time.Time
	sources          map[string]bool
}

func (s *dumpSurvey) add(e *entry.Entry) {
	if s.read == 0 {
		s.earliest, s.latest, s.sources = e.Timestamp, e.Timestamp, map[string]bool{}
	}
	s.read++
	if e.Timestamp.Before(s.earliest) {
		s.earliest = e.Timestamp
	}
	if e.Timestamp.After(s.latest) {
		s.latest = e.Timestamp
	}
	if len(s.sources) < maxSourcesNamed && !s.sources[e.Source] {
		s.sources[strings.Clone(e.Source)] = true
	}
}

// explain returns what the user must know to read the output rightly: why it is empty, and
// whether the spool has let go of entries that might have matched.
func (d *dumpCommand) explain(status *auditfwd.Status) (notes []string) {
	s := &d.survey
	switch {
	case s.printed > 0:
	case s.read > 0:
		notes = append(notes, fmt.Sprintf("none of the %s entries matches; they are from %s to %s, and their sources are: %s", count(s.read),
			s.earliest.UTC().Format(time.RFC3339), s.latest.UTC().Format(time.RFC3339), strings.Join(slices.Sorted(maps.Keys(s.sources)), ", ")))
	case d.rejected:
		notes = append(notes, "there are no rejected entries")
	case d.pendingFor != "":
		notes = append(notes, "nothing is pending for "+d.pendingFor)
	case status.LastSeq == 0:
		notes = append(notes, `the spool is empty, because nothing has been collected yet; "auditfwd doctor" checks the sources`)
	}
	if freed := explainFreed(status); freed != "" && !d.rejected && d.pendingFor == "" {
		return append(notes, freed)
	}
	return notes
}

// explainFreed says that the spool has let go of entries, if it has.
func explainFreed(status *auditfwd.Status) string {
	if status.FirstSeq <= 1 {
		return ""
	}
	gone := count(status.FirstSeq - 1)
	if slices.ContainsFunc(status.Destinations, func(d auditfwd.DestinationStatus) bool { return d.Delivered > 0 }) {
		return gone + " earlier entries are no longer in the spool; entries are freed once they are delivered, unless keep_delivered is set in [spool]"
	}
	return gone + " earlier entries are no longer in the spool; a larger max_size in [spool] keeps more, and keep_delivered keeps those that were delivered"
}
