package kubernetes

import (
	"crypto/tls"
	"crypto/x509"
	"maps"
	"net"
	"net/http"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"strings"
	"testing"

	"github.com/auditfwd/auditfwd/integration/internal/harness"
	"github.com/auditfwd/auditfwd/integration/peers/internal/cluster"
)

// webhook is a forwarder that was set up by following the manual, with its own /etc and address.
type webhook struct {
	*harness.Node
	siem *harness.Receiver
	// flags are the manual's, for the API server.
	flags []string

	t       *testing.T
	address string
}

func startWebhook(t *testing.T, policy string) *webhook {
	w := &webhook{t: t, Node: harness.NewNode(t, harness.K8sLog), siem: harness.NewReceiver(t, nil), address: harness.FreeAddress(t)}
	host, _, _ := net.SplitHostPort(w.address)
	page, err := os.ReadFile(filepath.Join(harness.Root(), "docs/webhook.md"))
	harness.Must(t, err)
	manual := strings.NewReplacer("/etc/", w.Path("etc")+"/", "127.0.0.1:9815", w.address, "127.0.0.1", host,
		"[spool]\n", "[spool]\ndir = 'spool'\n").Replace(string(page))
	block := func(with string) string {
		for _, found := range regexp.MustCompile("(?s)```\\w*\n(.*?)```").FindAllStringSubmatch(manual, -1) {
			if strings.Contains(found[1], with) {
				return found[1]
			}
		}
		t.Fatalf("docs/webhook.md has no example with %q", with)
		return ""
	}

	recipe := exec.Command("sh", "-ec", block("openssl req"))
	recipe.Dir = w.Dir
	if out, err := recipe.CombinedOutput(); err != nil {
		t.Fatalf("the manual's commands: %v\n%s", err, out)
	}
	w.Configure(harness.Quick, block(`type = "k8s-webhook"`), w.siem.Destination("siem"))
	w.Put("etc/kubernetes/audit/webhook.yaml", block("kind: Config"))
	w.Put("etc/kubernetes/audit/policy.yaml", policy)
	w.flags = strings.Fields(block("--audit-webhook-config-file"))
	w.start()
	return w
}

// start starts the forwarder, and waits until it listens.
func (w *webhook) start() {
	w.t.Helper()
	w.Start()
	trusted := x509.NewCertPool()
	trusted.AppendCertsFromPEM([]byte(w.Read("etc/auditfwd/webhook.crt")))
	harness.Await(w.t, "the webhook listening", func() bool {
		connection, err := tls.Dial("tcp", w.address, &tls.Config{RootCAs: trusted})
		return err == nil && connection.Close() == nil
	})
}

// received returns each event that the forwarder has delivered, as the log would have it.
func (w *webhook) received() map[string]bool {
	lines := map[string]bool{}
	for _, e := range w.siem.Entries() {
		lines[eventStart+strings.TrimPrefix(strings.TrimPrefix(e.Raw, eventStart), "{")] = true
	}
	return lines
}

func TestInStrictModeNothingIsDoneThatTheForwarderHasNotStored(t *testing.T) {
	w := startWebhook(t, policy(notItself, everything))
	c := cluster.Start(t, append(w.flags, "--audit-webhook-mode=blocking-strict", "--audit-webhook-initial-backoff=10ms")...)
	const prices = `{"metadata":{"name":"prices"}}`
	w.Kill()
	if answer := c.Do(http.MethodPost, configMaps, prices); answer.Status != http.StatusInternalServerError {
		t.Fatalf("with the forwarder away: %+v", answer)
	}
	w.start()
	answer := c.Do(http.MethodPost, configMaps, prices)
	if answer.Status != http.StatusCreated {
		t.Fatalf("with the forwarder back: %+v", answer)
	}
	w.Kill()
	c.Kill()
	w.Once(0)
	if !stagesOf(maps.Keys(w.received()))[stage{answer.AuditID, "RequestReceived"}] {
		t.Error("a request was served, and its first event is lost")
	}
}
