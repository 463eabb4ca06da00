package integration

import (
	"bytes"
	"context"
	"crypto/tls"
	"fmt"
	"io"
	"net"
	"net/http"
	"os"
	"slices"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/auditfwd/auditfwd/integration/internal/events"
	"github.com/auditfwd/auditfwd/integration/internal/harness"
	"github.com/auditfwd/auditfwd/integration/internal/oracle"
)

func listOf(items ...string) string {
	return `{"kind":"EventList","apiVersion":"audit.k8s.io/v1","metadata":{},"items":[` + strings.Join(items, ",") + `]}`
}

func eventList(format events.Format, first, last int) string {
	return listOf(strings.Split(strings.TrimSpace(string(format.Range(first, last))), "\n")...)
}

// poster posts to a source, on a new connection each time.
type poster struct {
	network, address, token string
	tls                     *tls.Config
}

func newWebhook(t *testing.T) (*poster, string) {
	address := harness.FreeAddress(t)
	return &poster{network: "tcp", address: address}, fmt.Sprintf("[[source]]\ntype = 'k8s-webhook'\nlisten = %q\n", address)
}

// post returns the status 0 and the error if there is no answer.
func (p *poster) post(body string) (status int, answer string) {
	url := "http://localhost/any/path"
	if p.tls != nil {
		url = "https://localhost/any/path"
	}
	request, _ := http.NewRequest(http.MethodPost, url, strings.NewReader(body))
	if p.token != "" {
		request.Header.Set("Authorization", "Bearer "+p.token)
	}
	client := http.Client{Timeout: 2 * time.Minute, Transport: &http.Transport{
		TLSClientConfig: p.tls, DisableKeepAlives: true,
		DialContext: func(ctx context.Context, _, _ string) (net.Conn, error) {
			return new(net.Dialer).DialContext(ctx, p.network, p.address)
		},
	}}
	response, err := client.Do(request)
	if err != nil {
		return 0, err.Error()
	}
	defer response.Body.Close()
	text, _ := io.ReadAll(response.Body)
	return response.StatusCode, string(text)
}

func (p *poster) await(t *testing.T) {
	t.Helper()
	harness.Await(t, "the listener", func() bool { status, _ := p.post(listOf()); return status != 0 })
}

func (p *poster) want(t *testing.T, status int, body string) (answer string) {
	t.Helper()
	got, answer := p.post(body)
	if got != status {
		t.Errorf("got %d %.300s, want %d", got, answer, status)
	}
	return answer
}

func TestWhatTheWebhookAcknowledgedSurvivesAKillStraightAfter(t *testing.T) {
	t.Parallel()
	p, source := newWebhook(t)
	n := harness.NewNode(t, harness.Roomy, source).Fast().Start()
	p.await(t)
	var senders sync.WaitGroup
	for i := range 15 {
		format := events.Kubernetes
		if i == 0 {
			format = events.Padded(125_000) // 50 MB in all
		}
		senders.Go(func() { p.want(t, http.StatusOK, eventList(format, i*400+1, i*400+400)) })
	}
	senders.Wait()
	n.Kill()
	got := slices.Sorted(slices.Values(numbers(n.Dump())))
	if len(got) != 6000 || len(slices.Compact(got)) != 6000 {
		t.Errorf("%d of 6000 events are in the spool", len(got))
	}
}

func TestTheWebhookKeepsABadItemsNeighboursAndRefusesWhatItCannotStore(t *testing.T) {
	t.Parallel()
	p, source := newWebhook(t)
	n := harness.NewNode(t, harness.Roomy, "max_entries = 4\nwhen_full = 'wait'", source).Start()
	p.await(t)
	wantText(t, p.want(t, http.StatusBadRequest, `"hello"`), "EventList")
	get := strings.TrimSpace(string(events.Short(nil, 1)))
	sameID := strings.Replace(get, `"get"`, `"delete"`, 1)
	p.want(t, http.StatusOK, listOf(get, `{"verb":7}`, sameID, get))
	p.want(t, http.StatusServiceUnavailable, eventList(events.Short, 5, 5))
	var got []string
	for _, e := range n.Dump() {
		got = append(got, e.Action)
	}
	if strings.Join(got, " ") != "get UNPARSED delete get" {
		t.Errorf("the spool holds %v", got)
	}
}

