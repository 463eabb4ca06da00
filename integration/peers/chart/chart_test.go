// Package chart runs Helm on the chart, alone and against a real API server.
package chart

import (
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"

	"github.com/auditfwd/auditfwd/integration/internal/harness"
	"github.com/auditfwd/auditfwd/integration/peers/internal/programs"
)

func TestMain(m *testing.M) { harness.Main(m) }

const (
	packaging = "cmd/auditfwd/packaging"
	chart     = packaging + "/chart"
)

// shell runs scripts in a directory that has the checkout's cmd, with a home of their own.
type shell struct {
	t               *testing.T
	dir, kubeconfig string
}

func newShell(t *testing.T, kubeconfig string) shell {
	programs.Find(t, "helm")
	s := shell{t, t.TempDir(), kubeconfig}
	harness.Must(t, os.Symlink(filepath.Join(harness.Root(), "cmd"), filepath.Join(s.dir, "cmd")))
	return s
}

func (s shell) try(script string) (string, error) {
	cmd := exec.CommandContext(s.t.Context(), "sh", "-ec", script)
	cmd.Dir, cmd.Env = s.dir, []string{"PATH=" + filepath.Dir(harness.Binary(s.t)) + ":" + os.Getenv("PATH"), "HOME=" + s.dir, "KUBECONFIG=" + s.kubeconfig}
	out, err := cmd.CombinedOutput()
	return string(out), err
}

func (s shell) run(script string) string {
	s.t.Helper()
	out, err := s.try(script)
	if err != nil {
		s.t.Fatalf("%s\n%v\n%s", script, err, out)
	}
	return out
}

func want(t *testing.T, text string, parts ...string) {
	t.Helper()
	for _, part := range parts {
		if !strings.Contains(text, part) {
			t.Errorf("%q is not in:\n%s", part, text)
		}
	}
}

func TestThePlainManifestIsUpToDate(t *testing.T) {
	t.Parallel()
	if out, err := newShell(t, "").try(packaging + "/manifest.sh | diff " + packaging + "/daemonset.yaml -"); err != nil {
		t.Errorf("run \"make manifest\":\n%s", out)
	}
}

func TestBadValuesAreRefusedByName(t *testing.T) {
	t.Parallel()
	s := newShell(t, "")
	s.run("helm lint --strict " + chart)
	for values, cause := range map[string]string{
		"destination: []":                                        "destination",
		"destinations: [{type: http}]":                           "name",
		"destinations: [{name: a, type: htp}]":                   "/destinations/0/type",
		"destinations: [{name: a, type: http, url: null}]":       "/destinations/0/url",
		"image: {tag: 1.10}":                                     "/image/tag",
		"labels: {rack: 7}":                                      "/labels/rack",
		"secrets: [../etc]":                                      "/secrets/0",
		"spool: {maxSize: 1Gi}":                                  "/spool/maxSize",
		"spool: {keepDelivered: a week}":                         "/spool/keepDelivered",
		"apiServer: {logPath: /srv/audit.log}":                   "/apiServer/logPath",
		"{kernel: {enabled: false}, apiServer: {backend: none}}": "nothing to collect",
	} {
		if out, err := s.try("echo '" + values + "' | helm template a " + chart + " -f -"); err == nil || !strings.Contains(out, cause) {
			t.Errorf("%s: want a refusal that names %s, got %v:\n%.500s", values, cause, err, out)
		}
	}
}
