package release

import (
	"bytes"
	"compress/gzip"
	"encoding/json"
	"errors"
	"net/http"
	"os"
	"strings"
	"testing"

	"github.com/auditfwd/auditfwd"
	"github.com/auditfwd/auditfwd/integration/internal/events"
	"github.com/auditfwd/auditfwd/integration/internal/harness"
	"github.com/auditfwd/auditfwd/integration/internal/oracle"
)

// position is the part of a log's position that shows the release to be in the state that a test wants.
type position struct {
	Path   string
	Offset int
	Parser []byte
}

func (n *node) position() (p position) {
	n.t.Helper()
	n.await("a position", func(s auditfwd.Status) bool {
		return len(s.Sources) == 1 && json.Unmarshal(s.Sources[0].Position, &p) == nil
	})
	return p
}

// rotate makes the log a backup, compressed if its name says so, and starts an empty one.
func (n *node) rotate(backup string) {
	n.t.Helper()
	harness.Must(n.t, os.Rename(n.Path("audit.log"), n.Path(strings.TrimSuffix(backup, ".gz"))))
	n.Append("audit.log", nil)
	if plain, compress := strings.CutSuffix(backup, ".gz"); compress {
		var zipped bytes.Buffer
		w := gzip.NewWriter(&zipped)
		_, err := w.Write([]byte(n.Read(plain)))
		harness.Must(n.t, errors.Join(err, w.Close()))
		n.Put(backup, zipped.String())
		harness.Must(n.t, os.Remove(n.Path(plain)))
	}
}

func TestALogThatWasReadUpToHalfALineIsFinishedAfterItsRotation(t *testing.T) {
	forEachRelease(t, func(t *testing.T, release string) {
		r := harness.NewReceiver(t, nil)
		n := newNode(t, release, harness.Quick, harness.Roomy, harness.K8sLog, r.Destination("siem"))
		n.Write(40)
		n.Once(0)
		n.rotate("audit-2026-03-01T12-00-00.000.log") // It is done with, and must not be read again.
		n.Write(40)
		next := n.Format(nil, n.Written+1)
		n.Append("audit.log", next[:100])
		n.Once(0)
		n.upgrade()

		n.Append("audit.log", next[100:])
		n.Written++
		n.Write(40)
		n.rotate("audit-2026-03-01T13-00-00.000.log.gz")
		n.Write(40)
		n.rotate("audit-2026-03-01T14-00-00.000.log")
		n.drainTo(r)
	})
}

func TestACompressedBackupIsResumedInItsMiddle(t *testing.T) {
	forEachRelease(t, func(t *testing.T, release string) {
		r := harness.NewReceiver(t, nil)
		r.Answer(http.StatusServiceUnavailable)
		config := func(limit string) []string {
			return []string{harness.Quick, harness.Roomy, limit, harness.K8sLog, "start_at = 'oldest'", r.Destination("siem")}
		}
		n := newNode(t, release, config("max_entries = 500\nwhen_full = 'wait'")...)
		n.Write(100)
		n.rotate("audit.log.3.gz")
		n.Write(2000)
		n.rotate("audit.log.2.gz")
		n.Write(100)
		n.rotate("audit.log.1")
		n.Start()
		n.await("a full spool", func(s auditfwd.Status) bool { return s.Full && s.LastSeq > 100 })
		n.Kill()
		if p := n.position(); !strings.HasSuffix(p.Path, "audit.log.2.gz") || p.Offset == 0 {
			t.Fatalf("the release stopped at %+v", p)
		}
		n.upgrade()

		n.Configure(config("")...)
		n.drainTo(r)
	})
}

func TestAKernelEventThatWasStillOpenIsOneEntry(t *testing.T) {
	forEachRelease(t, func(t *testing.T, release string) {
		r := harness.NewReceiver(t, nil)
		r.Answer(http.StatusServiceUnavailable)
		n := newNode(t, release, harness.Quick, harness.Roomy, harness.AuditdLog, r.Destination("siem"))
		n.Format = events.Auditd
		n.Write(10)
		records := strings.SplitAfter(string(n.Format(nil, 11)), "\n")
		begun, rest := strings.Join(records[:2], ""), strings.Join(records[2:], "")
		n.Append("audit.log", []byte(begun))
		// The release closes an event after two seconds of quiet. On a busy machine the kill can be later than that.
		harness.Await(t, "a kill while the event is open", func() bool {
			harness.Must(t, os.RemoveAll(n.Path("spool")))
			n.Start()
			n.awaitSpooled()
			n.Kill()
			p := n.position()
			return p.Offset == len(n.Read("audit.log")) && len(p.Parser) > 0 && len(n.Dump()) == 10
		})
		n.upgrade()

		n.Append("audit.log", []byte(rest))
		n.Written++
		n.drainTo(r)
		if got := oracle.Events(r.Entries())[10].Raw + "\n"; got != begun+rest {
			t.Errorf("the event came as:\n%s", got)
		}
	})
}
