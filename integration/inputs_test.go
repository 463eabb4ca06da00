package integration

import (
	"bytes"
	"encoding/json"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/klauspost/compress/zstd"

	"github.com/auditfwd/auditfwd/integration/internal/events"
	"github.com/auditfwd/auditfwd/integration/internal/harness"
	"github.com/auditfwd/auditfwd/integration/internal/oracle"
)

// pipeInto runs the forwarder once on its standard input.
func pipeInto(t *testing.T, n *harness.Node, flag string, input []byte) (got []oracle.Entry, code int, stderr string) {
	t.Helper()
	var errs bytes.Buffer
	cmd := n.Command("run", "--once", "--spool", "spool", flag, "-", "--to", "-")
	cmd.Stdin, cmd.Stderr = bytes.NewReader(input), &errs
	out, _ := cmd.Output() // the exit code tells
	return oracle.Events(harness.Parse(t, string(out))), cmd.ProcessState.ExitCode(), errs.String()
}

func TestCompressedLogsAreReadByNameAndFromStandardInput(t *testing.T) {
	t.Parallel()
	for _, extension := range []string{".zst", ".xz", ".bz2"} {
		path := filepath.Join(harness.Root(), "testdata", "compressed", "audit.log"+extension)
		data, err := os.ReadFile(path)
		harness.Must(t, err)
		n := harness.NewNode(t, harness.K8sLog)
		out, _ := n.Run(0, "run", "--once", "--spool", "spool", "--k8s-log", path, "--to", "-")
		piped, code, _ := pipeInto(t, n, "--k8s-log", data)
		for _, got := range [][]oracle.Entry{oracle.Events(harness.Parse(t, out)), piped} {
			if len(got) != 40 || code != 0 || slices.ContainsFunc(got, func(e oracle.Entry) bool { return e.EventType == "UNPARSED" }) {
				t.Errorf("%s: exit code %d, and %+v", extension, code, got)
			}
		}
	}
}

func TestAnUnreadableFormatIsRefusedByName(t *testing.T) {
	t.Parallel()
	const lz4 = "\x04\x22\x4d\x18\x64\x40\xa7 anything\n"
	n := harness.NewNode(t, harness.Roomy, harness.K8sLog)
	n.Put("audit.log", lz4)
	report, _ := n.Run(1, "doctor", "--config", "auditfwd.toml")
	_, named := n.Run(1, "run", "--once", "--config", "auditfwd.toml")
	got, code, piped := pipeInto(t, n, "--k8s-log", []byte(lz4))
	for _, text := range []string{report, named, piped} {
		if !strings.Contains(text, "compressed with lz4") || code != 1 || len(got)+len(n.Dump()) > 0 {
			t.Errorf("exit code %d, %d entries, and %s", code, len(got), text)
		}
	}
}

func TestKillsInsideACompressedFileSpoolEachLineOnce(t *testing.T) {
	t.Parallel()
	// A spool that waits for an absent destination holds the reader in the middle, however fast the machine.
	receiver := harness.NewReceiver(t, nil)
	receiver.Answer(503)
	n := harness.NewNode(t, harness.K8sLog).Fast()
	n.Written = 20_000
	encoder, err := zstd.NewWriter(nil)
	harness.Must(t, err)
	n.Append("audit.log", encoder.EncodeAll(events.Short.Range(1, n.Written), nil))
	for limit := uint64(3000); limit < 20_000; limit += 4000 {
		n.Configure(fmt.Sprintf("[spool]\ndir = 'spool'\nwhen_full = 'wait'\nmax_entries = %d", limit), harness.K8sLog, receiver.Destination("siem"))
		before := n.Status().LastSeq
		n.Start()
		harness.Await(t, "a commit", func() bool { return n.Status().LastSeq > before || before > limit/2 })
		n.Kill()
	}
	if spooled := n.Status().LastSeq; spooled == 0 || spooled >= 20_000 {
		t.Fatalf("the kills came after %d entries", spooled)
	}
	receiver.Answer(200)
	n.Configure(harness.Roomy, harness.K8sLog, receiver.Destination("siem"))
	n.Once(0)
	n.WantOnce(receiver.Entries())
}

