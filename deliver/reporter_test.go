package deliver_test

import (
	"bytes"
	"context"
	"crypto/aes"
	"crypto/cipher"
	"encoding/base64"
	"encoding/json"
	"errors"
	"io"
	"log"
	"log/slog"
	"net/http"
	"net/http/httptest"
	"strconv"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/auditfwd/auditfwd/config"
	"github.com/auditfwd/auditfwd/deliver"
	"github.com/auditfwd/auditfwd/spool/entry"
)

var reporterKey = []byte("0123456789abcdef0123456789abcdef")

var reporterBatch = entry.AuditBatch{{
	Timestamp: time.Date(2026, 2, 12, 10, 30, 0, 0, time.UTC), Source: "auditd", EventType: "SYSCALL",
	Subject: json.RawMessage(`{"uid":1000,"gid":1000,"big":12345678901234567890}`), Object: json.RawMessage(`"/a<b>&c"`),
	Action: "open", Result: "success", Hostname: "node-01", Raw: strings.Repeat("x", 2000),
}}

// secretStore holds one token, for one node under one name.
type secretStore struct {
	token   string
	failure error
	fetches atomic.Int32
}

func (s *secretStore) FetchSecret(_ context.Context, nodeID, key string) (*deliver.SecretResponse, error) {
	s.fetches.Add(1)
	if nodeID != "node-1" || key != "audit-token" {
		return nil, errors.New("no such secret")
	}
	block, _ := aes.NewCipher(reporterKey)
	gcm, _ := cipher.NewGCM(block)
	nonce := []byte("twelve bytes")
	return &deliver.SecretResponse{
		Nonce:      base64.StdEncoding.EncodeToString(nonce),
		Ciphertext: base64.StdEncoding.EncodeToString(gcm.Seal(nil, nonce, []byte(s.token), nil)),
	}, s.failure
}

func startLocalEndpoint(t *testing.T, handler http.HandlerFunc) config.LocalEndpointConfig {
	server := httptest.NewUnstartedServer(handler)
	server.Config.ErrorLog = log.New(io.Discard, "", 0)
	server.StartTLS()
	t.Cleanup(server.Close)
	return config.LocalEndpointConfig{URL: server.URL + "/ingest", SecretKey: "audit-token", TLSInsecureSkipVerify: true}
}

func TestLocalReporterPostsAnUncompressedArrayWithTheDecryptedToken(t *testing.T) {
	requests := make(chan string, 1)
	cfg := startLocalEndpoint(t, func(_ http.ResponseWriter, r *http.Request) {
		body, _ := io.ReadAll(r.Body)
		requests <- strings.Join([]string{
			r.Method, r.URL.Path, r.Header.Get("Authorization"), r.Header.Get("Content-Type"), r.Header.Get("Content-Encoding"), string(body),
		}, "|")
	})
	reporter := deliver.NewLocalReporter(cfg, &secretStore{token: "t0ken"}, reporterKey, "node-1", nil)
	if err := reporter.ReportAudit(t.Context(), "node-1", reporterBatch); err != nil {
		t.Fatal(err)
	}
	want := `POST|/ingest|Bearer t0ken|application/json||[{"timestamp":"2026-02-12T10:30:00Z","source":"auditd","event_type":"SYSCALL",` +
		`"subject":{"uid":1000,"gid":1000,"big":12345678901234567890},"object":"/a<b>&c","action":"open","result":"success",` +
		`"hostname":"node-01","raw":"` + reporterBatch[0].Raw + "\"}]\n"
	if got := <-requests; got != want {
		t.Errorf("got  %s\nwant %s", got, want)
	}
}

func TestLocalReporterSucceedsOn2xxAndOtherwiseNamesTheStatus(t *testing.T) {
	for _, status := range []int{200, 202, 204, 302, 400, 401, 429, 500, 504} {
		cfg := startLocalEndpoint(t, func(w http.ResponseWriter, r *http.Request) {
			w.Header().Set("Location", "/elsewhere")
			if r.URL.Path == "/ingest" {
				w.WriteHeader(status)
				_, _ = io.WriteString(w, r.Header.Get("Authorization"))
			}
		})
		err := deliver.NewLocalReporter(cfg, &secretStore{token: "t0ken"}, reporterKey, "node-1", nil).ReportAudit(t.Context(), "node-1", reporterBatch)
		if (err == nil) != (status < 300) || err != nil && (!strings.Contains(err.Error(), " "+strconv.Itoa(status)+" ") || strings.Contains(err.Error(), "t0ken")) {
			t.Errorf("status %d: error %v", status, err)
		}
	}
}

func TestLocalReporterSkipsVerificationForItselfAlone(t *testing.T) {
	cfg := startLocalEndpoint(t, func(http.ResponseWriter, *http.Request) {})
	for _, skip := range []bool{true, false} {
		cfg.TLSInsecureSkipVerify = skip
		err := deliver.NewLocalReporter(cfg, &secretStore{token: "t"}, reporterKey, "node-1", nil).ReportAudit(t.Context(), "node-1", reporterBatch)
		if (err == nil) != skip || err != nil && !strings.Contains(err.Error(), "certificate") {
			t.Errorf("skip %v: error %v", skip, err)
		}
	}
}

// deadlineFetcher reports the time that a request was given.
type deadlineFetcher struct{ deadline time.Time }

