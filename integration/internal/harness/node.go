package harness

import (
	"bytes"
	"context"
	"encoding/json"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/auditfwd/auditfwd"
	"github.com/auditfwd/auditfwd/integration/internal/events"
	"github.com/auditfwd/auditfwd/integration/internal/oracle"
)

// Parts of a configuration.
const (
	// Quick has the shortest intervals that a configuration may have.
	Quick = "[audit_fwd]\ncollect_interval = '1s'\nreport_interval = '1s'\n"
	// Roomy is a spool that tests do not fill. Further keys of [spool] may follow.
	Roomy = "[spool]\ndir = 'spool'\nmax_size = '1GiB'\n"
	// Tiny is the smallest spool, with segments of 128 KiB. Further keys may follow.
	Tiny = "[spool]\ndir = 'spool'\nmax_size = '1MiB'\n"
	// K8sLog reads the node's log. Further keys may follow.
	K8sLog = "[[source]]\ntype = 'k8s-log'\npath = 'audit.log'\n"
	// AuditdLog reads the node's log as auditd's.
	AuditdLog = "[[source]]\ntype = 'auditd-log'\npath = 'audit.log'\n"
)

// Node is a directory with a configuration, a log and a spool, and at most one running forwarder.
type Node struct {
	Dir    string
	Binary string
	// Format is the kind of event that Write writes; Written counts them.
	Format  events.Format
	Written int

	t      testing.TB
	cmd    *exec.Cmd
	exited chan struct{}
	// logStart is where the running daemon's part of the log begins.
	logStart int
}

// NewNode returns a node with the given parts of a configuration. Its binary has the race detector
// if AUDITFWD_RACE is set. The test fails if the forwarder ever logs a race or a panic.
func NewNode(t testing.TB, config ...string) *Node {
	t.Helper()
	n := &Node{t: t, Dir: t.TempDir(), Format: events.Short, Binary: Binary(t)}
	if os.Getenv("AUDITFWD_RACE") != "" {
		n.Binary = Build(t, "./cmd/auditfwd", Race)
	}
	n.Configure(config...)
	n.Append("audit.log", nil)
	t.Cleanup(func() {
		n.Kill()
		log := n.Log()
		if regexp.MustCompile(`DATA RACE|panic|fatal error|BUG:`).MatchString(log) {
			t.Error("the forwarder crashed or raced")
		}
		if t.Failed() {
			t.Logf("the forwarder's log ends:\n%s", log[max(0, len(log)-6000):])
		}
	})
	return n
}

// KeptNode returns a copy of a node that an earlier release left in dir, with r as its HTTP destination.
func KeptNode(t testing.TB, dir string, r *Receiver) *Node {
	t.Helper()
	n := NewNode(t, K8sLog)
	n.Dir = n.Path("old")
	Must(t, os.CopyFS(n.Dir, os.DirFS(dir)))
	n.Put("auditfwd.toml", strings.Replace(n.Read("auditfwd.toml"), "http://127.0.0.1:18099", r.URL, 1))
	return n
}

// Fast makes the node use the binary as it is shipped, for a test with much data.
func (n *Node) Fast() *Node {
	n.Binary = Binary(n.t)
	return n
}

// Configure replaces the configuration. It must name a source: with none, the forwarder would
// listen to this machine's kernel.
func (n *Node) Configure(parts ...string) {
	n.t.Helper()
	text := "node_id = 'edge-01'\n" + strings.Join(parts, "\n")
	if !strings.Contains(text, "[[source]]") || strings.Contains(text, "netlink") {
		n.t.Fatal("the configuration needs a source other than the kernel")
	}
	n.Put("auditfwd.toml", text)
}

// Path returns the place of one of the node's files.
func (n *Node) Path(name string) string { return filepath.Join(n.Dir, name) }

// Put replaces a file atomically, and returns its path.
func (n *Node) Put(name, text string) string {
	n.t.Helper()
	Must(n.t, os.MkdirAll(filepath.Dir(n.Path(name)), 0o700))
	Must(n.t, os.WriteFile(n.Path(name+".new"), []byte(text), 0o600))
	Must(n.t, os.Rename(n.Path(name+".new"), n.Path(name)))
	return n.Path(name)
}

