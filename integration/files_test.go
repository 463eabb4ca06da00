package integration

import (
	"bytes"
	"compress/gzip"
	"math/rand/v2"
	"os"
	"slices"
	"strings"
	"testing"
	"time"
	"unicode/utf16"

	"github.com/auditfwd/auditfwd/integration/internal/events"
	"github.com/auditfwd/auditfwd/integration/internal/harness"
	"github.com/auditfwd/auditfwd/integration/internal/oracle"
)

func TestNoTimerEndsALineAndRotationDoes(t *testing.T) {
	t.Parallel()
	n := harness.NewNode(t, harness.Quick, harness.Roomy, harness.K8sLog)
	n.Write(1)
	line := events.Short(nil, 2)
	n.Append("audit.log", line[:100])
	n.Start().AwaitSpooled()
	time.Sleep(10 * time.Second)
	n.Stop()
	n.Start()
	n.Append("audit.log", line[100:])
	n.Written++
	n.AwaitSpooled()
	n.WantOnce(n.Dump())

	n.Append("audit.log", line[:100])
	harness.Must(t, os.Rename(n.Path("audit.log"), n.Path("audit.log.1")))
	n.Append("audit.log", nil)
	n.Written++
	n.AwaitSpooled()
	n.Stop()
	n.Once(0)
	if got := n.Dump(); len(got) != 3 || got[2].EventType != "UNPARSED" || got[2].Raw != string(line[:100]) {
		t.Errorf("the spool holds %+v", got)
	}
}

func TestTwoHundredKillsSpoolEachLineOnce(t *testing.T) {
	t.Parallel()
	for name, log := range map[string]struct {
		source string
		format events.Format
		count  int
	}{"kubernetes": {harness.K8sLog, events.Short, 100_000}, "auditd": {harness.AuditdLog, events.Auditd, 25_000}} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			n := harness.NewNode(t, harness.Roomy, log.source).Fast()
			n.Written = log.count
			text := log.format.Range(1, log.count)
			// Pieces end anywhere: within a line, and between the records of an event.
			progress, last := 0, uint64(0)
			for piece := range slices.Chunk(text, len(text)/200+1) {
				n.Append("audit.log", piece)
				n.Start()
				time.Sleep(rand.N(60 * time.Millisecond))
				if rand.N(8) == 0 { // however slow the machine, some runs get as far as a commit
					harness.Await(t, "a commit", func() bool { return n.Status().LastSeq > last })
				}
				n.Kill()
				if seq := n.Status().LastSeq; seq > last {
					progress, last = progress+1, seq
				}
			}
			n.Once(0)
			var spooled bytes.Buffer
			for _, e := range n.Dump() {
				spooled.WriteString(e.Raw + "\n")
			}
			n.WantOnce(n.Dump())
			if !bytes.Equal(spooled.Bytes(), text) || progress < 5 {
				t.Errorf("the spool has %d bytes of the log's %d; %d killed runs made progress", spooled.Len(), len(text), progress)
			}
		})
	}
}

func TestLongLinesAreWholeUpToTheLimitAndThenFlagged(t *testing.T) {
	t.Parallel()
	const limit = 16 << 20
	n := harness.NewNode(t, harness.Roomy, harness.K8sLog).Fast()
	var lines []string
	for i, size := range []int{1000, 77_000, 3_000_000, limit, limit + 1, 1000} {
		line := events.Padded(size-len(events.Short(nil, i+1))+1)(nil, i+1)
		lines = append(lines, string(line[:min(size, limit)]))
		n.Append("audit.log", line)
	}
	n.Once(0)
	got := n.Dump()
	if !slices.EqualFunc(oracle.Events(got), lines, func(e oracle.Entry, line string) bool { return e.Raw == line }) {
		t.Error("the entries are not the lines")
	}
	if losses := oracle.Losses(got); len(losses) != 1 || losses[0].Reason != "truncated" || !got[5].Own() {
		t.Errorf("notices: %+v", losses)
	}
}

