package destinations

import (
	"context"
	"fmt"
	"io"
	"net/http"
	"net/http/httputil"
	"net/url"
	"sync"
	"testing"

	"go.opentelemetry.io/collector/component"
	"go.opentelemetry.io/collector/component/componenttest"
	"go.opentelemetry.io/collector/confmap"
	"go.opentelemetry.io/collector/consumer/consumertest"
	"go.opentelemetry.io/collector/pdata/plog"
	"go.opentelemetry.io/collector/pdata/plog/plogotlp"
	"go.opentelemetry.io/collector/receiver"
	"go.opentelemetry.io/collector/receiver/otlpreceiver"

	"github.com/auditfwd/auditfwd/integration/internal/harness"
	"github.com/auditfwd/auditfwd/integration/internal/oracle"
)

// startOTLP runs the collector's own receiver, with settings as its configuration file has them.
func startOTLP(t *testing.T, address string, settings map[string]any) *consumertest.LogsSink {
	factory, sink := otlpreceiver.NewFactory(), new(consumertest.LogsSink)
	cfg := factory.CreateDefaultConfig()
	settings["endpoint"] = address
	harness.Must(t, confmap.NewFromStringMap(map[string]any{"protocols": map[string]any{"http": settings}}).Unmarshal(cfg))
	own := receiver.Settings{ID: component.NewID(factory.Type()), TelemetrySettings: componenttest.NewNopTelemetrySettings()}
	server, err := factory.CreateLogs(t.Context(), own, cfg, sink)
	harness.Must(t, err)
	harness.Must(t, server.Start(t.Context(), componenttest.NewNopHost()))
	t.Cleanup(func() { _ = server.Shutdown(context.Background()) })
	return sink
}

// record is a log record as pdata decoded it.
type record struct {
	plog.LogRecord
	resource map[string]any
}

func recordsOf(all ...plog.Logs) (records []record) {
	for _, logs := range all {
		for _, resource := range logs.ResourceLogs().All() {
			for _, scope := range resource.ScopeLogs().All() {
				for _, r := range scope.LogRecords().All() {
					records = append(records, record{r, resource.Resource().Attributes().AsRaw()})
				}
			}
		}
	}
	return records
}

func (r record) text(name string) string {
	if value, ok := r.Attributes().Get(name); ok {
		return value.AsString()
	}
	return ""
}

func (r record) seq() int {
	seq, _ := r.Attributes().AsRaw()["auditfwd.seq"].(int64)
	return int(seq)
}

func entriesOf(records []record) (entries []oracle.Entry) {
	for _, r := range records {
		entries = append(entries, oracle.Entry{
			ID: r.text("log.record.uid"), Seq: r.seq(), Source: r.text("auditfwd.source"),
			EventType: r.text("auditfwd.event_type"), Object: r.text("auditfwd.object"), Raw: r.Body().Str(),
		})
	}
	return entries
}

func otlpPeerOf(t *testing.T, handler http.Handler) *peer {
	p := destination("otlp", "token_file = 'token'\n")
	p.files = map[string]string{"token": "SECRET"}
	p.section += fmt.Sprintf("url = %q", p.serve(t, nil, handler))
	return p
}

func otlpPeer(t *testing.T) *peer {
	address := harness.FreeAddress(t)
	sink := startOTLP(t, address, map[string]any{})
	proxy := httputil.NewSingleHostReverseProxy(&url.URL{Scheme: "http", Host: address})
	proxy.ErrorLog, proxy.Transport = quiet, new(http.Transport)
	p := otlpPeerOf(t, proxy)
	p.received = func() []oracle.Entry { return entriesOf(recordsOf(sink.AllLogs()...)) }
	return p
}

// fakeStore is for the answers that the collector's receiver never gives.
type fakeStore struct {
	*peer
	mu sync.Mutex
	// answer returns the records that it stores.
	answer func(w http.ResponseWriter, batch []record) []record
	stored []record
	bodies []string
}

func newFakeStore(t *testing.T, answer func(http.ResponseWriter, []record) []record) *fakeStore {
	f := &fakeStore{answer: answer}
	f.peer = otlpPeerOf(t, http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		body, err := io.ReadAll(r.Body)
		if err != nil {
			return
		}
		request := plogotlp.NewExportRequest()
		if err := request.UnmarshalProto(harness.Gunzip(t, body)); err != nil {
			t.Error(err)
		}
		f.mu.Lock()
		defer f.mu.Unlock()
		f.bodies, f.stored = append(f.bodies, string(body)), append(f.stored, f.answer(w, recordsOf(request.Logs()))...)
	}))
	f.received = func() []oracle.Entry {
		stored, _ := f.seen()
		return entriesOf(stored)
	}
	return f
}

func (f *fakeStore) seen() (stored []record, bodies []string) {
	f.mu.Lock()
	defer f.mu.Unlock()
	return f.stored, f.bodies
}

func (f *fakeStore) answerWith(answer func(http.ResponseWriter, []record) []record) {
	f.mu.Lock()
	defer f.mu.Unlock()
	f.answer = answer
}

// dropping answers with a partial success that pdata makes.
func dropping(drops func(record) bool) func(http.ResponseWriter, []record) []record {
	return func(w http.ResponseWriter, batch []record) (kept []record) {
		for _, r := range batch {
			if !drops(r) {
				kept = append(kept, r)
			}
		}
		response := plogotlp.NewExportResponse()
		if dropped := len(batch) - len(kept); dropped > 0 {
			response.PartialSuccess().SetRejectedLogRecords(int64(dropped))
			response.PartialSuccess().SetErrorMessage("over the quota")
		}
		body, _ := response.MarshalProto()
		w.Header().Set("Content-Type", "application/x-protobuf")
		_, _ = w.Write(body)
		return kept
	}
}

var takingAll = dropping(func(record) bool { return false })

func answering(status int, body string) func(http.ResponseWriter, []record) []record {
	return func(w http.ResponseWriter, _ []record) []record {
		w.WriteHeader(status)
		fmt.Fprint(w, body)
		return nil
	}
}
