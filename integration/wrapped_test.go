package integration

import (
	"bytes"
	"compress/gzip"
	"encoding/json"
	"fmt"
	"net/http"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/auditfwd/auditfwd"
	"github.com/auditfwd/auditfwd/integration/internal/events"
	"github.com/auditfwd/auditfwd/integration/internal/harness"
	"github.com/auditfwd/auditfwd/integration/internal/oracle"
)

func wrappedInput(t *testing.T, name string) []byte {
	t.Helper()
	text, err := os.ReadFile(filepath.Join("../testdata/wrapped", name))
	harness.Must(t, err)
	return text
}

func summaryOf(entries []oracle.Entry) string {
	var parts []string
	for _, e := range entries {
		if parts = append(parts, e.EventType); e.Object != "" {
			parts[len(parts)-1] += " " + e.Object + " " + e.Outcome
		}
	}
	return strings.Join(parts, ", ")
}

func TestEachWrappedInputGivesItsEventsOrSaysWhatItIs(t *testing.T) {
	t.Parallel()
	const read, fourUnparsed = "SYSCALL /srv/vault.txt denied", "UNPARSED, UNPARSED, UNPARSED, UNPARSED"
	pods := func(numbers ...int) string {
		var parts []string
		for _, n := range numbers {
			parts = append(parts, fmt.Sprintf("delete shop/pods/p%d success", n))
		}
		return strings.Join(parts, ", ")
	}
	for _, c := range []struct {
		source, file, entries string
		// inEach is in every entry. The form is named by the warning and by doctor, which exits with its code.
		inEach, form string
		doctor       int
	}{
		{source: harness.K8sLog, file: "cri.log", entries: pods(1, 2), inEach: `"raw":"{\"kind\":\"Event\",`},
		{source: harness.K8sLog, file: "docker.log", entries: pods(1, 2), inEach: `"raw":"{\"kind\":\"Event\",`},
		{source: harness.K8sLog, file: "eks-firehose.gz", entries: pods(1, 2, 3), inEach: `"raw":"{\"kind\":\"Event\",`},
		{source: harness.K8sLog, file: "eks-s3-export.gz", entries: pods(1, 2), inEach: `"raw":"{\"kind\":\"Event\",`},
		{source: harness.K8sLog, file: "pretty.json", entries: pods(1), inEach: `"raw":"{\"kind\":\"Event\",`},
		{source: harness.K8sLog, file: "array.json", entries: pods(1, 2), inEach: `"raw":"{\"kind\":\"Event\",`},
		{source: harness.K8sLog, file: "pretty-list.json", entries: pods(1, 2), inEach: `"raw":"{\"level\":\"Metadata\",`},
		{source: harness.K8sLog, file: "cut-event.log", entries: pods(1), inEach: `"truncated":true`},
		{source: harness.K8sLog, file: "torn-line.log", entries: pods(1) + ", UNPARSED, " + pods(3, 4), form: "torn"},
		{source: harness.K8sLog, file: "gke.json", entries: "UNPARSED", inEach: "ana@example.com", form: "GKE", doctor: 1},
		{source: harness.K8sLog + "redact_secrets = true", file: "gke.json", entries: "UNPARSED", form: "GKE", doctor: 1},
		{source: harness.K8sLog, file: "dmesg.log", entries: "UNPARSED", form: "auditd-log", doctor: 1},
		{source: harness.AuditdLog, file: "pretty.json", entries: "UNPARSED", form: "k8s-log", doctor: 1},
		{source: harness.AuditdLog, file: "syslog-header.log", entries: read, inEach: `"raw":"type=SYSCALL msg=audit(1790000000.250:77): arch`},
		{source: harness.AuditdLog, file: "journal-json.log", entries: read, inEach: `"raw":"type=SYSCALL msg=audit(1790000000.250:77): arch`},
		{source: harness.AuditdLog, file: "journal-export.log", entries: read, inEach: `"raw":"type=SYSCALL msg=audit(1790000000.250:77): arch`},
		{source: harness.AuditdLog, file: "ausearch-default.log", entries: read, inEach: `"keys":["secrets"]`},
		{source: harness.AuditdLog, file: "dmesg.log", entries: "AVC /srv/vault.txt denied", inEach: `"timestamp":"2026-09-21T14:13:20.25Z"`},
		{source: harness.AuditdLog, file: "ausearch-i.log", entries: fourUnparsed, form: "ausearch --raw", doctor: 1},
		{source: harness.AuditdLog, file: "journal-short.log", entries: fourUnparsed, form: "-o json", doctor: 1},
	} {
		t.Run(c.file, func(t *testing.T) {
			t.Parallel()
			n := harness.NewNode(t, harness.Roomy, c.source).Fast()
			n.Append("audit.log", wrappedInput(t, c.file))
			n.Once(0)
			n.Once(0)
			dump := n.Spool("dump")
			if got := summaryOf(harness.Parse(t, dump)); got != c.entries {
				t.Errorf("got %s\nwant %s", got, c.entries)
			}
			for line := range strings.Lines(dump) {
				wantText(t, line, c.inEach)
			}
			if warnings := strings.Count(n.Log(), "could not be parsed"); warnings != min(1, len(c.form)) {
				t.Errorf("%d warnings", warnings)
			}
			wantText(t, n.Log(), c.form)
			report, _ := n.Run(c.doctor, "doctor", "auditfwd.toml")
			wantText(t, report, "content: events: ", c.form)
		})
	}
}

