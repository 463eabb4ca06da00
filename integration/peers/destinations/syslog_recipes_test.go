package destinations

import (
	"net"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/auditfwd/auditfwd/integration/internal/harness"
	"github.com/auditfwd/auditfwd/integration/internal/oracle"
	"github.com/auditfwd/auditfwd/integration/peers/internal/programs"
)

const logFile = "auditfwd.json"

// syslogHost is a machine that follows a recipe: its files are in dir, and its /var/log is a small disk.
type syslogHost struct {
	*programs.Server
	disk         smallDisk
	t            *testing.T
	dir, address string
	command      []string
}

func newSyslogHost(t *testing.T) *syslogHost {
	h := &syslogHost{t: t, dir: t.TempDir(), address: harness.FreeAddress(t), disk: newSmallDisk(t, t.TempDir(), "32m")}
	host, _, _ := net.SplitHostPort(h.address)
	ca := harness.NewAuthority(t)
	server, node := ca.Issue(host, time.Hour), ca.Issue("edge-01", time.Hour)
	for name, text := range map[string]string{
		"ca.pem": ca.PEM, "server.pem": server.PEM, "server.key": server.KeyPEM, "node.pem": node.PEM, "node.key": node.KeyPEM,
	} {
		h.put(name, text)
	}
	return h
}

func (h *syslogHost) put(name, text string) string {
	path := filepath.Join(h.dir, name)
	harness.Must(h.t, os.WriteFile(path, []byte(text), 0o700))
	return path
}

func (h *syslogHost) printed(with string) string {
	host, port, _ := net.SplitHostPort(h.address)
	listen := `address="` + host + `" port="` + port + `"`
	return printed(h.t, "log-stores.md", with,
		"logs.example.com:2514", h.address, "logs.example.com:6514", h.address,
		`port="2514"`, listen, `port="514"`, listen, "port(6514)", `ip("`+host+`") port(`+port+")",
		"/etc/auditfwd", h.dir, "/etc/rsyslog.d", h.dir, "/etc/syslog-ng", h.dir, "/usr/local/bin", h.dir, "/var/log", h.disk.dir)
}

func (h *syslogHost) start() {
	h.Server = programs.Start(h.t, h.command[0], h.command[1:]...)
	h.Await(func() bool {
		conn, err := net.Dial("tcp", h.address)
		return err == nil && conn.Close() == nil
	})
}

func (h *syslogHost) startRsyslog(config string) {
	h.put("audit-append", h.printed("fdatasync"))
	h.command = []string{"rsyslogd", "-n", "-i", "NONE", "-f", h.put("rsyslog.conf", config)}
	h.start()
}

func (h *syslogHost) startSyslogNG(config string) {
	h.command = []string{"syslog-ng", "--foreground", "--no-caps", "--stderr", "--cfgfile", h.put("syslog-ng.conf", "@version: current\n"+config),
		"--persist-file", h.dir + "/persist", "--pidfile", h.dir + "/pid", "--control", h.dir + "/control"}
	h.start()
}

// stored requires each line to be one whole entry.
func (h *syslogHost) stored() []oracle.Entry {
	h.t.Helper()
	entries, broken := h.disk.entries()
	if broken > 0 {
		h.t.Errorf("%d lines are not JSON", broken)
	}
	return entries
}

func (h *syslogHost) awaitBacklog(n *harness.Node) {
	h.t.Helper()
	harness.Await(h.t, "the backlog in the file", func() bool {
		entries, _ := h.disk.entries()
		return len(lacking(h.t, n, entries, 2*hugeEvent)) == 0
	})
}

