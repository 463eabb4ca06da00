package otlp

import (
	"io"
	"log/slog"
	"net/http"
	"net/http/httptest"
	"slices"
	"testing"

	"github.com/auditfwd/auditfwd/config"
	"github.com/auditfwd/auditfwd/deliver/internal/wire"
)

func TestDoctorPassesOnlyAnAnswerToItsOwnEmptyRequest(t *testing.T) {
	for _, c := range []struct {
		contentType, body string
		passes            bool
	}{
		{contentType, "", true},
		{contentType, "\x0a\x00\x48\x01", true}, // a later version's field
		{"text/html", "", false},
		{contentType, "\x12\x03bad", false},      // a Status
		{contentType, "\x0a\x02\x08\x05", false}, // five of no records rejected
	} {
		server := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, _ *http.Request) {
			w.Header().Set("Content-Type", c.contentType)
			_, _ = io.WriteString(w, c.body)
		}))
		s, _ := New(config.Destination{URL: server.URL, Compression: config.CompressionNone}, wire.Env{Logger: slog.New(slog.DiscardHandler)})
		findings := s.Check(t.Context())
		if failed := slices.ContainsFunc(findings, func(f config.Finding) bool { return !f.OK }); failed == c.passes {
			t.Errorf("%s %q: %+v", c.contentType, c.body, findings)
		}
		server.Close()
	}
}