func TestStandardInputIsCommittedAsItComesAndEndsTheRun(t *testing.T) {
	t.Parallel()
	n := harness.NewNode(t, harness.Roomy, logAt("-"))
	for _, kill := range []bool{true, false} {
		cmd := n.Command("run", "--config", "auditfwd.toml")
		input, err := cmd.StdinPipe()
		harness.Must(t, err)
		harness.Must(t, cmd.Start())
		n.Written += 2
		_, err = input.Write(events.Short.Range(n.Written-1, n.Written))
		harness.Must(t, err)
		n.AwaitSpooled()
		if kill {
			harness.Must(t, cmd.Process.Kill())
			_ = cmd.Wait() // it was killed
			continue
		}
		_, err = input.Write(bytes.TrimSpace(events.Short(nil, 5)))
		harness.Must(t, err)
		harness.Must(t, input.Close())
		harness.Must(t, cmd.Wait())
	}
	got := n.Dump()
	if !slices.Equal(numbers(oracle.Events(got)), []int{1, 2, 3, 4, 5}) || len(oracle.Losses(got)) != 1 || !got[2].Own() {
		t.Errorf("the spool holds %+v", got)
	}
	if report := n.Spool("inspect"); !strings.Contains(report, "of standard input") {
		t.Errorf("spool inspect says %s", report)
	}
	if records, code, _ := pipeInto(t, harness.NewNode(t, harness.AuditdLog), "--audit-log", events.Auditd.Range(1, 500)); len(records) != 500 || code != 0 {
		t.Errorf("%d of 500 kernel events, and exit code %d", len(records), code)
	}
}

func TestAPatternReadsEachLogAndSaysWhereEntriesCameFrom(t *testing.T) {
	t.Parallel()
	n := harness.NewNode(t, harness.Quick, harness.Roomy, logAt("logs/*-apiserver/audit*.log"))
	if report, _ := n.Run(1, "doctor", "--config", "auditfwd.toml"); !strings.Contains(report, "matches no file") {
		t.Errorf("doctor says %s", report)
	}
	n.Once(1)
	var want []string
	write := func(name string) {
		n.Written++
		harness.Must(t, os.MkdirAll(filepath.Dir(n.Path(name)), 0o700))
		n.Append(name, events.Short(nil, n.Written))
		want = append(want, n.Path(name))
		n.AwaitSpooled()
	}
	n.Start()
	write("logs/kube-apiserver/audit.log")
	write("logs/oauth-apiserver/audit.log")
	moveFile(t, n, "logs/kube-apiserver/audit.log", "logs/kube-apiserver/audit-2026-01-02T03-04-05.000.log")
	write("logs/kube-apiserver/audit.log")
	n.Kill()
	n.Start()
	write("logs/openshift-apiserver/audit.log")
	n.Stop()
	n.WantOnce(n.Dump())
	var got []string
	for line := range strings.Lines(n.Spool("dump")) {
		var e struct{ Input struct{ Path string } }
		harness.Must(t, json.Unmarshal([]byte(line), &e))
		got = append(got, e.Input.Path)
	}
	if report := n.Spool("inspect"); !slices.Equal(got, want) || !strings.Contains(report, "logs: 3") {
		t.Errorf("the entries came from %q, and spool inspect says %s", got, report)
	}

	n.Configure(harness.Roomy, logAt("logs/*/audit.log"), logAt("logs/to-come/audit.log"))
	if _, stderr := n.Run(2, "config", "check", "--config", "auditfwd.toml"); !strings.Contains(stderr, "the same file") {
		t.Errorf("config check says %s", stderr)
	}
}
