package collect

import (
	"time"

	"github.com/auditfwd/auditfwd/collect/internal/unwrap"
	"github.com/auditfwd/auditfwd/spool/entry"
)

const (
	// warnAgain is how long a source is silent about a form that it has warned of.
	warnAgain = 10 * time.Minute
	// manySkipped lines with no event among them suggest the wrong file.
	manySkipped = 10_000
)

// unparsed counts the UNPARSED entries of one commit by their likely form.
type unparsed map[unwrap.Form]uint64

// formOf guesses from e's text, unless the source has seen it before redaction.
func (s *supervised) formOf(e *entry.Entry) unwrap.Form {
	if form := s.nextForm.Swap(nil); form != nil {
		return *form
	}
	switch e.Source {
	case entry.SourceK8s:
		return unwrap.Kubernetes.Identify(e.Raw)
	case entry.SourceAuditd:
		return unwrap.Kernel.Identify(e.Raw)
	}
	return unwrap.Form{Name: "an application's entry that is not valid", Remedy: "detail.error in its UNPARSED entry says why"}
}

// noteUnparsed shows committed entries in status, and warns of each form now and then.
func (s *supervised) noteUnparsed(forms unparsed) {
	for form, n := range forms {
		var total uint64
		var due bool
		s.update(func(st *SourceStatus) {
			st.Unparsed, st.UnparsedForm = st.Unparsed+n, form.Name+"; "+form.Remedy
			if total, due = st.Unparsed, time.Since(s.warned[form]) >= warnAgain; due {
				s.warned[form] = time.Now()
			}
		})
		if due {
			s.logger.Warn("input could not be parsed, and is kept as UNPARSED entries",
				"likely_form", form.Name, "remedy", form.Remedy, "count", n, "total", total)
		}
	}
}

func (s *supervised) noteSkipped(n int) {
	var many bool
	s.update(func(st *SourceStatus) {
		many = st.Skipped < manySkipped && st.Skipped+uint64(n) >= manySkipped
		st.Skipped += uint64(n)
	})
	if many {
		s.reportSkipped(false)
	}
}

// reportSkipped warns if other programs' lines are all that the source has found. At the end of a
// run it gives their number in any case.
func (s *supervised) reportSkipped(ended bool) {
	switch st := s.snapshot(); {
	case st.Skipped == 0:
	case st.Events+st.Filtered == 0 && !s.adding.Load():
		s.logger.Warn("the log has so far had only lines that are not audit events", "skipped", st.Skipped,
			"remedy", "check the path, and that auditing to this log is turned on")
	case ended:
		s.logger.Info("lines that are not audit events were skipped", "skipped", st.Skipped)
	}
}
