package tail

import (
	"time"

	"github.com/auditfwd/auditfwd/collect/internal/unwrap"
	"github.com/auditfwd/auditfwd/spool/entry"
)

func (eachLine) Format() unwrap.Format { return unwrap.Kubernetes }

func (p eachLine) Plain(line []byte, now time.Time, emit func(*entry.Entry)) bool {
	for _, c := range line {
		if c != ' ' && c != '\t' && c != '\r' {
			p.Line(line, now, emit)
			return true
		}
	}
	return false
}
