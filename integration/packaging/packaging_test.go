//go:build packaging

// Package packaging installs the forwarder as its users would, into directories and guests of its own.
package packaging

import (
	"net"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"runtime"
	"strings"
	"testing"
	"time"

	"github.com/auditfwd/auditfwd/integration/internal/harness"
	"github.com/auditfwd/auditfwd/integration/internal/oracle"
)

func TestMain(m *testing.M) { harness.Main(m) }

// sh runs a script in dir, with $REPO as the checkout, and returns its output.
func sh(t *testing.T, dir, script string) string {
	t.Helper()
	cmd := exec.CommandContext(t.Context(), "sh", "-ec", script)
	cmd.Dir, cmd.Env = dir, append(os.Environ(), "REPO="+harness.Root(), "ARCH="+runtime.GOARCH)
	out, err := cmd.CombinedOutput()
	if err != nil {
		t.Fatalf("%s\n%v\n%s", script, err, out)
	}
	return string(out)
}

func want(t *testing.T, text string, patterns ...string) {
	t.Helper()
	for _, pattern := range patterns {
		if !regexp.MustCompile("(?m)" + pattern).MatchString(text) {
			t.Errorf("%s is not in:\n%s", pattern, text)
		}
	}
}

// mainJob has an installed binary deliver a log, with the spool in the given place.
func mainJob(t *testing.T, binary, spool string) {
	r, n := harness.NewReceiver(t, nil), harness.NewNode(t, harness.K8sLog)
	n.Binary = binary
	n.Write(100)
	n.Run(0, "run", "--once", "--k8s-log", "audit.log", "--spool", spool, "--to", r.URL)
	n.WantOnce(oracle.Events(r.Entries()))
}

func TestPackagesInstallRunAndLeaveTheSpool(t *testing.T) {
	t.Parallel()
	dir := t.TempDir()
	sh(t, dir, "ln -s "+dist(t)+` dist; mkdir -p root/var/lib/dpkg/updates; touch root/var/lib/dpkg/status`)
	want(t, sh(t, dir, "ls dist/"), `_amd64\.deb$`, `_arm64\.deb$`, `\.x86_64\.rpm$`, `\.aarch64\.rpm$`)
	want(t, sh(t, dir, "for a in amd64 arm64; do go version -m dist/auditfwd-linux-$a; done"), `CGO_ENABLED=0\s+build\s+GOARCH=amd64`, `CGO_ENABLED=0\s+build\s+GOARCH=arm64`)
	files := []string{
		"/usr/bin/auditfwd$", "/usr/lib/systemd/system/auditfwd.service$", "/man1/auditfwd-spool-inspect.1.gz$", "/bash-completion/completions/auditfwd$",
		"/_auditfwd$", "/auditfwd.fish$", "/etc/audit/plugins.d/auditfwd.conf$", "/etc/auditfwd/auditfwd.toml$", "/docs/operations.md$", "/packaging/alerts.yaml$",
		"/chart/templates/daemonset.yaml$",
	}
	want(t, sh(t, dir, "rpm -qlp dist/*.x86_64.rpm"), files...)

	const dpkg = `dpkg --root="$PWD/root" --log=/dev/null --force-script-chrootless --force-not-root `
	want(t, sh(t, dir, dpkg+"--install dist/*_$ARCH.deb; find root"), files...)
	want(t, sh(t, dir, "root/usr/bin/auditfwd config print root/etc/auditfwd/auditfwd.toml"), `^max_size = "1GiB"$`, `^redact_secrets = true$`)
	want(t, sh(t, dir, "root/usr/bin/auditfwd config print root/etc/auditfwd/auditd-plugin.toml"), `^max_size = "1GiB"$`)
	mainJob(t, dir+"/root/usr/bin/auditfwd", dir+"/root/var/lib/auditfwd")

	const sum = "cat root/var/lib/auditfwd/*.seg root/var/lib/auditfwd/cursors.db | cksum"
	before := sh(t, dir, sum)
	want(t, sh(t, dir, "echo '# mine' >>root/etc/auditfwd/auditfwd.toml; "+dpkg+"--install dist/*_$ARCH.deb; cat root/etc/auditfwd/auditfwd.toml"), "^# mine$")
	want(t, sh(t, dir, dpkg+"--purge auditfwd; test ! -e root/usr/bin/auditfwd"), "The spool in /var/lib/auditfwd is kept")
	if after := sh(t, dir, sum); after != before {
		t.Errorf("the spool went from %s to %s", before, after)
	}
}

// The clone has what is committed.
func TestMakeInstallFromACloneRunsWithoutIt(t *testing.T) {
	dir := t.TempDir()
	sh(t, dir, `git clone -q "file://$REPO" clone; make -C clone install PREFIX="$PWD/prefix"; rm -rf clone`)
	mainJob(t, dir+"/prefix/bin/auditfwd", dir+"/spool")
	// It exits with 0 for a key that it does not know, but says so.
	if out := sh(t, dir, `systemd-analyze verify --man=no prefix/lib/systemd/system/auditfwd.service`); strings.Contains(out, "auditfwd") {
		t.Error(out)
	}
}

func TestTheDaemonSetsConfigurationIsValid(t *testing.T) {
	text := sh(t, t.TempDir(), `sed -n '/auditfwd.toml: |/,/^---/{//!p}' "$REPO/cmd/auditfwd/packaging/daemonset.yaml" >a.toml; `+harness.Binary(t)+" config check a.toml")
	want(t, text, "sources: auditd-netlink, k8s-log", "destinations: siem")
}

func TestSystemdIsToldOfReadinessLifeAndStopping(t *testing.T) {
	n := harness.NewNode(t, harness.Roomy, harness.K8sLog)
	systemd, err := net.ListenPacket("unixgram", filepath.Join(t.TempDir(), "s"))
	harness.Must(t, err)
	defer systemd.Close()
	t.Setenv("NOTIFY_SOCKET", systemd.LocalAddr().String())
	t.Setenv("WATCHDOG_USEC", "300000")
	n.Start()
	harness.Must(t, systemd.SetDeadline(time.Now().Add(time.Minute)))
	var told string
	for buffer := make([]byte, 100); !strings.Contains(told, "STOPPING"); {
		size, _, err := systemd.ReadFrom(buffer)
		harness.Must(t, err)
		if told += string(buffer[:size]) + " "; told == "READY=1 WATCHDOG=1 WATCHDOG=1 " {
			n.Stop()
		}
	}
	want(t, told, "^READY=1 (WATCHDOG=1 ){2,}STOPPING=1 $")
}

func TestEachAlertFiresOnlyWhenItShould(t *testing.T) {
	sh(t, "testdata", "promtool test rules alerts_test.yaml")
	metrics := sh(t, ".", `cat "$REPO/docs/operations.md"`)
	for name := range strings.FieldsSeq(sh(t, ".", `grep -o 'auditfwd_\w*' "$REPO/cmd/auditfwd/packaging/alerts.yaml"`)) {
		want(t, metrics, "`"+name+"`")
	}
}