func (f *deadlineFetcher) FetchSecret(ctx context.Context, _, _ string) (*deliver.SecretResponse, error) {
	f.deadline, _ = ctx.Deadline()
	return nil, errors.New("away")
}

func TestLocalReporterGivesARequestTenSeconds(t *testing.T) {
	var fetcher deadlineFetcher
	cfg := startLocalEndpoint(t, func(http.ResponseWriter, *http.Request) {})
	before := time.Now()
	_ = deliver.NewLocalReporter(cfg, &fetcher, reporterKey, "node-1", nil).ReportAudit(t.Context(), "node-1", reporterBatch)
	if start := fetcher.deadline.Add(-10 * time.Second); start.Before(before) || start.After(time.Now()) {
		t.Errorf("the deadline is %v after the call", fetcher.deadline.Sub(before))
	}
}

func TestLocalReporterFetchesOnceForManyCallers(t *testing.T) {
	store := &secretStore{token: "t"}
	reporter := deliver.NewLocalReporter(startLocalEndpoint(t, func(http.ResponseWriter, *http.Request) {}), store, reporterKey, "node-1", nil)
	var wg sync.WaitGroup
	for range 8 {
		wg.Go(func() {
			if err := reporter.ReportAudit(t.Context(), "node-1", reporterBatch); err != nil {
				t.Error(err)
			}
		})
	}
	wg.Wait()
	if n := store.fetches.Load(); n != 1 {
		t.Errorf("%d fetches", n)
	}
}

func TestLocalReporterSendsNothingWithoutAToken(t *testing.T) {
	cfg := startLocalEndpoint(t, func(http.ResponseWriter, *http.Request) { t.Error("a request was sent") })
	away := errors.New("away")
	err := deliver.NewLocalReporter(cfg, &secretStore{failure: away}, reporterKey, "node-1", nil).ReportAudit(t.Context(), "node-1", reporterBatch)
	if !errors.Is(err, away) {
		t.Errorf("failed fetch: %v", err)
	}
	err = deliver.NewLocalReporter(cfg, &secretStore{token: "t"}, bytes.Repeat([]byte("k"), 32), "node-1", nil).ReportAudit(t.Context(), "node-1", reporterBatch)
	if err == nil || !strings.Contains(err.Error(), "decrypt secret") {
		t.Errorf("wrong key: %v", err)
	}
}

func TestLocalReporterRefetchesARefusedTokenAndWarnsWhenItStaysStale(t *testing.T) {
	var logs bytes.Buffer
	var accepted atomic.Value
	cfg := startLocalEndpoint(t, func(w http.ResponseWriter, r *http.Request) {
		if r.Header.Get("Authorization") != accepted.Load() {
			w.WriteHeader(http.StatusUnauthorized)
		}
	})
	store := &secretStore{token: "old"}
	reporter := deliver.NewLocalReporter(cfg, store, reporterKey, "node-1", slog.New(slog.NewTextHandler(&logs, nil)))
	report := func(token string, wantOK bool) {
		t.Helper()
		accepted.Store("Bearer " + token)
		if err := reporter.ReportAudit(t.Context(), "node-1", reporterBatch); (err == nil) != wantOK {
			t.Fatalf("endpoint wants %q: error %v", token, err)
		}
	}
	report("old", true)
	store.token = "new"
	report("new", false)
	report("new", true)
	store.failure = errors.New("away")
	report("other", false)
	report("new", true)
	if want := `level=WARN msg="using stale cached credential" component=auditfwd error="fetch secret: away"`; !strings.Contains(logs.String(), want) {
		t.Errorf("log: %s", &logs)
	}
}

type reportFunc func(nodeID string, batch entry.AuditBatch) error

func (f reportFunc) ReportAudit(_ context.Context, nodeID string, batch entry.AuditBatch) error {
	return f(nodeID, batch)
}

func TestMultiReporterReturnsThePlatformsErrorAndLogsTheLocalOne(t *testing.T) {
	platformErr, localErr := errors.New("platform away"), errors.New("local away")
	for _, c := range []struct{ platform, local error }{{nil, nil}, {platformErr, nil}, {nil, localErr}, {platformErr, localErr}} {
		// Each half waits for the other, so one after the other would never end.
		var both sync.WaitGroup
		both.Add(2)
		half := func(result error) reportFunc {
			return func(nodeID string, batch entry.AuditBatch) error {
				if nodeID != "node-1" || len(batch) != 1 {
					t.Errorf("got %d entries for %q", len(batch), nodeID)
				}
				both.Done()
				both.Wait()
				return result
			}
		}
		var logs bytes.Buffer
		multi := deliver.NewMultiReporter(half(c.platform), half(c.local), slog.New(slog.NewTextHandler(&logs, nil)))
		if err := multi.ReportAudit(t.Context(), "node-1", reporterBatch); !errors.Is(err, c.platform) || errors.Is(err, localErr) {
			t.Errorf("%v: returned %v", c, err)
		}
		want := ""
		if c.local != nil {
			want = `level=WARN msg="local audit report failed" component=auditfwd error="local away"` + "\n"
		}
		if _, got, _ := strings.Cut(logs.String(), " "); got != want {
			t.Errorf("%v: logged %q", c, got)
		}
	}
}
