package tail

import (
	"bytes"
	"strings"
	"testing"
	"time"

	"github.com/auditfwd/auditfwd/collect/internal/unwrap"
	"github.com/auditfwd/auditfwd/config"
	"github.com/auditfwd/auditfwd/spool/entry"
)

func (eachLine) Format() unwrap.Format { return unwrap.Kubernetes }

func (p eachLine) Plain(line []byte, now time.Time, emit func(*entry.Entry)) bool {
	if len(bytes.Trim(line, " \t\r")) == 0 {
		return false
	}
	p.Line(line, "", now, emit)
	return true
}

type neverPlain struct{ eachLine }

func (neverPlain) Plain([]byte, time.Time, func(*entry.Entry)) bool { return false }

func TestCREndsLinesOnlyInAFileWithNoLF(t *testing.T) {
	r := newRig(t)
	text := lines(1, 3000)
	r.append(strings.ReplaceAll(text[:len(text)/3], "\n", "\r"))
	r.once()
	r.append(strings.TrimSuffix(strings.ReplaceAll(text[len(text)/3:], "\n", "\r"), "\r"))
	r.once()
	r.want(text)

	r = newRig(t)
	r.append("a\rb\nc\rd\r")
	r.once()
	r.want("a\rb\nc\rd")
}

func TestStartAtEndWaitsForTheWholeOfALongLastLine(t *testing.T) {
	r := newRig(t)
	r.src.StartAt, r.parser = config.StartAtEnd, func() Parser { return neverPlain{} }
	long := `{"a":"` + strings.Repeat("x", 768<<10)
	r.append(lines(1, 2) + long)
	r.once()
	r.append("\"}\n")
	r.once()
	r.want(long + `"}`)
}

// Such positions were saved by earlier releases.
func TestAPositionWithinALineThatWasCutSkipsItsRest(t *testing.T) {
	r := newRig(t)
	r.append("the start of a line")
	r.once()
	r.position = bytes.Replace(r.position, []byte(`"offset"`), []byte(`"skipping":true,"offset"`), 1)
	r.append(" and its rest\nnext\n")
	r.once()
	r.want("the start of a line\nnext")
}
