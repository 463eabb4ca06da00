// Package integration drives the built forwarder against real files, sockets and signals.
package integration

import (
	"strings"
	"testing"

	"github.com/auditfwd/auditfwd/integration/internal/harness"
)

func TestMain(m *testing.M) { harness.Main(m) }

func wantText(t *testing.T, text string, parts ...string) {
	t.Helper()
	for _, part := range parts {
		if !strings.Contains(text, part) {
			t.Errorf("%q is not in:\n%.3000s", part, text)
		}
	}
}

func wantNoText(t *testing.T, text string, parts ...string) {
	t.Helper()
	for _, part := range parts {
		if at := strings.Index(text, part); at >= 0 {
			t.Errorf("%q is in: %.300s", part, text[max(0, at-100):])
		}
	}
}
