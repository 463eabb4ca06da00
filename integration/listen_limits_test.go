package integration

import (
	"bytes"
	"compress/gzip"
	"crypto/tls"
	"fmt"
	"io"
	"net"
	"net/http"
	"os"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/auditfwd/auditfwd/integration/internal/events"
	"github.com/auditfwd/auditfwd/integration/internal/harness"
)

// holdOpen opens connections to the test's own forwarder, starts each, and leaves them open.
func holdOpen(t *testing.T, address string, count int, start func(i int, conn net.Conn)) {
	for i := range count {
		conn, err := net.Dial("tcp", address)
		harness.Must(t, err)
		t.Cleanup(func() { conn.Close() })
		harness.Must(t, conn.SetDeadline(time.Now().Add(time.Minute)))
		start(i, conn)
	}
}

func TestConnectionsThatHaveNotAuthenticatedCannotKeepOutOneThatWill(t *testing.T) {
	t.Parallel()
	p, source := newWebhook(t)
	n := harness.NewNode(t, harness.Roomy, source, "cert_file = 'cert'\nkey_file = 'key'\ntoken_file = 'token'").Fast()
	ca := harness.NewAuthority(t)
	server := ca.Issue("server", time.Hour)
	n.Put("cert", server.PEM)
	n.Put("key", server.KeyPEM)
	n.Put("token", "the-token")
	p.tls, p.token = ca.Client(), "the-token"
	n.Start()
	p.await(t)

	sender := &http.Client{Transport: &http.Transport{TLSClientConfig: p.tls}}
	defer sender.CloseIdleConnections()
	send := func(method, target, token, body string) int {
		request, _ := http.NewRequest(method, "https://"+p.address, strings.NewReader(body))
		request.URL.Opaque, request.GetBody = target, nil // so it is not retried on a new connection
		request.Header.Set("Authorization", "Bearer "+token)
		response, err := sender.Do(request)
		harness.Must(t, err)
		defer response.Body.Close()
		return response.StatusCode
	}
	if status := send(http.MethodOptions, "*", "", ""); status != http.StatusUnauthorized {
		t.Errorf("OPTIONS * got %d", status)
	}

	stalls := []string{"", "POST / HTTP/1.1\r\nHost: a\r\n", "PRI * HTTP/2.0\r\n", "POST / HTTP/1.1\r\nHost: a\r\nContent-Length: 9\r\n\r\n"}
	// A stranger is also closed after 10 s, so on a slow machine they have to keep coming.
	for round := 0; round < 3 && !strings.Contains(n.Log(), "closed one that had not authenticated"); round++ {
		holdOpen(t, p.address, 2200, func(i int, conn net.Conn) {
			if i%100 < len(stalls) { // the others do not even shake hands
				secure := tls.Client(conn, p.tls)
				harness.Must(t, secure.Handshake())
				_, _ = io.WriteString(secure, stalls[i%100])
			}
		})
	}
	wantText(t, n.Log(), "closed one that had not authenticated")
	if status := send(http.MethodPost, "/", p.token, eventList(events.Short, 1, 1)); status != http.StatusOK {
		t.Errorf("the sender got %d", status)
	}
}

func TestConnectionsHeldOpenCannotExhaustTheMonitor(t *testing.T) {
	t.Parallel()
	address := harness.FreeAddress(t)
	n := harness.NewNode(t, harness.Roomy, harness.K8sLog, fmt.Sprintf("[monitor]\nlisten = %q", address)).Start()
	n.AwaitLog("monitor listening")
	holdOpen(t, address, 600, func(_ int, conn net.Conn) { _, _ = io.WriteString(conn, "OPTIONS * HTTP/1.1\r\nHost: a\r\n\r\n") })
	if status, text := get(address, "/healthz"); status != http.StatusOK {
		t.Errorf("/healthz: %d %s", status, text)
	}
	files, err := os.ReadDir(fmt.Sprintf("/proc/%d/fd", n.Process().Pid))
	if err != nil || len(files) > 300 {
		t.Errorf("%d open files, %v", len(files), err)
	}
	wantText(t, n.Log(), "too many connections to the monitor")
}

func postGzipped(t *testing.T, address, body string) (status int, answer string) {
	t.Helper()
	var packed bytes.Buffer
	packer := gzip.NewWriter(&packed)
	_, _ = io.WriteString(packer, body)
	packer.Close()
	request, _ := http.NewRequest(http.MethodPost, "http://"+address, &packed)
	request.Header.Set("Content-Encoding", "gzip")
	request.Close = true
	response, err := http.DefaultClient.Do(request)
	harness.Must(t, err)
	defer response.Body.Close()
	text, _ := io.ReadAll(response.Body)
	return response.StatusCode, string(text)
}

