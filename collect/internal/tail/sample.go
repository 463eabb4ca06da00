package tail

import (
	"context"
	"fmt"
	"time"

	"github.com/auditfwd/auditfwd/collect/internal/tail/logfile"
	"github.com/auditfwd/auditfwd/collect/internal/unwrap"
	"github.com/auditfwd/auditfwd/config"
	"github.com/auditfwd/auditfwd/spool/entry"
)

// A sample is the start of a file: the lesser size, or more until something is found.
const leastSample, mostSample = 1 << 20, 64 << 20

// sample counts what a parser makes of a file.
type sample struct {
	parser                    Parser
	events, unparsed, skipped int
	forms                     map[unwrap.Form]int
	commonest                 unwrap.Form
}

// checkContent says whether f holds events.
func checkContent(ctx context.Context, f *logfile.File, src config.Source, parser Parser) config.Finding {
	const check = "content"
	s := &sample{parser: parser, forms: map[unwrap.Form]int{}}
	r, err := logfile.NewReader(f, logfile.Mark{}, unwrap.New(parser.Format(), int(src.MaxEntrySize), s))
	if err != nil {
		return failure(check, err)
	}
	unfinished, err := s.read(ctx, r)
	if err != nil {
		return failure(check, err)
	}
	where := src.Path
	if !r.Ended {
		where = fmt.Sprintf("the first %d bytes of %s", r.Mark().Offset, where)
	}
	finding := config.Finding{Check: check, OK: true, Detail: fmt.Sprintf("events: %d, unparsed: %d, other programs' lines: %d, in %s",
		s.events, s.unparsed, s.skipped, where)}
	switch {
	case s.unparsed > 0:
		finding.OK, finding.Remedy = s.events > s.unparsed, s.commonest.Remedy
		finding.Detail += "; what is unparsed looks like " + s.commonest.Name
	case s.events > 0:
	case s.skipped > 0:
		finding.OK, finding.Remedy = !r.Ended, "check the path, and that auditing to this log is turned on"
	case unfinished || !r.Ended:
		finding.Remedy = "no event in it is finished; if nothing is writing it, copy it again"
	}
	return finding
}

func (s *sample) read(ctx context.Context, r *logfile.Reader) (unfinished bool, err error) {
	for !r.Ended && r.Mark().Offset < mostSample && (r.Mark().Offset < leastSample && ctx.Err() == nil || s.events+s.unparsed+s.skipped == 0) {
		if err := r.Fill(); err != nil {
			return false, err
		}
		for piece, size := r.Next(r.Ended); piece != nil; piece, size = r.Next(r.Ended) {
			r.Events.Write(piece, size)
		}
	}
	if r.Ended {
		if unfinished = r.Events.Pause(); !unfinished {
			r.Events.End()
		}
	}
	s.parser.Flush(time.Now(), true, s.count)
	return unfinished, nil
}

func (s *sample) Plain(line []byte) bool { return s.parser.Plain(line, time.Now(), s.count) }

func (s *sample) Text(text []byte, host string, _ bool) {
	s.parser.Line(text, host, time.Now(), s.count)
}

func (s *sample) Skip() { s.skipped++ }

func (s *sample) count(e *entry.Entry) {
	switch {
	case e.EventType == entry.TypeUnparsed:
		form := s.parser.Format().Identify(e.Raw)
		s.unparsed++
		if s.forms[form]++; s.forms[form] > s.forms[s.commonest] {
			s.commonest = form
		}
	case !e.IsLoss():
		s.events++
	}
}