func TestRsyslogsRecipeAcknowledgesOnlyWhatIsOnDisk(t *testing.T) {
	t.Parallel()
	for name, strike := range map[string]func(*syslogHost) (repair func()){
		"full disk": func(h *syslogHost) func() {
			h.disk.fill(20 << 10)
			return h.disk.free
		},
		"path that cannot be opened": func(h *syslogHost) func() {
			path := filepath.Join(h.disk.dir, logFile)
			harness.Must(h.t, os.Mkdir(path, 0o700))
			return func() { harness.Must(h.t, os.Remove(path)) }
		},
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			h := newSyslogHost(t)
			h.startRsyslog(h.printed(`load="imrelp"`))
			n := backlogNode(t, h.printed(`name = "rsyslog"`)+"timeout = '3s'")
			n.Run(0, "doctor", "auditfwd.toml")
			repair := strike(h)
			n.Start().AwaitError("rsyslog", "")
			// An operator restarts a server that is stuck.
			h.Stop()
			n.Stop()
			cursor := int(n.Destination("rsyslog").Cursor)
			if absent := lacking(t, n, h.stored(), 2*hugeEvent); len(absent) == 0 || absent[0] <= cursor {
				t.Errorf("the cursor is at %d, and the file lacks %v", cursor, absent)
			}
			repair()
			h.start()
			n.Put("auditfwd.toml", strings.Replace(n.Read("auditfwd.toml"), "timeout = '3s'", "", 1))
			n.Once(0)
			h.Kill()
			wantBacklog(t, n, h.stored(), 2*hugeEvent)
		})
	}
}

func TestRsyslogsRecipeForTCPKeepsLargeMessagesApart(t *testing.T) {
	t.Parallel()
	h := newSyslogHost(t)
	common, _, _ := strings.Cut(h.printed(`load="imrelp"`), "input(")
	h.startRsyslog(common + h.printed(`load="imtcp"`))
	n := backlogNode(t, destination("syslog", "url = 'tcp://%s'\nmax_message_bytes = '4MB'", h.address).section)
	n.Once(0)
	h.awaitBacklog(n)
	h.stored()
}

func TestSyslogNGsRecipeKeepsEntriesWholeInBothFramings(t *testing.T) {
	t.Parallel()
	for name, changes := range map[string][]string{
		"network": nil,
		"syslog":  {"network(", "syslog(", " flags(syslog-protocol)", "", `framing = "newline"`, ""},
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			h, change := newSyslogHost(t), strings.NewReplacer(changes...).Replace
			h.startSyslogNG(change(h.printed("flow-control")))
			n := backlogNode(t, change(h.printed(`name = "syslog-ng"`)))
			n.Run(0, "doctor", "auditfwd.toml")
			n.Once(0)
			h.awaitBacklog(n)
			h.stored()
		})
	}
}

func TestWhatSyslogNGLosesOnAFullDiskIsFoundAndReplayed(t *testing.T) {
	t.Parallel()
	h := newSyslogHost(t)
	h.startSyslogNG(h.printed("flow-control"))
	n := backlogNode(t, h.printed(`name = "syslog-ng"`))
	n.Once(0)
	h.awaitBacklog(n)

	h.disk.fill(0)
	n.Write(30)
	n.Once(0)
	h.Kill()
	h.disk.free()
	h.start()
	entries, _ := h.disk.entries()
	absent := lacking(t, n, entries, 2*hugeEvent)
	if len(absent) == 0 {
		t.Fatal("nothing was lost, so the manual's warning is out of date")
	}
	n.Write(1)
	n.Once(0)
	last := int(n.Status().LastSeq)
	harness.Await(t, "the later entries", func() bool {
		entries, _ := h.disk.entries()
		return slices.ContainsFunc(entries, func(e oracle.Entry) bool { return e.Seq == last })
	})
	report, _ := n.Run(1, "reconcile", filepath.Join(h.disk.dir, logFile))
	runPrintedReplay(t, n, strings.ReplaceAll(report, "--destination NAME", "--config auditfwd.toml --destination syslog-ng"))
	n.Once(0)
	h.awaitBacklog(n)
}

func TestNewlineFramingKeepsAKernelEventInOneMessage(t *testing.T) {
	t.Parallel()
	h := newSyslogHost(t)
	h.startSyslogNG(h.printed("flow-control"))
	n := harness.NewNode(t, harness.Roomy, kernelLog, h.printed(`name = "syslog-ng"`), "schema = 'raw'")
	n.Put("kernel.log", shellStarted+"\n")
	n.Once(0)
	harness.Await(t, "the event", func() bool {
		entries, _ := h.disk.entries()
		return len(entries) == 1 && entries[0].Raw == shellStarted
	})
}