// Read returns a file's text, or nothing if it is absent.
func (n *Node) Read(name string) string {
	text, _ := os.ReadFile(n.Path(name))
	return string(text)
}

func (n *Node) openForAppending(name string) *os.File {
	file, err := os.OpenFile(n.Path(name), os.O_WRONLY|os.O_CREATE|os.O_APPEND, 0o600)
	Must(n.t, err)
	return file
}

// Append adds to a file.
func (n *Node) Append(name string, text []byte) {
	file := n.openForAppending(name)
	defer file.Close()
	_, err := file.Write(text)
	Must(n.t, err)
}

// Write adds the next events to the log.
func (n *Node) Write(count int) {
	n.Append("audit.log", n.Format.Range(n.Written+1, n.Written+count))
	n.Written += count
}

// Log is all that the node's forwarders have logged.
func (n *Node) Log() string { return n.Read("forwarder.log") }

// AwaitLog waits until the log holds text.
func (n *Node) AwaitLog(text string) {
	n.t.Helper()
	Await(n.t, fmt.Sprintf("%q in the log", text), func() bool { return strings.Contains(n.Log(), text) })
}

// Command returns a command of the forwarder that works on the node, and is killed if it hangs.
func (n *Node) Command(args ...string) *exec.Cmd {
	ctx, cancel := context.WithTimeout(context.Background(), 10*patience)
	n.t.Cleanup(cancel)
	cmd := exec.CommandContext(ctx, n.Binary, args...)
	cmd.Dir, cmd.Env = n.Dir, append(os.Environ(), "GORACE=atexit_sleep_ms=0", "AUDITFWD_SYSLOG_SOCKET="+n.Path("syslog"))
	return cmd
}

// Run runs a command to its end, and returns its output if its exit code is the one given.
func (n *Node) Run(code int, args ...string) (stdout, stderr string) {
	n.t.Helper()
	var out, errs bytes.Buffer
	cmd := n.Command(args...)
	cmd.Stdout, cmd.Stderr = &out, &errs
	err := cmd.Run()
	n.Append("forwarder.log", errs.Bytes())
	if cmd.ProcessState.ExitCode() != code {
		n.t.Fatalf("auditfwd %s: %v, want exit code %d\n%.2000s", strings.Join(args, " "), err, code, &out)
	}
	return out.String(), errs.String()
}

// Once is "run --once". A run that is to succeed gives its destinations a minute in place of
// Quick's second, which a busy machine can exceed.
func (n *Node) Once(code int) {
	n.t.Helper()
	config := n.Read("auditfwd.toml")
	if code == 0 {
		config = strings.ReplaceAll(config, "report_interval = '1s'", "report_interval = '1m'")
	}
	n.Run(code, "run", "--once", "--config", n.Put("once.toml", config))
}

// Spool runs a spool command, which must succeed.
func (n *Node) Spool(args ...string) string {
	n.t.Helper()
	out, _ := n.Run(0, append([]string{"spool", "--config", "auditfwd.toml"}, args...)...)
	return out
}

// Dump returns the entries of "spool dump".
func (n *Node) Dump(flags ...string) []oracle.Entry {
	n.t.Helper()
	return Parse(n.t, n.Spool(append([]string{"dump"}, flags...)...))
}

// Start starts the daemon, and does not wait for it.
func (n *Node) Start() *Node {
	n.t.Helper()
	log := n.openForAppending("forwarder.log")
	defer log.Close()
	cmd, exited := n.Command("run", "--config", "auditfwd.toml"), make(chan struct{})
	cmd.Stderr, n.logStart = log, len(n.Log())
	Must(n.t, cmd.Start())
	go func() {
		defer close(exited)
		_ = cmd.Wait()
	}()
	n.cmd, n.exited = cmd, exited
	return n
}

// Process is the running daemon.
func (n *Node) Process() *os.Process { return n.cmd.Process }

// Kill sends SIGKILL. The daemon must not have ended by itself.
func (n *Node) Kill() {
	if n.cmd != nil {
		_ = n.cmd.Process.Kill()
		if <-n.exited; n.cmd.ProcessState.Exited() {
			n.t.Errorf("the forwarder had ended by itself: %v", n.cmd.ProcessState)
		}
		n.cmd = nil
	}
}

