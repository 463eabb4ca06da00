package integration

import (
	"bytes"
	"io"
	"net/http"
	"net/http/httptest"
	"slices"
	"strings"
	"sync"
	"testing"

	"google.golang.org/protobuf/encoding/protowire"

	"github.com/auditfwd/auditfwd/integration/internal/harness"
)

// otlpRecords returns the LogRecords of requests that were joined, without the resource and scope around them.
func otlpRecords(t *testing.T, requests []byte) []string {
	const resourceLogs, scopeLogs, logRecords = 1, 2, 2
	messages := []string{string(requests)}
	for _, wanted := range []protowire.Number{resourceLogs, scopeLogs, logRecords} {
		var inner []string
		for rest := []byte(strings.Join(messages, "")); len(rest) > 0; {
			number, _, size := protowire.ConsumeField(rest)
			if size < 0 {
				t.Fatal(protowire.ParseError(size))
			}
			if number == wanted {
				value, _ := protowire.ConsumeBytes(rest[protowire.SizeTag(number):])
				inner = append(inner, string(value))
			}
			rest = rest[size:]
		}
		messages = inner
	}
	return messages
}

// withoutSealed drops the attribute for proofs, which the kept records are older than.
func withoutSealed(record string) (kept string) {
	for rest := record; rest != ""; {
		_, _, size := protowire.ConsumeField([]byte(rest))
		if !strings.Contains(rest[:min(size, 32)], "auditfwd.sealed") {
			kept += rest[:size]
		}
		rest = rest[size:]
	}
	return kept
}

// collectOTLP gives a kept node's OTLP destination a server, and returns what that has received.
func collectOTLP(t *testing.T, n *harness.Node, keptURL string) (received func() []byte) {
	var mu sync.Mutex
	var requests []byte
	server := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, request *http.Request) {
		body, _ := io.ReadAll(request.Body) // a short one fails the comparison
		mu.Lock()
		defer mu.Unlock()
		requests = append(requests, body...)
		w.Header().Set("Content-Type", "application/x-protobuf")
	}))
	t.Cleanup(server.Close)
	n.Put("auditfwd.toml", strings.Replace(n.Read("auditfwd.toml"), keptURL, server.URL, 1))
	return func() []byte {
		mu.Lock()
		defer mu.Unlock()
		return bytes.Clone(requests)
	}
}

// Each kept node delivered the samples by one mapping. If this fails, a change needs a new version.
func TestEntriesOfEachMappingKeepTheirBytesAndProveBesideNewOnes(t *testing.T) {
	t.Parallel()
	for _, kept := range []string{"mapping-1", "mapping-2"} {
		t.Run(kept, func(t *testing.T) {
			t.Parallel()
			placeholder := harness.NewReceiver(t, nil)
			n := harness.KeptNode(t, "../testdata/"+kept, placeholder)
			otlp := collectOTLP(t, n, placeholder.URL)
			n.Spool("verify", "--key", harness.KeyFile)
			delivered := map[string]string{}
			for _, name := range []string{"full", "ecs"} {
				n.WantProof("complete", name+".jsonl")
				delivered[name] = n.Read(name + ".jsonl")
				n.Put(name+".jsonl", "")
			}
			for _, name := range []string{"full", "ecs", "otlp"} {
				n.Spool("replay", "--destination", name, "--from-seq", "1")
			}
			n.Append("kubernetes.log", []byte(readFile(t, "../testdata/values/dry-run.log")))
			n.Append("kernel.log", []byte(readFile(t, "../testdata/values/openat2-write.log")))
			n.Once(0)

			for name, before := range delivered {
				now := n.Read(name + ".jsonl")
				for line := range strings.Lines(before) {
					if !strings.Contains(now, line) {
						t.Fatalf("%s no longer has\n%s", name, line)
					}
				}
				if added := strings.Count(now, `"dry_run":true`) - strings.Count(before, `"dry_run":true`); added != 1 {
					t.Errorf("%s has %d more dry runs, and not the new one", name, added)
				}
				n.WantProof("complete", name+".jsonl")
			}
			before, now := otlpRecords(t, []byte(n.Read("otlp.pb"))), otlpRecords(t, otlp())
			for i := range before[:min(len(before), len(now))] {
				now[i] = withoutSealed(now[i])
			}
			if len(before) < 60 || len(now) <= len(before) || !slices.Equal(before, now[:len(before)]) {
				t.Fatalf("OTLP had %d records, which do not begin today's %d", len(before), len(now))
			}
			wantText(t, strings.Join(now[len(before):], ""), "auditfwd.dry_run")
			n.Spool("verify", "--key", harness.KeyFile)
			n.WantProof("complete", "archive.jsonl")
			n.Run(0, "verify", "--key", "spool/seal.pub", "archive.jsonl")
		})
	}
}
