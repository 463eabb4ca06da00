package s3

import (
	"fmt"
	"io"
	"net/http"
	"strings"
	"testing"

	"github.com/auditfwd/auditfwd/config"
	"github.com/auditfwd/auditfwd/deliver/internal/sendertest"
)

func TestAnAnswerThatIsNotAStoresPassesNeitherAnUploadNorTheCheck(t *testing.T) {
	const page = "<html><body>Sign in</body></html>"
	for _, c := range []struct {
		status                int
		header, body, meaning string
	}{
		{200, "", "", "unknown"},
		{200, "ETag", page, "unknown"},
		{200, "ETag", `{"ok":true}`, "unknown"},
		{200, "ETag", "<Error><Code>InternalError</Code></Error>", "unknown"},
		{204, "ETag", "", "unknown"},
		{302, "Location", "", "unavailable"},
		{403, "", page, "unavailable"},
		{404, "", "", "unavailable"},
		{412, "", page, "unavailable"},
		{413, "", page, "too large"},
		{413, "Retry-After", page, "unavailable"},
		{502, "", page, "unknown"},
	} {
		sender := start(t, config.Destination{}, func(w http.ResponseWriter, _ *http.Request) {
			if c.header != "" {
				w.Header().Set(c.header, "1")
			}
			w.WriteHeader(c.status)
			_, _ = io.WriteString(w, c.body)
		})
		err := sendertest.Deliver(t, sender, sendertest.Batch(1, 1))
		if sendertest.Meaning(err) != c.meaning || !strings.Contains(err.Error(), "not an S3 response") {
			t.Errorf("%v: %s: %v", c, sendertest.Meaning(err), err)
		}
		if failed := sendertest.Failed(sender.Check(t.Context())); failed.Remedy == "" {
			t.Errorf("%v: the check passes", c)
		}
	}
}

func TestAStoreThatRefusesIfNoneMatchGetsUploadsWithout(t *testing.T) {
	for code, status := range map[string]int{"NotImplemented": 501, "InvalidArgument": 400} {
		requests := make(chan string, 10)
		sender := start(t, config.Destination{}, func(w http.ResponseWriter, r *http.Request) {
			condition := r.Header.Get("If-None-Match")
			requests <- condition
			if w.Header().Set("ETag", `"1"`); condition != "" {
				w.WriteHeader(status)
				fmt.Fprintf(w, "<Error><Code>%s</Code></Error>", code)
			}
		})
		for seq := range uint64(2) {
			if err := sendertest.Deliver(t, sender, sendertest.Batch(seq+1, seq+1)); err != nil {
				t.Fatalf("%s: %v", code, err)
			}
		}
		if len(requests) != 3 || <-requests != "*" {
			t.Errorf("%s: only the first upload is to try the condition", code)
		}
	}
}

func TestATakenKeyCountsOnlyIfTheStoreShowsTheSameBytes(t *testing.T) {
	for shown, wantCopy := range map[string]bool{"the same": false, "other": true, "nothing": true} {
		digests, copies := make(chan string, 1), make(chan string, 1)
		sender := start(t, config.Destination{}, func(w http.ResponseWriter, r *http.Request) {
			const field = "X-Amz-Meta-" + digestField
			w.Header().Set("ETag", `"of an encrypted object"`)
			w.Header().Set("Last-Modified", sendertest.Time.Format(http.TimeFormat))
			switch {
			case r.Header.Get("If-None-Match") != "":
				digests <- r.Header.Get(field)
				w.WriteHeader(http.StatusPreconditionFailed)
				_, _ = io.WriteString(w, "<Error><Code>PreconditionFailed</Code></Error>")
			case r.Method == http.MethodPut:
				copies <- r.URL.Path
			case shown == "nothing":
				w.WriteHeader(http.StatusForbidden)
			case shown == "the same":
				w.Header().Set(field, <-digests)
			}
		})
		if err := sendertest.Deliver(t, sender, sendertest.Batch(1, 1)); err != nil || (len(copies) == 1) != wantCopy {
			t.Errorf("%s: %d copies, %v", shown, len(copies), err)
		} else if wantCopy && !strings.Contains(<-copies, "-sha256-") {
			t.Errorf("%s: the object was replaced", shown)
		}
	}
}
