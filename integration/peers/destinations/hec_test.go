package destinations

import (
	"context"
	"encoding/json"
	"net"
	"net/http"
	"net/http/httputil"
	"net/url"
	"os"
	"path/filepath"
	"testing"
	"time"

	"github.com/open-telemetry/opentelemetry-collector-contrib/extension/ackextension"
	"github.com/open-telemetry/opentelemetry-collector-contrib/receiver/splunkhecreceiver"
	"go.opentelemetry.io/collector/component"
	"go.opentelemetry.io/collector/component/componenttest"
	"go.opentelemetry.io/collector/config/confignet"
	"go.opentelemetry.io/collector/consumer/consumertest"
	"go.opentelemetry.io/collector/extension"
	"go.opentelemetry.io/collector/receiver"

	"github.com/auditfwd/auditfwd/integration/internal/harness"
)

// collector is OpenTelemetry's implementation of the HTTP Event Collector, with acknowledgement.
type collector struct {
	http.Handler
	sink consumertest.LogsSink
}

type extensions map[component.ID]component.Component

func (e extensions) GetExtensions() map[component.ID]component.Component { return e }

func startCollector(t *testing.T) *collector {
	dir, err := os.MkdirTemp("", "hec") // a socket's path must be short
	harness.Must(t, err)
	t.Cleanup(func() { _ = os.RemoveAll(dir) })
	socket, c := filepath.Join(dir, "socket"), new(collector)

	acks := ackextension.NewFactory()
	ackID := component.NewID(acks.Type())
	ack, err := acks.Create(t.Context(), extension.Settings{ID: ackID, TelemetrySettings: componenttest.NewNopTelemetrySettings()}, acks.CreateDefaultConfig())
	harness.Must(t, err)

	factory := splunkhecreceiver.NewFactory()
	cfg := factory.CreateDefaultConfig().(*splunkhecreceiver.Config)
	cfg.ServerConfig.NetAddr = confignet.AddrConfig{Transport: confignet.TransportTypeUnix, Endpoint: socket}
	cfg.Ack.Extension = &ackID
	settings := receiver.Settings{ID: component.NewID(factory.Type()), TelemetrySettings: componenttest.NewNopTelemetrySettings()}
	hec, err := factory.CreateLogs(t.Context(), settings, cfg, &c.sink)
	harness.Must(t, err)
	harness.Must(t, hec.Start(t.Context(), extensions{ackID: ack}))
	t.Cleanup(func() { _ = hec.Shutdown(context.Background()) })

	proxy := httputil.NewSingleHostReverseProxy(&url.URL{Scheme: "http", Host: "collector"})
	proxy.ErrorLog = quiet
	proxy.Transport = &http.Transport{DialContext: func(ctx context.Context, _, _ string) (net.Conn, error) {
		return new(net.Dialer).DialContext(ctx, "unix", socket)
	}}
	c.Handler = proxy
	return c
}

// indexed is an event as the collector understood it.
type indexed struct {
	time     time.Time
	metadata map[string]any
	event    []byte
}

func (c *collector) events(t *testing.T) (events []indexed) {
	for _, logs := range c.sink.AllLogs() {
		for _, resource := range logs.ResourceLogs().All() {
			for _, scope := range resource.ScopeLogs().All() {
				for _, record := range scope.LogRecords().All() {
					event, err := json.Marshal(record.Body().AsRaw())
					harness.Must(t, err)
					events = append(events, indexed{record.Timestamp().AsTime(), resource.Resource().Attributes().AsRaw(), event})
				}
			}
		}
	}
	return events
}