func TestAWrappedSecretIsRemovedAndItsEventIsKept(t *testing.T) {
	t.Parallel()
	const value, policy = "Q0FOQVJZLVZBTFVF", "apiVersion: audit.k8s.io/v1\nkind: Policy\nrules:\n  - level: Metadata\n"
	for _, key := range []string{"redact_secrets = true", "policy_file = 'policy.yaml'"} {
		n := harness.NewNode(t, harness.Roomy, harness.K8sLog, key).Fast()
		n.Put("policy.yaml", policy)
		inputs := []string{"secret-in-docker.log", "secret-in-eks.log", "secret-pretty.json"}
		for _, name := range inputs {
			n.Append("audit.log", wrappedInput(t, name))
		}
		// Each with its start lost, with its end lost, and unfinished at the commit.
		for _, name := range inputs {
			text := wrappedInput(t, name)
			at := bytes.Index(text, []byte(value))
			n.Append("audit.log", slices.Concat(text[at-20:], []byte("\n"), text[:at+len(value)], []byte("\n")))
		}
		unfinished, _, _ := bytes.Cut(wrappedInput(t, "secret-pretty.json"), []byte(`"type"`))
		n.Append("audit.log", unfinished)
		n.Once(0)
		dump := n.Spool("dump")
		wantNoText(t, dump+n.Spool("inspect", "--json")+n.Log(), value)
		for _, e := range harness.Parse(t, dump)[:len(inputs)] {
			if e.EventType != "create" || e.Object != "shop/secrets/db" || !bytes.Contains(e.Subject, []byte("ana")) {
				t.Errorf("with %s: %+v", key, e)
			}
		}
	}
}

func TestUnparsedAndSkippedInputIsCountedForFilesAndListeners(t *testing.T) {
	t.Parallel()
	monitor, listener := harness.FreeAddress(t), harness.FreeAddress(t)
	n := harness.NewNode(t, harness.Quick, harness.Roomy, harness.K8sLog, "name = 'log'",
		fmt.Sprintf("[[source]]\ntype = 'k8s-webhook'\nname = 'hook'\nlisten = %q\n[monitor]\nlisten = %q", listener, monitor))
	n.Append("audit.log", slices.Concat(wrappedInput(t, "cri.log"), wrappedInput(t, "gke.json")))
	n.Start()
	unparsed := func(want ...uint64) func() bool {
		return func() bool {
			return slices.EqualFunc(n.Status().Sources, want, func(s auditfwd.SourceStatus, n uint64) bool { return s.Unparsed == n })
		}
	}
	harness.Await(t, "the file", unparsed(1, 0))
	n.Append("audit.log", wrappedInput(t, "gke.json"))
	harness.Await(t, "the listener", func() bool {
		response, err := http.Post("http://"+listener, "application/json", strings.NewReader(`{"kind":"EventList","items":[{"a":1}]}`))
		return err == nil && response.Body.Close() == nil
	})
	harness.Await(t, "the counts", unparsed(2, 1))
	series := scrape(t, monitor)
	for name, want := range map[string]float64{
		`auditfwd_source_unparsed_total{name="log"}`: 2, `auditfwd_source_unparsed_total{name="hook"}`: 1, `auditfwd_source_skipped_total{name="log"}`: 1,
	} {
		if series[name] != want {
			t.Errorf("%s is %v, want %v", name, series[name], want)
		}
	}
	wantText(t, n.Spool("inspect"), "2 unparsed", "GKE", "skipped as not audit events: 1")
	n.Stop()
	if warnings := strings.Count(n.Log(), "could not be parsed"); warnings != 2 {
		t.Errorf("%d warnings, want one for each source", warnings)
	}
}

