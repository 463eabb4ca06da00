package unwrap

import (
	"strings"
	"testing"
)

// acceptor takes a line that starts as an event does without reading it, so that only this package's work is measured.
type acceptor struct{ counter }

func (*acceptor) Plain(line []byte) bool {
	return hasPrefix(line, serverEventStart) || hasPrefix(line, "type=")
}

func BenchmarkWrite(b *testing.B) {
	e := eventWith(1, `"requestObject":{"note":"`+strings.Repeat("x", 800)+`"},`)
	for _, c := range []struct {
		name   string
		format Format
		line   string
	}{
		{"plain event", Kubernetes, e + "\n"},
		{"plain record", Kernel, record(1) + "\n"},
		{"cri", Kubernetes, criTime + " stdout F " + e + "\n"},
		{"docker", Kubernetes, docker(e+"\n", "stdout")},
		{"syslog", Kernel, "Mar  1 12:00:01 web1 audisp-syslog[90]: " + record(1) + "\n"},
	} {
		b.Run(c.name, func(b *testing.B) {
			u, line := New(c.format, 1<<20, new(acceptor)), []byte(c.line)
			b.SetBytes(int64(len(line)))
			b.ReportAllocs()
			for b.Loop() {
				u.Write(line, len(line)-1)
			}
		})
	}
}
