package unwrap

import (
	"fmt"
	"strings"
	"testing"
	"time"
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

// BenchmarkHostile reads runs that invite rescanning, at two sizes. Linear time shows as equal MB/s.
func BenchmarkHostile(b *testing.B) {
	for i, c := range []struct{ start, unit, end string }{
		{"", "{", ""}, {"", "[a", ""}, {"", "{}x", ""}, {"", `{"a":`, ""}, {"[", "{},", ""}, {"[\n", "{},\n", ""},
		{"[\n", event(1) + ",\n", ""}, {"{\n", `"a":[` + "\n", ""}, {`{"verb":1,"user":{` + "\n", `"a":1,` + "\n", ""},
		{"", `{"a":[` + event(1) + ",", ""}, {"", criTime + " stdout P x\n", ""}, {"", `{"log":"{}","stream":"stdout","time":""}`, ""},
		{`{"m":"` + record(1)[:50], `\n`, `"}`}, {"", record(1) + "#012", ""}, {"", record(1)[:60], ""}, {"_A=1\n", "B=2\n", ""},
	} {
		for _, size := range []int{1 << 20, 8 << 20} {
			log := c.start + strings.Repeat(c.unit, size/len(c.unit)) + c.end
			b.Run(fmt.Sprintf("%d/%dMiB", i, size>>20), func(b *testing.B) {
				b.SetBytes(int64(len(log)))
				for b.Loop() {
					u := New(Kernel, 16<<20, new(counter))
					for line := range strings.Lines(log + "\n") {
						u.Write([]byte(line), len(line)-1)
					}
					u.End()
				}
			})
		}
	}
}

func BenchmarkLargeJSON(b *testing.B) {
	e := eventWith(1, `"requestObject":{"note":"`+strings.Repeat("x", 400)+`"},`)
	many := func(item string, n int) string { return strings.Repeat(item+",", n) + item }
	for name, log := range map[string]string{
		"printed list": pretty(`{"kind":"EventList","items":[`+many(e, 20_000)+`]}`, "  "),
		"Loki":         `{"data":{"result":[{"stream":{},"values":[` + many(`["1",`+quoted(e)+`]`, 40_000) + "]}]}}\n",
		"deep":         strings.Repeat(`{"a":`, 60) + "[" + many(e, 40_000) + "]" + strings.Repeat("}", 60) + "\n",
	} {
		b.Run(name, func(b *testing.B) {
			b.SetBytes(int64(len(log)))
			for b.Loop() {
				u := New(Kubernetes, 16<<20, new(acceptor))
				for line := range strings.Lines(log) {
					u.Write([]byte(line), len(line)-1)
				}
			}
		})
	}
}

func TestOpenLevelsAreFoundWithoutAPassForEach(t *testing.T) {
	fastest := func(depth int) time.Duration {
		d := document{text: []byte(strings.Repeat(`{"a":`, depth) + "[" + strings.Repeat(event(1)+",", 1000))}
		least := time.Hour
		for range 10 {
			start := time.Now()
			d.openLevels(0, len(d.text))
			least = min(least, time.Since(start))
		}
		return least
	}
	if shallow, deep := fastest(1), fastest(60); deep > 8*shallow {
		t.Errorf("%v at depth 60, and %v at depth 1", deep, shallow)
	}
}

func TestOpenLevelsTakeNoMemoryForBracketsThatAreTooDeep(t *testing.T) {
	allocations := func(depth int) float64 {
		d := document{text: []byte(strings.Repeat("[", depth))}
		return testing.AllocsPerRun(5, func() { d.openLevels(0, depth) })
	}
	if few, many := allocations(2*maxDepth), allocations(1<<20); many > few {
		t.Errorf("%v allocations, against %v", many, few)
	}
}