func TestTheWebhookFollowsItsCertificatesAndTokenThroughARotation(t *testing.T) {
	t.Parallel()
	p, source := newWebhook(t)
	n := harness.NewNode(t, harness.Roomy, source, "cert_file = 'cert'\nkey_file = 'key'\nclient_ca_file = 'ca'\ntoken_file = 'token'")
	install := func(ca *harness.Authority, token string, between func()) {
		server := ca.Issue("server", time.Hour)
		n.Put("cert", server.PEM)
		between()
		n.Put("key", server.KeyPEM)
		n.Put("ca", ca.PEM)
		n.Put("token", token+"\n")
		p.tls, p.token = ca.Client(), token
		p.tls.Certificates = []tls.Certificate{ca.Issue("apiserver", time.Hour).Certificate}
	}
	install(harness.NewAuthority(t), "first-token", func() {})
	n.Start()
	p.await(t)
	anonymous := *p
	anonymous.tls = &tls.Config{RootCAs: p.tls.RootCAs}
	anonymous.want(t, 0, eventList(events.Short, 9, 9))

	old := *p
	install(harness.NewAuthority(t), "second-token", func() { old.want(t, http.StatusOK, eventList(events.Short, 1, 1)) })
	p.want(t, http.StatusOK, eventList(events.Short, 2, 2))
	p.token = old.token
	p.want(t, http.StatusUnauthorized, eventList(events.Short, 9, 9))
	n.Written = 2
	n.WantOnce(n.Dump())
	wantNoText(t, n.Log(), "first-token", "second-token")
}

func TestAnApplicationCannotPoseAsTheKernelOrAsAnotherProcess(t *testing.T) {
	t.Parallel()
	dir, err := os.MkdirTemp("", "app") // a socket's path must be short
	harness.Must(t, err)
	defer os.RemoveAll(dir)
	p := &poster{network: "unix", address: dir + "/socket"}
	n := harness.NewNode(t, harness.Roomy, "[[source]]\ntype = 'app'\nlisten = 'unix:"+p.address+"'").Start()
	harness.Await(t, "the listener", func() bool { status, _ := p.post("[]"); return status != 0 })
	p.want(t, http.StatusOK, `{"source":"billing","subject":{"name":"ana","uid":4242,"pid":1},"action":"refund","object":"orders/7","outcome":"denied","basis":"decided"}
{"source":"auditd","action":"execve"}
{"source":"auditfwd","action":"LOST_AUDIT"}`)
	n.Kill()
	got := n.Dump()
	if len(got) != 3 || got[0].Source != "billing" || got[0].Outcome != "denied" {
		t.Fatalf("the spool holds %+v", got)
	}
	wantText(t, string(got[0].Subject)+string(got[0].Detail), fmt.Sprintf(`"uid":%d`, os.Getuid()), fmt.Sprintf(`"pid":%d`, os.Getpid()), `"basis":"decided"`)
	for _, e := range got[1:] {
		if e.Source != "app" || e.EventType != "UNPARSED" {
			t.Errorf("a forgery became %+v", e)
		}
	}
}

func TestRedactedSecretsReachNeitherTheSpoolNorDeadLettersNorADestination(t *testing.T) {
	t.Parallel()
	const canary = "Q0FOQVJZ"
	event := func(number int, verb, resource, bodies string) []byte {
		return fmt.Appendf(nil, `{"kind":"Event","level":"RequestResponse","stage":"ResponseComplete","verb":%q,"user":{"username":"ana"},`+
			`"objectRef":{"namespace":"shop","name":"key-%d",%s},%s}`+"\n", verb, number, resource, strings.ReplaceAll(bodies, "$", canary))
	}
	log := slices.Concat(
		event(1, "create", `"resource":"secrets"`, `"requestObject":{"kind":"Secret","metadata":{"labels":{"team":"kept-label"}},"data":{"a":"$"},"stringData":{"b":"$"}}`),
		event(2, "update", `"resource":"secrets"`, `"responseObject":{"kind":"Secret","metadata":{"annotations":{"kubectl.kubernetes.io/last-applied-configuration":"{\"data\":{\"a\":\"$\"}}"}}}`),
		event(3, "patch", `"resource":"secrets"`, `"requestObject":[{"op":"replace","path":"/data/a","value":"$"}]`),
		event(4, "create", `"resource":"serviceaccounts","subresource":"token"`, `"responseObject":{"kind":"TokenRequest","status":{"token":"$"}}`),
		events.Short(nil, 5))
	r := harness.NewReceiver(t, nil)
	r.Decide(refusing(http.StatusBadRequest, 2))
	n := harness.NewNode(t, harness.Roomy, "keep_delivered = '1h'", harness.K8sLog, "redact_secrets = true", r.Destination("siem"))
	n.Append("audit.log", log)
	n.Written = 5
	n.Start().AwaitCursor("siem")
	var sent bytes.Buffer
	for _, p := range r.Posts() {
		sent.Write(p.Text)
	}
	spooled, rejected := n.Spool("dump"), n.Spool("dump", "--rejected")
	wantNoText(t, sent.String()+spooled+rejected+n.Log(), canary)
	wantText(t, spooled, "kept-label", "key-4")
	wantText(t, rejected, "key-2")
	if got := oracle.Events(r.Entries()); got[len(got)-1].Raw+"\n" != string(events.Short(nil, 5)) {
		t.Error("an event with no secret was changed")
	}
}
