package integration

import (
	"crypto/tls"
	"io"
	"net"
	"net/http"
	"net/http/httptest"
	"os"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/auditfwd/auditfwd/integration/internal/harness"
)

// swappableTLS serves with whatever configuration it holds at each handshake.
type swappableTLS struct{ atomic.Pointer[tls.Config] }

func (s *swappableTLS) config() *tls.Config {
	return &tls.Config{GetConfigForClient: func(*tls.ClientHelloInfo) (*tls.Config, error) { return s.Load(), nil }}
}

func TestCertificatesAndTokensAreSwappedByLinkWithNoRestart(t *testing.T) {
	t.Parallel()
	var server swappableTLS
	r := harness.NewReceiver(t, server.config())
	r.Config.SetKeepAlivesEnabled(false)
	n := harness.NewNode(t, harness.Quick, harness.Roomy, harness.K8sLog, r.Destination("siem"),
		"ca_file = 'ca'\ncert_file = 'cert'\nkey_file = 'key'\ntoken_file = 'token'")
	link := func(name, text string) {
		harness.Must(t, os.Symlink(n.Put(name+time.Now().Format(".150405.000000"), text), n.Path("link")))
		harness.Must(t, os.Rename(n.Path("link"), n.Path(name)))
	}
	deliver := func() {
		n.Write(1)
		n.AwaitCursor("siem")
	}
	for _, name := range []string{"first", "second"} {
		ca := harness.NewAuthority(t)
		client := ca.Issue(name, time.Hour)
		link("cert", client.PEM)
		if name == "second" {
			deliver() // the new certificate beside the old key
		}
		link("key", client.KeyPEM)
		link("ca", ca.PEM)
		link("token", name+"-token")
		demanding := ca.Server()
		demanding.ClientAuth, demanding.ClientCAs = tls.RequireAndVerifyClientCert, ca.Pool
		server.Store(demanding)
		r.Decide(harness.WithToken(name + "-token"))
		if name == "first" {
			n.Start()
		}
		deliver()
	}
	var names []string
	for _, p := range r.Posts() {
		names = append(names, p.TLS.PeerCertificates[0].Subject.CommonName)
	}
	if strings.Join(names, " ") != "first first second" {
		t.Errorf("the client was %v", names)
	}
	n.WantOnce(r.Entries())
}

func TestAnExpiredCertificateKeepsTheDataAndIsNamed(t *testing.T) {
	t.Parallel()
	ca := harness.NewAuthority(t)
	var server swappableTLS
	server.Store(&tls.Config{Certificates: []tls.Certificate{ca.Issue("old", -time.Hour).Certificate}})
	r := harness.NewReceiver(t, server.config())
	n := harness.NewNode(t, harness.Quick, harness.Roomy, harness.K8sLog, r.Destination("siem"), "ca_file = 'ca'")
	n.Put("ca", ca.PEM)
	n.Write(3)
	n.Once(3)
	report, _ := n.Run(1, "doctor", "auditfwd.toml")
	for _, text := range []string{n.Log(), n.Spool("inspect"), report} {
		wantText(t, text, "expired")
	}
	server.Store(ca.Server())
	n.Run(0, "doctor", "auditfwd.toml")
	if got := r.Entries(); len(got) > 0 {
		t.Errorf("doctor sent %+v", got)
	}
	n.Once(0)
	n.WantOnce(r.Entries())
}

func TestEachDestinationTakesItsOwnRouteAndAProxysRefusalKeepsTheData(t *testing.T) {
	t.Parallel()
	ca := harness.NewAuthority(t)
	proxied, direct := harness.NewReceiver(t, ca.Server()), harness.NewReceiver(t, ca.Server())
	var open atomic.Bool
	var tunnels atomic.Int32
	proxy := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		if r.Method != http.MethodConnect || r.Host != proxied.Listener.Addr().String() {
			t.Errorf("the proxy was asked to %s %s", r.Method, r.Host)
			return
		} else if !open.Load() {
			w.WriteHeader(http.StatusProxyAuthRequired)
			return
		}
		tunnels.Add(1)
		server, err := net.Dial("tcp", proxied.Listener.Addr().String())
		client, _, hijackErr := http.NewResponseController(w).Hijack()
		if err != nil || hijackErr != nil {
			t.Error(err, hijackErr)
			return
		}
		defer client.Close()
		_, _ = io.WriteString(client, "HTTP/1.1 200 OK\r\n\r\n")
		go func() { _, _ = io.Copy(server, client); server.Close() }()
		_, _ = io.Copy(client, server)
	}))
	t.Cleanup(proxy.Close)
	n := harness.NewNode(t, harness.Quick, harness.Roomy, harness.K8sLog, direct.Destination("direct"), "ca_file = 'ca'",
		proxied.Destination("proxied"), "ca_file = 'ca'\nproxy = 'http://ana:hunter2@"+proxy.Listener.Addr().String()+"'")
	n.Put("ca", ca.PEM)
	n.Write(3)
	n.Start().AwaitCursor("direct")
	n.AwaitError("proxied", "407")
	printed, _ := n.Run(0, "config", "print", "auditfwd.toml")
	wantNoText(t, n.Log()+n.Spool("inspect")+printed, "hunter2")
	open.Store(true)
	n.AwaitCursor("proxied")
	n.WantOnce(proxied.Entries())
	if tunnels.Load() == 0 {
		t.Error("the proxy was passed by")
	}
}