func TestRunsOfNULAreSkippedAndWhatTheyCutIsKept(t *testing.T) {
	t.Parallel()
	n := harness.NewNode(t, harness.Roomy, harness.K8sLog).Fast()
	n.Append("audit.log", slices.Concat(events.Short(nil, 1), []byte(`{"kind":"Ev`), make([]byte, 4096), events.Short(nil, 2)))
	n.Once(0)
	// A writer that keeps its offset after a truncation leaves a hole. Two such files must not look alike.
	for number := 3; number <= 4; number++ {
		harness.Must(t, os.Rename(n.Path("audit.log"), n.Path("audit.log.1")))
		n.Append("audit.log", nil)
		harness.Must(t, os.Truncate(n.Path("audit.log"), 1<<30))
		n.Append("audit.log", events.Short(nil, number))
		n.Once(0)
	}
	var got []string
	for _, e := range n.Dump() {
		got = append(got, e.EventType+" "+e.Object)
	}
	if want := "get shop/pods/web-1,UNPARSED ,get shop/pods/web-2,get shop/pods/web-3,get shop/pods/web-4"; strings.Join(got, ",") != want {
		t.Errorf("got %q", got)
	}
}

func TestALogMeansTheSameHoweverItWasSaved(t *testing.T) {
	t.Parallel()
	plain := string(events.Short.Range(1, 3))
	inUTF16 := func(text string, high, low int) string {
		var saved []byte
		for _, unit := range utf16.Encode([]rune(text)) {
			saved = append(saved, byte(unit>>high), byte(unit>>low))
		}
		return string(saved)
	}
	var zipped bytes.Buffer
	zipper := gzip.NewWriter(&zipped)
	_, _ = zipper.Write([]byte(plain))
	harness.Must(t, zipper.Close())
	for name, saved := range map[string]string{
		"BOM":              "\uFEFF" + plain,
		"CRLF":             strings.ReplaceAll(plain, "\n", "\r\n"),
		"UTF-16LE":         inUTF16("\uFEFF"+strings.ReplaceAll(plain, "\n", "\r\n"), 0, 8),
		"UTF-16BE":         inUTF16("\uFEFF"+plain, 8, 0),
		"blank lines":      "\n" + strings.ReplaceAll(plain, "\n", "\n \n\n"),
		"no final newline": strings.TrimSpace(plain),
		"gzip":             zipped.String(),
		"EventList":        eventList(events.Short, 1, 3) + "\n",
	} {
		t.Run(name, func(t *testing.T) {
			n := harness.NewNode(t, harness.K8sLog)
			out, _ := n.Run(0, "run", "--once", "--spool", "spool", "--k8s-log", n.Put("saved.log", saved), "--to", "-")
			var raw string
			for _, e := range oracle.Events(harness.Parse(t, out)) {
				raw += e.Raw + "\n"
			}
			if raw != plain {
				t.Errorf("got %s", raw)
			}
		})
	}
}

func TestStartAtChoosesOnlyWhereNoPositionIsSaved(t *testing.T) {
	t.Parallel()
	for startAt, want := range map[string][]int{"oldest": {1, 2, 3, 4}, "beginning": {2, 3, 4}, "end": {3, 4}} {
		n := harness.NewNode(t, harness.Roomy, harness.K8sLog, "start_at = '"+startAt+"'")
		n.Append("audit.log.1", events.Short(nil, 1))
		n.Append("audit.log", events.Short(nil, 2))
		n.Once(0)
		n.Append("audit.log", events.Short(nil, 3))
		harness.Must(t, os.Rename(n.Path("audit.log"), n.Path("audit-2026-03-01T12-00-00.000.log")))
		n.Append("audit.log", events.Short(nil, 4))
		n.Once(0)
		if got := numbers(n.Dump()); !slices.Equal(got, want) {
			t.Errorf("%s: got %v, want %v", startAt, got, want)
		}
	}
}

func numbers(entries []oracle.Entry) (all []int) {
	for _, e := range entries {
		all = append(all, e.Number())
	}
	return all
}
