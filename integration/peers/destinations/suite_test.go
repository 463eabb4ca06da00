package destinations

import (
	"crypto/tls"
	"fmt"
	"io"
	"net/http"
	"net/http/httptest"
	"strings"
	"testing"

	"github.com/auditfwd/auditfwd/integration/internal/events"
	"github.com/auditfwd/auditfwd/integration/internal/harness"
	"github.com/auditfwd/auditfwd/integration/internal/oracle"
	"github.com/auditfwd/auditfwd/integration/peers/internal/minio"
)

const (
	secret, wrongSecret = minio.Key, "the-wrong-secret"
	// largestBody is what the servers of the suite take.
	largestBody = 1_000_000
)

// peer is a server of one type of destination.
type peer struct {
	gate
	// section is the destination's part of the configuration, and name its name.
	name, section string
	// files are those that the section names. SECRET in them stands for the credential.
	files    map[string]string
	received func() []oracle.Entry
}

var networkTypes = map[string]func(*testing.T) *peer{
	"http": httpPeer, "control plane": controlPlanePeer, "local endpoint": localEndpointPeer,
	"kafka": kafkaPeer, "splunk": splunkPeer, "s3": s3Peer, "otlp": otlpPeer,
}

func destination(kind, format string, args ...any) *peer {
	return &peer{name: "peer", section: fmt.Sprintf("[[destination]]\nname = 'peer'\ntype = %q\n", kind) + fmt.Sprintf(format, args...)}
}

// serve puts a handler behind the peer's gate, a check of the credential and a limit on size.
func (p *peer) serve(t *testing.T, secure *tls.Config, handler http.Handler) (url string) {
	server := httptest.NewUnstartedServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		switch {
		case !strings.Contains(r.Header.Get("Authorization"), secret):
			// In the form that S3 gives it, and with the credential echoed, as careless servers do.
			http.Error(w, "<Error><Code>InvalidAccessKeyId</Code><Message>"+r.Header.Get("Authorization")+"</Message></Error>", http.StatusForbidden)
		case r.ContentLength > largestBody:
			_, _ = io.Copy(io.Discard, r.Body)
			w.WriteHeader(http.StatusRequestEntityTooLarge)
		default:
			handler.ServeHTTP(w, r)
		}
	}))
	server.Listener, server.Config.ErrorLog = p.guard(server.Listener), quiet
	if server.TLS = secure; secure != nil {
		server.StartTLS()
	} else {
		server.Start()
	}
	t.Cleanup(func() {
		p.closeAll()
		server.Close()
	})
	return server.URL
}

func receiverPeer(t *testing.T, secure *tls.Config, name, section string) *peer {
	r := harness.NewReceiver(t, nil)
	p := &peer{name: name, received: r.Entries, files: map[string]string{"token": "SECRET"}}
	p.section = fmt.Sprintf("%s\nurl = %q\ntoken_file = 'token'", section, p.serve(t, secure, r.Mux))
	return p
}

func httpPeer(t *testing.T) *peer {
	return receiverPeer(t, nil, "peer", destination("http", "").section)
}

func controlPlanePeer(t *testing.T) *peer {
	return receiverPeer(t, nil, "control-plane", "[control_plane]")
}

func localEndpointPeer(t *testing.T) *peer {
	ca := harness.NewAuthority(t)
	p := receiverPeer(t, ca.Server(), "local-endpoint", "[audit_fwd.local_endpoint]\nca_file = 'ca'")
	p.files["ca"] = ca.PEM
	return p
}

// node returns a node that delivers to the peer, in batches of about 30 KB.
func (p *peer) node(t *testing.T, keys ...string) *harness.Node {
	n := harness.NewNode(t, harness.Quick, harness.Roomy, harness.K8sLog, p.section,
		"own_events = false\nbatch_size = 20\nreport_interval = '1s'", strings.Join(keys, "\n"))
	n.Format = events.Padded(2000)
	p.authorize(n, secret)
	return n
}

func (p *peer) authorize(n *harness.Node, credential string) {
	for name, text := range p.files {
		n.Put(name, strings.ReplaceAll(text, "SECRET", credential))
	}
}

