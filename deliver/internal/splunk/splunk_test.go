package splunk

import (
	"context"
	"io"
	"net/http"
	"net/http/httptest"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/auditfwd/auditfwd/config"
	"github.com/auditfwd/auditfwd/deliver/internal/sendertest"
	"github.com/auditfwd/auditfwd/deliver/internal/wire"
)

func start(t *testing.T, d config.Destination, handler http.HandlerFunc) wire.Sender {
	server := httptest.NewServer(handler)
	t.Cleanup(server.Close)
	d.Type, d.URL, d.Compression = config.Splunk, server.URL+d.URL, config.CompressionNone
	d.TokenFile = sendertest.WriteFile(t, t.TempDir(), "token", "hec-token\n")
	return sendertest.New(t, New, d, sendertest.Env(t))
}

func TestEnvelopeHoldsTheEventsOwnTimeAndTextStaysText(t *testing.T) {
	for _, path := range []string{"", "/", "/services/collector", "/services/collector/event/1.0"} {
		requests := make(chan string, 1)
		sender := start(t, config.Destination{URL: path, Index: "audit"}, func(w http.ResponseWriter, r *http.Request) {
			body, _ := io.ReadAll(r.Body)
			_, _ = io.WriteString(w, `{"code":0}`)
			requests <- r.RequestURI + " " + r.Header.Get("Authorization") + "\n" + string(body)
		})
		b := sendertest.Batch(1, 2)
		b.Items[1].Hostname, b.Items[1].Timestamp = `h","index":"other`, time.Unix(-1, 0)
		if err := sendertest.Deliver(t, sender, b); err != nil {
			t.Fatal(err)
		}
		const want = `/services/collector/event Splunk hec-token
{"time":1772366400.123456,"host":"host","source":"k8s-audit","sourcetype":"auditfwd","index":"audit","event":{"seq":1}}
{"host":"h\",\"index\":\"other","source":"k8s-audit","sourcetype":"auditfwd","index":"audit","event":{"seq":2}}
`
		if got := <-requests; got != want {
			t.Errorf("path %q:\n%s", path, got)
		}
	}
}

func TestMeaningOfEachReply(t *testing.T) {
	for _, c := range []struct {
		ack           bool
		status        int
		body, meaning string
	}{
		{false, 200, `{"code":0}`, "delivered"},
		{false, 200, `{"code":24}`, "delivered"},
		{false, 400, `{"code":6,"invalid-event-number":0}`, "refused"},
		{false, 400, `{"code":13,"invalid-event-number":3}`, "refused+3"},
		{false, 400, `{"code":13,"invalid-event-number":5}`, "refused"},
		{false, 400, `{"code":13,"invalid-event-number":-1}`, "refused"},
		{false, 400, `{"code":15,"invalid-event-number":3}`, "refused"},
		{false, 400, `{"code":7,"invalid-event-number":1}`, "unavailable"},
		{false, 400, `{"code":10}`, "unavailable"},
		{false, 400, `{"code":99}`, "unavailable"},
		{false, 403, `{"code":4}`, "unavailable"},
		{false, 413, `<html>`, "too large"},
		{false, 503, `{"code":9,"invalid-event-number":2}`, "unavailable+1"},
		{false, 503, `{"code":9,"invalid-event-number":5}`, "unavailable+4"},
		{false, 503, `{"code":9,"invalid-event-number":1}`, "unavailable"},
		{false, 503, `{"code":9,"invalid-event-number":0}`, "unavailable"},
		{false, 200, ``, "unknown"},
		{false, 204, ``, "unknown"},
		{false, 200, `{}`, "unknown"},
		{false, 200, `null`, "unknown"},
		{false, 200, `{"code":17}`, "unknown"},
		{false, 200, `{"code":"0"}`, "unknown"},
		{false, 200, `{"code":0`, "unknown"},
		{false, 200, `{"code":0,"invalid-event-number":2}`, "unknown"},
		{true, 200, `{"code":4,"ackId":0}`, "unknown"},
		{false, 504, ``, "unknown"},
		{true, 200, `{"code":0,"ackId":0}`, "delivered"},
		{true, 200, `{"code":0}`, "unknown"},
		{true, 400, `{"code":13,"invalid-event-number":3,"ackId":0}`, "refused+3"},
		{true, 400, `{"code":13,"invalid-event-number":3}`, "refused"},
	} {
		sender := start(t, config.Destination{Ack: c.ack}, func(w http.ResponseWriter, r *http.Request) {
			if strings.HasSuffix(r.URL.Path, "/ack") {
				_, _ = io.WriteString(w, `{"acks":{"0":true}}`)
				return
			}
			w.WriteHeader(c.status)
			_, _ = io.WriteString(w, c.body)
		})
		if got := sendertest.Meaning(sendertest.Deliver(t, sender, sendertest.Batch(1, 5))); got != c.meaning {
			t.Errorf("%v: means %s", c, got)
		}
	}
}

func TestAFailedPollNeverBlamesTheEntries(t *testing.T) {
	ctx, cancel := context.WithCancel(t.Context())
	defer cancel()
	var polls atomic.Int32
	sender := start(t, config.Destination{Ack: true}, func(w http.ResponseWriter, r *http.Request) {
		if strings.HasSuffix(r.URL.Path, "/ack") {
			if polls.Add(1) == 2 {
				cancel()
			}
			w.WriteHeader(http.StatusBadRequest)
		}
		_, _ = io.WriteString(w, `{"ackId":0}`)
	})
	b := sendertest.Batch(1, 5)
	if err := sender.Encode(b); err != nil {
		t.Fatal(err)
	}
	if err := sender.Send(ctx, b); sendertest.Meaning(err) != "unknown" || !strings.Contains(err.Error(), "400") {
		t.Errorf("got %v", err)
	}
}

func TestATokenWithoutAcknowledgementGetsOneCopyOnly(t *testing.T) {
	var copies atomic.Int32
	var enabled atomic.Bool
	sender := start(t, config.Destination{Ack: true}, func(w http.ResponseWriter, r *http.Request) {
		poll := strings.HasSuffix(r.URL.Path, "/ack")
		if !poll && r.ContentLength > 0 {
			copies.Add(1)
		}
		switch {
		case enabled.Load():
			_, _ = io.WriteString(w, `{"ackId":0,"acks":{"0":true}}`)
		case poll:
			http.Error(w, `{"code":14}`, http.StatusBadRequest)
		default:
			_, _ = io.WriteString(w, `{"code":0}`)
		}
	})
	for range 3 {
		if err := sendertest.Deliver(t, sender, sendertest.Batch(1, 5)); err == nil || !strings.Contains(err.Error(), "enable indexer acknowledgement") {
			t.Fatalf("got %v", err)
		}
	}
	if failed := sendertest.Failed(sender.Check(t.Context())); failed.Check != "acknowledgement" || copies.Load() != 1 {
		t.Errorf("%d copies; check: %+v", copies.Load(), failed)
	}
	enabled.Store(true)
	if err := sendertest.Deliver(t, sender, sendertest.Batch(1, 5)); err != nil {
		t.Error(err)
	}
}
