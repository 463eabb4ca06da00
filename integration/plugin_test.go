package integration

import (
	"errors"
	"fmt"
	"net"
	"net/http"
	"os"
	"os/exec"
	"regexp"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/auditfwd/auditfwd/integration/internal/events"
	"github.com/auditfwd/auditfwd/integration/internal/harness"
	"github.com/auditfwd/auditfwd/integration/internal/oracle"
)

const pluginSource = "[[source]]\ntype = 'auditd-plugin'\n"

// startPlugin starts the forwarder as auditd does: on a socket, with its standard error discarded.
// The real auditd is in integration/system.
func startPlugin(t *testing.T, n *harness.Node, args ...string) (cmd *exec.Cmd, auditd *os.File) {
	pair, err := syscall.Socketpair(syscall.AF_UNIX, syscall.SOCK_STREAM|syscall.SOCK_CLOEXEC, 0)
	harness.Must(t, err)
	auditd, input := os.NewFile(uintptr(pair[0]), "auditd"), os.NewFile(uintptr(pair[1]), "input")
	defer input.Close()
	t.Cleanup(func() { auditd.Close() })
	cmd = n.Command(args...)
	cmd.Stdin = input
	// A socket's path is short, and a test's directory may not be.
	cmd.Env = append(cmd.Env, "AUDITFWD_SYSLOG_SOCKET=syslog")
	harness.Must(t, cmd.Start())
	return cmd, auditd
}

func TestAPluginShutsDownInGoodOrderWhenItsInputEnds(t *testing.T) {
	t.Parallel()
	n := harness.NewNode(t, harness.Roomy, pluginSource)
	n.Written = 2000
	cmd := n.Command("run", "--config=auditfwd.toml")
	cmd.Stdin = strings.NewReader(string(events.Auditd.Range(1, n.Written)) + "not a record")
	if out, err := cmd.CombinedOutput(); err != nil {
		t.Fatalf("%v\n%s", err, out)
	}
	got := n.Dump()
	n.WantOnce(got[:len(got)-1])
	wantText(t, fmt.Sprint(got[len(got)-1]), "UNPARSED", "not a record")
}

func TestAPluginReportsTheTimeForWhichAuditdHadNone(t *testing.T) {
	t.Parallel()
	n := harness.NewNode(t, harness.Roomy, pluginSource)
	for n.Written < 2 {
		cmd, auditd := startPlugin(t, n, "run", "--config=auditfwd.toml")
		n.Written++
		_, err := auditd.Write(events.Auditd(nil, n.Written))
		harness.Must(t, errors.Join(err, auditd.Close(), cmd.Wait()))
	}
	got := n.Dump()
	if losses := oracle.Losses(got); len(got) != 3 || len(losses) != 1 || losses[0].Reason != "not_running" || !got[1].Own() {
		t.Errorf("the spool holds %+v", got)
	}
}

func TestAPluginLogsToSyslog(t *testing.T) {
	t.Parallel()
	n := harness.NewNode(t, harness.Roomy, pluginSource)
	dir, err := os.Open(n.Dir)
	harness.Must(t, err)
	defer dir.Close()
	syslog, err := net.ListenPacket("unixgram", fmt.Sprintf("/proc/self/fd/%d/syslog", dir.Fd()))
	harness.Must(t, err)
	defer syslog.Close()
	n.Put("misspelt.toml", "[spool]\nmax_sise = '1GiB'\n"+pluginSource)
	for argument, want := range map[string]string{
		"--confg=auditfwd.toml":  `^<27>\w{3} [ \d]\d [\d:]{8} auditfwd\[\d+\]: unknown flag: --confg; did you mean --config\?`,
		"--config=misspelt.toml": `^<27>.*max_sise`,
		"--config=auditfwd.toml": `^<30>.*level=INFO msg="spool opened"`,
	} {
		cmd, auditd := startPlugin(t, n, "run", argument)
		harness.Must(t, syslog.SetReadDeadline(time.Now().Add(time.Minute)))
		for message, size := make([]byte, 8192), 0; !regexp.MustCompile(want).Match(message[:size]); {
			if size, _, err = syslog.ReadFrom(message); err != nil {
				t.Fatalf("with %s, no message matched %s: %v", argument, want, err)
			}
		}
		auditd.Close()
		_ = cmd.Wait() // Two of the three are meant to fail.
	}
}

func TestASlowDestinationCostsAPluginsOtherDestinationNothing(t *testing.T) {
	t.Parallel()
	fast, slow := harness.NewReceiver(t, nil), harness.NewReceiver(t, nil)
	done := make(chan struct{})
	defer close(done)
	slow.Decide(func(*harness.Post) int {
		<-done
		return http.StatusOK
	})
	// Within this interval a destination that has not answered is still up.
	n := harness.NewNode(t, "[audit_fwd]\nreport_interval = '10m'\n[spool]\ndir = 'spool'\nmax_entries = 1000\n", pluginSource,
		fast.Destination("fast"), slow.Destination("slow"), "timeout = '10m'\n").Fast()
	cmd, auditd := startPlugin(t, n, "run", "--config=auditfwd.toml")
	// Half of the queue: more than the spool holds, and too little to be dropped.
	n.Written = 8 << 20 / len(events.Auditd(nil, 1))
	_, err := auditd.Write(events.Auditd.Range(1, n.Written))
	harness.Must(t, err)
	harness.Await(t, "the spool passing the slow destination", func() bool { return n.Destination("fast").Cursor > 3000 })
	if lost := n.Destination("fast").Lost; lost > 0 {
		t.Errorf("the destination that kept up lost %d", lost)
	}
	harness.Must(t, cmd.Process.Kill())
	_ = cmd.Wait()
}
