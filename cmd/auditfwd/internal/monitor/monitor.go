// Package monitor serves a forwarder's metrics and health over HTTP.
package monitor

import (
	"context"
	"fmt"
	"log/slog"
	"net"
	"net/http"
	"strings"
	"time"

	"github.com/prometheus/client_golang/prometheus"
	"github.com/prometheus/client_golang/prometheus/collectors"
	"github.com/prometheus/client_golang/prometheus/promhttp"
	"golang.org/x/time/rate"

	"github.com/auditfwd/auditfwd"
	"github.com/auditfwd/auditfwd/cmd/auditfwd/internal/term"
	"github.com/auditfwd/auditfwd/config"
)

// Serve answers on address until ctx ends. An address that is taken is tried again and again:
// auditing matters more than its metrics, and goes on meanwhile.
func Serve(ctx context.Context, address string, status func() auditfwd.Status, version string, logger *slog.Logger) {
	server := &http.Server{
		Handler: newHandler(status, version), ReadHeaderTimeout: 10 * time.Second, IdleTimeout: 5 * time.Minute,
		WriteTimeout: time.Minute, ErrorLog: slog.NewLogLogger(logger.Handler(), slog.LevelDebug),
		ConnState: limitConnections(logger),
	}
	defer context.AfterFunc(ctx, func() { _ = server.Close() })()
	failLog := rate.Sometimes{Interval: time.Hour}
	for {
		listener, err := net.Listen("tcp", address)
		if err == nil {
			logger.Info("monitor listening", "address", listener.Addr().String())
			err = server.Serve(listener)
		}
		if ctx.Err() == nil {
			failLog.Do(func() {
				logger.Error("monitor cannot listen; free the address, or change listen in [monitor]", "error", err)
			})
		}
		select {
		case <-ctx.Done():
			return
		case <-time.After(time.Second):
		}
	}
}

func newHandler(status func() auditfwd.Status, version string) http.Handler {
	registry := prometheus.NewRegistry()
	registry.MustRegister(&collector{status: status, version: version, started: time.Now()},
		collectors.NewProcessCollector(collectors.ProcessCollectorOpts{}), collectors.NewGoCollector())
	nodes := &fleetView{status: status}
	registry.MustRegister(nodes)
	mux := http.NewServeMux()
	mux.Handle("GET /fleet", nodes)
	// Compressing a few kilobytes is not worth a compressor's memory.
	mux.Handle("GET /metrics", promhttp.HandlerFor(registry, promhttp.HandlerOpts{MaxRequestsInFlight: 4, DisableCompression: true}))
	mux.HandleFunc("GET /healthz", func(w http.ResponseWriter, _ *http.Request) {
		status() // It takes the spool's and the cursors' locks, so a deadlock shows as no answer.
		fmt.Fprintln(w, "ok")
	})
	mux.HandleFunc("GET /readyz", func(w http.ResponseWriter, _ *http.Request) {
		if reasons := notReady(status()); len(reasons) > 0 {
			http.Error(w, strings.Join(reasons, "\n"), http.StatusServiceUnavailable)
		} else {
			fmt.Fprintln(w, "ok")
		}
	})
	return mux
}

// notReady says why events cannot be taken. An outage of a destination is no reason.
func notReady(s auditfwd.Status) (reasons []string) {
	switch {
	case s.Fault != "":
		reasons = append(reasons, "the spool cannot be written: "+term.Clean(s.Fault))
	case !s.Running:
		reasons = append(reasons, "the forwarder is starting or stopping")
	case s.Full && s.WhenFull == config.Wait:
		reasons = append(reasons, `the spool is full, and when_full is "wait"`)
	}
	for _, source := range s.Sources {
		if source.Problem != "" {
			reasons = append(reasons, term.Clean("source "+source.Name+": "+source.Problem))
		}
	}
	return reasons
}
