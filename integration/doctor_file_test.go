package integration

import (
	"os"
	"regexp"
	"syscall"
	"testing"

	"github.com/auditfwd/auditfwd/integration/internal/harness"
)

func TestDoctorPassesAFileOnlyIfItCanBeWritten(t *testing.T) {
	t.Parallel()
	link := func(target string) func(*harness.Node) error {
		return func(n *harness.Node) error { return os.Symlink(target, n.Path("archive")) }
	}
	special := func(mode uint32) func(*harness.Node) error {
		return func(n *harness.Node) error { return syscall.Mknod(n.Path("archive"), mode|0o600, 0) }
	}
	for name, c := range map[string]struct {
		prepare func(*harness.Node) error
		code    int
		finding string
	}{
		"a link to a new file":        {link("new"), 0, "ok +file.*\n +ok +seal"},
		"a link into no directory":    {link("absent/new"), 1, "FAIL +file.*absent"},
		"a device that keeps nothing": {link(os.DevNull), 0, "warn +file: could not tell"},
		"a pipe":                      {special(syscall.S_IFIFO), 0, "warn +file: could not tell"},
		"a socket":                    {special(syscall.S_IFSOCK), 1, "FAIL +file.*socket"},
		"a damaged key":               {func(n *harness.Node) error { n.Put("spool/seal.key", "damaged"); return nil }, 1, "FAIL +seal.*seal.key"},
	} {
		t.Run(name, func(t *testing.T) {
			n := harness.NewNode(t, harness.Roomy, harness.K8sLog, "[[destination]]\nname = 'file'\ntype = 'file'\npath = 'archive'\nseal = true")
			n.Write(1)
			harness.Must(t, c.prepare(n))
			if report, _ := n.Run(c.code, "doctor", "auditfwd.toml"); !regexp.MustCompile(c.finding).MatchString(report) {
				t.Errorf("want %q in:\n%s", c.finding, report)
			}
		})
	}
}
