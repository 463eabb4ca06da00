//go:build system

// Package system runs the built forwarder under a real kernel, in QEMU.
package system

import (
	_ "embed"
	"maps"
	"strings"
	"testing"

	"github.com/auditfwd/auditfwd/integration/internal/guest"
	"github.com/auditfwd/auditfwd/integration/internal/harness"
)

func TestMain(m *testing.M) { harness.Main(m) }

//go:embed testdata/prelude.sh
var prelude string

// boot adds to spec the forwarder, the workload and the prelude's shell functions.
func boot(t *testing.T, spec guest.Spec) *guest.Guest {
	t.Helper()
	programs := map[string]string{
		"/bin/auditfwd": harness.Build(t, "./cmd/auditfwd", harness.AMD64),
		"/bin/workload": harness.Build(t, "./integration/internal/workload", harness.AMD64),
	}
	maps.Copy(programs, spec.Programs)
	spec.Programs, spec.Script = programs, prelude+spec.Script
	return guest.Boot(t, spec)
}

func wantText(t *testing.T, text string, parts ...string) {
	t.Helper()
	for _, part := range parts {
		if !strings.Contains(text, part) {
			t.Errorf("%q is not in:\n%.3000s", part, text)
		}
	}
}
