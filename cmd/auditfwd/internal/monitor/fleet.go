package monitor

import (
	_ "embed"
	"encoding/json"
	"errors"
	"html/template"
	"net/http"
	"slices"
	"strings"
	"sync"
	"time"

	"github.com/dustin/go-humanize"
	"github.com/prometheus/client_golang/prometheus"

	"github.com/auditfwd/auditfwd"
	"github.com/auditfwd/auditfwd/cmd/auditfwd/internal/term"
	"github.com/auditfwd/auditfwd/internal/fleet"
)

// FleetPosition returns the position of a hub's relay source, or the zero one.
func FleetPosition(s *auditfwd.Status) fleet.Position {
	var positions []json.RawMessage
	for _, source := range s.Sources {
		positions = append(positions, source.Position)
	}
	return fleet.Latest(positions)
}

// fleetView serves a hub's nodes as metrics and as a page.
type fleetView struct {
	status func() auditfwd.Status
	// reading lets one caller at a time take the memory for a large fleet.
	reading sync.Mutex
}

func (v *fleetView) read() (hub string, r fleet.Report, err error) {
	v.reading.Lock()
	defer v.reading.Unlock()
	s := v.status()
	r, err = fleet.Read(s.Dir, FleetPosition(&s), time.Now())
	return s.NodeID, r, err
}

func fleetMetric(name, help string, labels ...string) *prometheus.Desc {
	return prometheus.NewDesc("auditfwd_fleet_"+name, help, labels, nil)
}

var (
	fleetReadable = fleetMetric("readable", "Whether the hub's records of its nodes, and its tokens_file, could be read.")
	fleetNodes    = fleetMetric("nodes", "Nodes in each state.", "state")
	nodeState     = fleetMetric("node_state", "Always 1; the label has the node's state.", "node_id", "state")
	nodeAge       = fleetMetric("node_last_seen_age_seconds", "Time since anything of the node arrived.", "node_id")
	nodePending   = fleetMetric("node_pending_entries", "The backlog that the node last reported.", "node_id")
	nodeReceived  = fleetMetric("node_received_total", "The node's entries that the hub has committed.", "node_id")
	nodeLost      = fleetMetric("node_lost_total", "Events that the node has declared lost. A loss of unknown size counts as one.", "node_id")
	nodeBytes     = fleetMetric("node_bytes_total", "Compressed bytes that the node has sent, without HTTP and TLS.", "node_id")
)

// Describe sends nothing, which tells the registry that the set of series varies.
func (*fleetView) Describe(chan<- *prometheus.Desc) {}

func (v *fleetView) Collect(out chan<- prometheus.Metric) {
	_, r, err := v.read()
	if errors.Is(err, fleet.ErrNoHub) {
		return
	}
	gauge := func(desc *prometheus.Desc, value float64, labels ...string) {
		out <- prometheus.MustNewConstMetric(desc, prometheus.GaugeValue, value, labels...)
	}
	gauge(fleetReadable, one(err == nil && r.Problem == ""))
	for state, count := range r.Counts {
		gauge(fleetNodes, float64(count), string(state))
	}
	for _, n := range r.Nodes {
		gauge(nodeState, 1, n.NodeID, string(n.State))
		if n.LastSeen == nil {
			continue
		}
		gauge(nodeAge, age(n.LastSeen, r.Time), n.NodeID)
		gauge(nodePending, float64(n.Pending), n.NodeID)
		for desc, value := range map[*prometheus.Desc]uint64{nodeReceived: n.Received, nodeLost: n.Lost, nodeBytes: n.Bytes} {
			out <- prometheus.MustNewConstMetric(desc, prometheus.CounterValue, float64(value), n.NodeID)
		}
	}
}

// pageRows is how many nodes the page shows unless it is asked for all.
const pageRows = 200

//go:embed fleet.html
var fleetHTML string

var fleetPage = sync.OnceValue(func() *template.Template {
	return template.Must(template.New("").Funcs(template.FuncMap{
		"clean": term.Clean,
		"bytes": humanize.Bytes,
		"count": func(n uint64) string { return humanize.Comma(int64(n)) },
		"nodes": func(n int) string { return humanize.Comma(int64(n)) },
		"words": func(s fleet.State) string { return strings.ReplaceAll(string(s), "_", " ") },
	}).Parse(fleetHTML))
})

type fleetPageData struct {
	*fleet.Report
	Hub    string
	States []fleet.State
	// State and Search narrow the nodes down to Matching, of which Shown are on the page.
	State    fleet.State
	Search   string
	Matching int
	Shown    []fleet.Row
}

func (v *fleetView) ServeHTTP(w http.ResponseWriter, request *http.Request) {
	hub, r, err := v.read()
	if errors.Is(err, fleet.ErrNoHub) {
		http.Error(w, err.Error(), http.StatusNotFound)
		return
	} else if err != nil {
		http.Error(w, err.Error(), http.StatusInternalServerError)
		return
	}
	query := request.URL.Query()
	data := fleetPageData{Report: &r, Hub: hub, States: fleet.States, State: fleet.State(query.Get("state")), Search: strings.TrimSpace(query.Get("node"))}
	data.Shown = slices.DeleteFunc(slices.Clone(r.Nodes), func(n fleet.Row) bool {
		return data.State != "" && n.State != data.State || !strings.Contains(strings.ToLower(n.NodeID), strings.ToLower(data.Search))
	})
	if data.Matching = len(data.Shown); !query.Has("all") {
		data.Shown = data.Shown[:min(data.Matching, pageRows)]
	}
	w.Header().Set("Content-Type", "text/html; charset=utf-8")
	w.Header().Set("Content-Security-Policy", "default-src 'none'; style-src 'unsafe-inline'; img-src data:; form-action 'self'; base-uri 'none'")
	w.Header().Set("Cache-Control", "no-store")
	_ = fleetPage().Execute(w, data) // it fails only if the browser has gone
}