// strike sets a fault, writes events, and waits until the fault has hit.
func (p *peer) strike(t *testing.T, n *harness.Node, f fault) {
	before := p.struck.Load()
	p.set(f)
	n.Write(100)
	harness.Await(t, "the fault strike", func() bool { return p.struck.Load() > before })
}

// recover lifts the fault, and requires every event, in order, with at most one batch repeated.
func (p *peer) recover(t *testing.T, n *harness.Node, repeats int) {
	t.Helper()
	p.set(none)
	n.AwaitCursor(p.name)
	received := p.received()
	n.WantAll(received)
	if v := n.Judge(received); v.Resent > repeats {
		t.Errorf("%d entries were repeated, want at most %d", v.Resent, repeats)
	}
}

func TestEveryNetworkType(t *testing.T) {
	t.Parallel()
	for kind, newPeer := range networkTypes {
		for scenario, run := range scenarios {
			t.Run(kind+"/"+scenario, func(t *testing.T) {
				t.Parallel()
				run(t, newPeer(t))
			})
		}
	}
}

// flowing returns a running node whose first events have been delivered.
func flowing(t *testing.T, p *peer, keys ...string) *harness.Node {
	n := p.node(t, keys...)
	n.Write(100)
	n.Start().AwaitCursor(p.name)
	return n
}

var scenarios = map[string]func(*testing.T, *peer){
	"order": func(t *testing.T, p *peer) {
		n := p.node(t)
		n.Write(1010)
		n.Once(0)
		n.Run(0, "doctor", "auditfwd.toml")
		n.WantOnce(p.received())
	},
	"outage and return": func(t *testing.T, p *peer) {
		n := flowing(t, p, "timeout = '5s'")
		p.strike(t, n, away)
		n.AwaitError(p.name, "")
		p.recover(t, n, 0)
	},
	"kill in mid-batch": func(t *testing.T, p *peer) {
		n := flowing(t, p)
		p.strike(t, n, mute)
		n.Kill()
		if d := n.Destination(p.name); d.Cursor != 100 {
			t.Errorf("with no acknowledgement the cursor went to %d", d.Cursor)
		}
		p.set(none)
		n.Write(10)
		n.Start()
		p.recover(t, n, 20)
	},
	"answer lost": func(t *testing.T, p *peer) {
		n := flowing(t, p, "timeout = '5s'")
		p.strike(t, n, mute)
		p.recover(t, n, 40)
	},
	"hang": func(t *testing.T, p *peer) {
		n := flowing(t, p, "timeout = '5s'")
		p.strike(t, n, hung)
		n.AwaitError(p.name, "")
		n.Stop()
		p.set(none)
		n.Start()
		p.recover(t, n, 0)
	},
	"slow link that is cut": everythingCrossesASlowLinkThatIsCut,
	"dropped connection":    aSilentlyDroppedConnectionIsReplaced,
	"oversized entry": func(t *testing.T, p *peer) {
		n := p.node(t)
		n.Write(30)
		n.Written++
		n.Append("audit.log", events.Padded(2*largestBody)(nil, n.Written))
		n.Write(30)
		n.Start().AwaitCursor(p.name)
		if v, kept := n.Judge(p.received()), n.Dump("--rejected"); v != (oracle.Verdict{Delivered: 60, Lost: 1}) || len(kept) != 1 || kept[0].Seq != 31 {
			t.Errorf("%+v, with %d rejected entries kept", v, len(kept))
		}
	},
	"bad credentials": func(t *testing.T, p *peer) {
		n := p.node(t, "timeout = '5s'")
		p.authorize(n, wrongSecret)
		n.Write(50)
		n.Start().AwaitError(p.name, "")
		report, _ := n.Run(1, "doctor", "auditfwd.toml")
		shown := n.Log() + n.Spool("inspect") + report
		if !strings.Contains(report, "remedy") || strings.Contains(shown, wrongSecret) {
			t.Errorf("shown:\n%s", shown)
		}
		p.authorize(n, secret)
		p.recover(t, n, 0)
	},
}