// Stop sends SIGTERM, and requires the exit code 0. It first lets the daemon start, since the signal
// would kill one that does not yet catch it.
func (n *Node) Stop() {
	n.t.Helper()
	Await(n.t, "the daemon's start", func() bool { return strings.Contains(n.Log()[n.logStart:], "spool opened") })
	Must(n.t, n.cmd.Process.Signal(syscall.SIGTERM))
	n.AwaitExit()
}

// AwaitExit waits for a daemon that is stopping, and requires the exit code 0.
func (n *Node) AwaitExit() {
	n.t.Helper()
	select {
	case <-n.exited:
	case <-time.After(patience):
		n.t.Fatal("the forwarder did not stop")
	}
	state := n.cmd.ProcessState
	if n.cmd = nil; !state.Success() {
		n.t.Fatalf("the forwarder ended with %v", state)
	}
}

// Status is "spool inspect --json". It is zero while there is no spool.
func (n *Node) Status() (status auditfwd.Status) {
	n.t.Helper()
	cmd := n.Command("spool", "inspect", "--json", "--spool", "spool")
	cmd.Path = Binary(n.t)
	if out, err := cmd.Output(); err == nil {
		Must(n.t, json.Unmarshal(out, &status))
	}
	return status
}

// Destination is one destination's part of Status.
func (n *Node) Destination(name string) auditfwd.DestinationStatus {
	for _, d := range n.Status().Destinations {
		if d.Name == name {
			return d
		}
	}
	return auditfwd.DestinationStatus{}
}

// awaited is the number of entries to wait for. A wait for none would end before the daemon has
// started, and leave the test to race with it.
func (n *Node) awaited() uint64 {
	n.t.Helper()
	if n.Written == 0 {
		n.t.Fatal("there is nothing to wait for: count in Written the events that Write did not write")
	}
	return uint64(n.Written)
}

// AwaitSpooled waits until the spool has taken as many entries as events were written.
func (n *Node) AwaitSpooled() {
	n.t.Helper()
	count := n.awaited()
	Await(n.t, fmt.Sprint(count, " entries spooled"), func() bool { return n.Status().LastSeq >= count })
}

// AwaitCursor waits until a destination has accounted for as many entries as events were written.
func (n *Node) AwaitCursor(name string) {
	n.t.Helper()
	count := n.awaited()
	Await(n.t, fmt.Sprint(name, " at ", count), func() bool {
		d := n.Destination(name)
		return d.Cursor >= count && d.Pending == 0
	})
}

// AwaitError waits until a destination's last error holds text.
func (n *Node) AwaitError(name, text string) {
	n.t.Helper()
	Await(n.t, fmt.Sprintf("%s failing with %q", name, text), func() bool {
		last := n.Destination(name).LastError
		return last != "" && strings.Contains(last, text)
	})
}

// Judge has the oracle judge what a destination received of the node's events, with none pending.
func (n *Node) Judge(received []oracle.Entry) oracle.Verdict {
	n.t.Helper()
	verdict, err := oracle.Account{Written: n.Written, Received: received}.Judge()
	Must(n.t, err)
	return verdict
}

// WantAll requires that every event was received, in order, and none was spooled twice. Those
// that were in flight may have been resent.
func (n *Node) WantAll(received []oracle.Entry) {
	n.t.Helper()
	if v := n.Judge(received); v != (oracle.Verdict{Delivered: n.Written, Resent: v.Resent}) {
		n.t.Fatalf("of %d events: %+v", n.Written, v)
	}
}

// WantOnce requires that every event was received once, in order.
func (n *Node) WantOnce(received []oracle.Entry) {
	n.t.Helper()
	if v := n.Judge(received); v != (oracle.Verdict{Delivered: n.Written}) {
		n.t.Fatalf("of %d events: %+v", n.Written, v)
	}
}

// Parse reads entries.
func Parse(t testing.TB, text string) []oracle.Entry {
	t.Helper()
	entries, err := oracle.Parse([]byte(text))
	Must(t, err)
	return entries
}