func TestARefusedPostEvictsNothing(t *testing.T) {
	t.Parallel()
	hook, source := newWebhook(t)
	app := harness.FreeAddress(t)
	n := harness.NewNode(t, "[spool]\ndir = 'spool'\nmax_entries = 1000", source, fmt.Sprintf("[[source]]\ntype = 'app'\nlisten = %q", app)).Fast().Start()
	harness.Await(t, "both listeners", func() bool { return strings.Count(n.Log(), "listening") == 2 })
	hook.want(t, http.StatusOK, eventList(events.Short, 1, 900))

	refuse := func(address, body string, want int, cause string) {
		t.Helper()
		if status, answer := postGzipped(t, address, body); status != want || !strings.Contains(answer, cause) {
			t.Errorf("%.60q: got %d %s, want %d %s", body, status, answer, want, cause)
		}
	}
	const tiny = `{"verb":"a","user":{}},`
	refuse(app, strings.Repeat("x\n", 500_000), http.StatusBadRequest, "1000 items are invalid")
	refuse(app, strings.Repeat("x\n", 900), http.StatusBadRequest, "no line is a JSON object")
	refuse(app, strings.Repeat(`{"action":"a"}`+"\n", 100_001), http.StatusRequestEntityTooLarge, "100000 items")
	refuse(app, strings.Repeat(" ", 40<<20), http.StatusRequestEntityTooLarge, "expands more than 200 times")
	refuse(hook.address, listOf(listOf(strings.Repeat("1,", 400_000)+"1")), http.StatusBadRequest, "1000 items are invalid")
	refuse(hook.address, listOf(listOf(strings.Repeat(tiny, 100_001)+"1")), http.StatusRequestEntityTooLarge, "100000 items")
	refuse(hook.address, "["+strings.Repeat(",", 1<<20)+"]", http.StatusBadRequest, "500000 commas")
	refuse(hook.address, `{"items":[`+strings.Repeat(tiny, 5000), http.StatusBadRequest, "ends early")

	got := n.Dump()
	if len(got) != 902 || events.Number(got[0].Object) != 1 {
		t.Fatalf("the spool holds %d entries from %q, want the events and one entry of each listener", len(got), got[0].Object)
	}
	for _, evidence := range got[900:] {
		wantText(t, string(evidence.Detail), "the post was refused", `"sender":"127.`)
	}
	if status, answer := postGzipped(t, hook.address, eventList(events.Kubernetes, 1, 10_000)); status != http.StatusOK {
		t.Errorf("all that an API server can buffer got %d %s", status, answer)
	}
}

func TestLargePostsTakeTurnsAndAllArrive(t *testing.T) {
	t.Parallel()
	p, source := newWebhook(t)
	n := harness.NewNode(t, harness.Roomy, source).Fast().Start()
	p.await(t)
	body := eventList(events.Padded(15<<20), 1, 1)
	var senders sync.WaitGroup
	for range 10 {
		senders.Go(func() {
			for range 10 { // as an API server would, should a slow machine make it miss its turn
				if status, _ := p.post(body); status == http.StatusOK {
					return
				}
			}
			t.Error("a post was never accepted")
		})
	}
	senders.Wait()
	if got := n.Status().LastSeq; got != 10 {
		t.Errorf("%d entries", got)
	}
	status, _ := os.ReadFile(fmt.Sprintf("/proc/%d/status", n.Process().Pid))
	_, peak, _ := strings.Cut(string(status), "VmHWM:")
	t.Log("peak memory:", strings.Fields(peak)[0], "KiB")
}

func TestASlowDestinationCostsAWebhooksSenderNothing(t *testing.T) {
	t.Parallel()
	p, source := newWebhook(t)
	healthy, slow := harness.NewReceiver(t, nil), harness.NewReceiver(t, nil)
	slow.Answer(harness.Hang) // it is not down before report_interval has passed
	n := harness.NewNode(t, "[audit_fwd]\nreport_interval = '1h'\nbatch_size = 10", "[spool]\ndir = 'spool'\nmax_entries = 40", source,
		healthy.Destination("healthy"), slow.Destination("slow"), "timeout = '1h'").Start()
	p.await(t)
	for ; n.Written < 60; n.Written += 20 {
		harness.Await(t, "a 200", func() bool {
			status, _ := p.post(eventList(events.Short, n.Written+1, n.Written+20))
			return status == http.StatusOK
		})
	}
	n.WantAll(healthy.AwaitEntries(n.Written))
}

func TestTheWebhookTakesWhatRelaysPost(t *testing.T) {
	t.Parallel()
	p, source := newWebhook(t)
	n := harness.NewNode(t, harness.Roomy, source).Start()
	p.await(t)
	next := func() string {
		n.Written++
		return strings.TrimSpace(string(events.Short(nil, n.Written)))
	}
	for _, body := range []string{
		next(), "[" + next() + "," + next() + "]", next() + "\n" + next() + "\r\n", next() + next(),
		strings.ReplaceAll(next(), `{"`, "{\n  \""), listOf(next()) + "\n" + listOf(next()), "[" + listOf(next()) + "]", "[]",
	} {
		p.want(t, http.StatusOK, body)
	}
	for _, body := range []string{"", "{}", "hello\n", `{"kind":"Pod"}`, `[{"kind":"Pod"}]`} {
		p.want(t, http.StatusBadRequest, body)
	}
	got := n.Dump()
	n.WantOnce(got)
	if got[0].Raw+"\n" != string(events.Short(nil, 1)) {
		t.Errorf("raw is %s", got[0].Raw)
	}
}