func TestACompressedExportNeedsNoLastLineEnd(t *testing.T) {
	t.Parallel()
	n := harness.NewNode(t, harness.Quick, harness.Roomy, harness.K8sLog)
	n.Append("audit.log", wrappedInput(t, "eks-firehose.gz"))
	n.Start()
	harness.Await(t, "its events", func() bool { return n.Status().LastSeq == 3 })
}

func TestALogWithNoEventIsNotQuiet(t *testing.T) {
	t.Parallel()
	n := harness.NewNode(t, harness.Roomy, harness.K8sLog)
	first, _, _ := bytes.Cut(wrappedInput(t, "cri.log"), []byte("\n"))
	n.Append("audit.log", append(first, '\n'))
	n.Once(0)
	wantText(t, n.Log(), "only lines that are not audit events")
	n.Run(1, "doctor", "auditfwd.toml")
}

// inParts returns lines as a container runtime logs them, with another stream's between the parts.
func inParts(lines []byte, part func(stream string, text []byte, last bool) string) (parts []string) {
	for line := range bytes.Lines(lines) {
		pieces := slices.Collect(slices.Chunk(bytes.TrimSpace(line), 100))
		for i, piece := range pieces {
			parts = append(parts, part("stdout", piece, i == len(pieces)-1), part("stderr", []byte("a line"), true))
		}
	}
	return parts
}

func criPart(stream string, text []byte, last bool) string {
	return fmt.Sprintf("2026-03-01T12:00:01.1Z %s %s %s\n", stream, map[bool]string{false: "P", true: "F"}[last], text)
}

func dockerPart(stream string, text []byte, last bool) string {
	quoted, _ := json.Marshal(string(text) + map[bool]string{true: "\n"}[last])
	return fmt.Sprintf(`{"log":%s,"stream":%q,"time":"2026-03-01T12:00:01.1Z"}`+"\n", quoted, stream)
}

func TestAKillOrARotationWithinASplitLineDoesNotSplitItsEvent(t *testing.T) {
	t.Parallel()
	for _, part := range []func(string, []byte, bool) string{criPart, dockerPart} {
		n := harness.NewNode(t, harness.Quick, harness.Roomy, harness.K8sLog)
		// Each step ends one event, and begins the next.
		var rest []string
		step := func() {
			n.Written++
			parts := inParts(events.Short(nil, n.Written), part)
			n.Append("audit.log", []byte(strings.Join(slices.Concat(rest, parts[:2]), "")))
			rest = parts[2:]
		}
		spooled := func() bool { return int(n.Status().LastSeq) >= n.Written-1 }
		step()
		step()
		n.Start()
		harness.Await(t, "the first event", spooled)
		n.Kill()
		harness.Must(t, os.Rename(n.Path("audit.log"), n.Path("audit.log.1")))
		step()
		n.Start()
		harness.Await(t, "the second event", spooled)
		n.Kill()
		n.Once(0)
		n.Append("audit.log", []byte(strings.Join(rest, "")))
		n.Once(0)
		if got := n.Dump(); len(got) != n.Written {
			t.Errorf("the spool holds %s", summaryOf(got))
		}
		n.WantOnce(n.Dump())
	}
}

func TestKillsWithinACompressedArrayNeitherSkipNorRepeat(t *testing.T) {
	t.Parallel()
	// At the cap intake waits, so each run is killed with the array open.
	const count, room = 30_000, 9000
	source := harness.K8sLog + "max_entry_size = '64KiB'\n"
	n := harness.NewNode(t, source).Fast()
	n.Written = count
	var packed bytes.Buffer
	w, _ := gzip.NewWriterLevel(&packed, gzip.BestSpeed)
	_, _ = fmt.Fprintf(w, `{"items":[%s]}`, bytes.ReplaceAll(bytes.TrimSpace(events.Short.Range(1, count)), []byte("\n"), []byte(",")))
	harness.Must(t, w.Close())
	n.Append("audit.log", packed.Bytes())
	for _, most := range []int{room, 2 * room} {
		n.Configure(harness.Quick, harness.Roomy, fmt.Sprintf("max_entries = %d\nwhen_full = 'wait'", most), source)
		n.Start()
		harness.Await(t, "the cap", func() bool { return n.Status().Full })
		if n.Kill(); n.Status().Entries == 0 {
			t.Fatal("nothing of the array was committed")
		}
	}
	n.Configure(harness.Roomy, source)
	n.Once(0)
	n.WantOnce(n.Dump())
}
