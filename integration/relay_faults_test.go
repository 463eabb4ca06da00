package integration

import (
	"bytes"
	"fmt"
	"io"
	"net/http"
	"net/http/httptest"
	"os"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/auditfwd/auditfwd/integration/internal/events"
	"github.com/auditfwd/auditfwd/integration/internal/harness"
	"github.com/auditfwd/auditfwd/integration/internal/link"
	"github.com/auditfwd/auditfwd/integration/internal/oracle"
	"github.com/auditfwd/auditfwd/internal/relay"
	"github.com/auditfwd/auditfwd/spool/entry"
)

// fileHub returns a started hub that delivers to out.jsonl.
func fileHub(t *testing.T, authority *harness.Authority, nodes ...string) *harness.Hub {
	hub := harness.NewHub(t, "centre", authority, harness.Quick, harness.Roomy, harness.FileDestination("out"))
	if authority != nil {
		hub.Admit(nodes...)
	}
	return hub.Up()
}

// deliveredFor returns what a hub has delivered of one node, once it has delivered all that it holds.
func deliveredFor(t *testing.T, hub *harness.Hub, id string) []oracle.Entry {
	t.Helper()
	hub.AwaitDrained()
	text := hub.Read("out.jsonl")
	whole := text[:strings.LastIndexByte(text, '\n')+1]
	return slices.DeleteFunc(harness.Parse(t, whole), func(e oracle.Entry) bool { return e.NodeID != id })
}

// proxy passes each request to the hub that pick returns, and passes back the response unless keep says no.
func proxy(t *testing.T, pick func() *harness.Hub, keep func(status int) bool) (address string) {
	server := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		response, err := http.Post("http://"+pick().Address, "", r.Body)
		if err != nil {
			panic(http.ErrAbortHandler)
		}
		defer response.Body.Close()
		if !keep(response.StatusCode) {
			panic(http.ErrAbortHandler)
		}
		for name, values := range response.Header {
			w.Header()[name] = values
		}
		w.WriteHeader(response.StatusCode)
		_, _ = io.Copy(w, response.Body)
	}))
	t.Cleanup(server.Close)
	return server.Listener.Addr().String()
}

func TestAHubDropsResendsThroughKillsAndShrinkingButNotAReplay(t *testing.T) {
	t.Parallel()
	hub := fileHub(t, nil)
	var swallowed, toSwallow atomic.Int32
	address := proxy(t, func() *harness.Hub { return hub }, func(status int) bool {
		return status != http.StatusNoContent || swallowed.Add(1) > toSwallow.Load()
	})
	n := harness.NewNode(t, harness.Quick, harness.Roomy, "keep_delivered = '1h'\n", harness.K8sLog, hub.At(address, "edge-01"))

	// The hub commits a batch, and both ends are killed before the node hears of it.
	n.Put("auditfwd.toml", n.Read("auditfwd.toml")+"report_interval = '1m'\nbatch_size = 300\n")
	n.Write(300)
	var first sync.Once
	killed := make(chan struct{})
	pausing := proxy(t, func() *harness.Hub { return hub }, func(int) bool {
		first.Do(func() { close(killed) })
		<-t.Context().Done()
		return false
	})
	config := n.Read("auditfwd.toml")
	n.Put("auditfwd.toml", strings.Replace(config, address, pausing, 1))
	n.Start()
	<-killed
	n.Kill()
	hub.AwaitDrained()
	hub.Kill()
	hub.Up()

	// Four more acknowledgements are lost, so the batch is halved and halved again.
	n.Put("auditfwd.toml", strings.Replace(config, "report_interval = '1m'", "report_interval = '1s'", 1))
	toSwallow.Store(4)
	n.Start()
	n.AwaitCursor("hub")
	if swallowed.Load() < 6 {
		t.Fatalf("%d requests are too few for a batch that shrank", swallowed.Load())
	}
	n.WantOnce(deliveredFor(t, hub, "edge-01"))

	n.Spool("replay", "--destination", "hub", "--from-seq", "1")
	n.AwaitCursor("hub")
	if got := oracle.Events(deliveredFor(t, hub, "edge-01")); len(got) != 600 {
		t.Errorf("after a replay the hub has delivered %d entries of 2 × 300", len(got))
	}
}

func TestAHubDropsTheResendsOfANodeThatWasKilledAfterItsBatchShrank(t *testing.T) {
	t.Parallel()
	hub := fileHub(t, nil)
	var swallowed atomic.Int32
	var answering atomic.Bool
	address := proxy(t, func() *harness.Hub { return hub }, func(int) bool {
		swallowed.Add(1)
		return answering.Load()
	})
	n := harness.NewNode(t, harness.Quick, harness.Roomy, harness.K8sLog, hub.At(address, "edge-01"))
	n.Write(100)
	n.Start()
	harness.Await(t, "a batch that was halved twice", func() bool { return swallowed.Load() >= 4 })
	n.Kill()
	n.Write(100)
	answering.Store(true)
	n.Once(0)
	n.WantOnce(deliveredFor(t, hub, "edge-01"))
}

func TestAHubTakesOtherEventsUnderTheIDsOfANodeThatWasRolledBack(t *testing.T) {
	t.Parallel()
	hub := fileHub(t, nil)
	for _, raw := range []string{"before", "before", "after"} {
		e := relayed("edge-01")
		e.Raw = []byte(raw)
		if status, _ := postToHub(t, hub, "", requestOf("edge-01", e)); status != http.StatusNoContent {
			t.Fatal(status)
		}
	}
	if got := deliveredFor(t, hub, "edge-01"); len(got) != 2 || got[0].ID != got[1].ID || got[1].Raw != "after" {
		t.Errorf("the hub delivered %+v", got)
	}
}

func TestABacklogCrossesALinkThatIsCutOnceEachAndInFewBytes(t *testing.T) {
	t.Parallel()
	hub := fileHub(t, harness.NewAuthority(t), "edge-01")
	l := harness.NewLink(t, hub.Address, link.Settings{RoundTrip: 20 * time.Millisecond, Rate: 4 * link.Mbit, CutAfterBytes: 40_000})
	n := harness.NewNode(t, harness.Quick, harness.Roomy, harness.AuditdLog, hub.At(l.Address(), "edge-01"))
	n.Format = events.Auditd
	n.Write(3000)
	n.Start()
	n.AwaitCursorWithin("hub", l, 3000*250)
	n.Stop()
	n.WantOnce(deliveredFor(t, hub, "edge-01"))
	if l.Counts().Cut < 3 {
		t.Errorf("the link was hardly cut: %+v", l.Counts())
	}
}

func TestANodeThatLandsOnAnotherHubAtEachRequestLosesAndRepeatsNothing(t *testing.T) {
	t.Parallel()
	hubs := []*harness.Hub{fileHub(t, nil), fileHub(t, nil)}
	var requests, misses atomic.Int32
	address := proxy(t, func() *harness.Hub { return hubs[requests.Add(1)%2] }, func(status int) bool {
		if status == http.StatusPreconditionFailed {
			misses.Add(1)
		}
		return true
	})
	n := harness.NewNode(t, harness.Roomy, harness.K8sLog, hubs[0].At(address, "edge-01"), "batch_size = 5\n")
	n.Write(500)
	n.Once(0)
	got := slices.Concat(deliveredFor(t, hubs[0], "edge-01"), deliveredFor(t, hubs[1], "edge-01"))
	slices.SortFunc(got, func(a, b oracle.Entry) int { return a.Seq - b.Seq })
	n.WantOnce(got)
	if misses.Load() == 0 || misses.Load() > 15 {
		t.Errorf("%d of %d requests were sent twice for a history that the hub lacked", misses.Load(), requests.Load())
	}
}

func TestAFullHubThatWaitsMakesItsNodeKeepTheBacklog(t *testing.T) {
	t.Parallel()
	r := harness.NewReceiver(t, nil)
	r.Answer(http.StatusServiceUnavailable)
	hub := harness.NewHub(t, "centre", nil, harness.Quick, "[spool]\ndir = 'spool'\nmax_entries = 200\nwhen_full = 'wait'\n", r.Destination("siem")).Up()
	n := harness.NewNode(t, harness.Quick, harness.Roomy, harness.K8sLog, hub.As("edge-01"))
	n.Write(1000)
	n.Start()
	n.AwaitError("hub", "the hub's spool is full")
	if held, pending := hub.Status().Entries, n.Destination("hub").Pending; held > 200 || pending < 800 {
		t.Errorf("the hub holds %d entries, and the node %d", held, pending)
	}
	fleet := func() string {
		out, _ := hub.Run(0, "fleet", "--config", "auditfwd.toml")
		return out
	}
	harness.Await(t, "a fleet that blames the hub", func() bool { return strings.Contains(fleet(), "The hub's spool is full") })
	if rows, _ := fleetOf(t, hub); rows[0].State != "behind" || rows[0].Pending < 800 {
		t.Errorf("the fleet is %+v", rows)
	}
	r.Answer(http.StatusOK)
	n.AwaitCursor("hub")
	hub.AwaitDrained()
	wantNoText(t, fleet(), "is full")
	n.WantOnce(r.Entries())
}

func TestACredentialSpeaksForOneNodeUntilItIsRevoked(t *testing.T) {
	t.Parallel()
	hub := fileHub(t, harness.NewAuthority(t), "edge-01", "edge-02")
	n := harness.NewNode(t, harness.Quick, harness.Roomy, harness.K8sLog, hub.As("edge-02"))
	n.Write(5)
	n.Start()
	n.AwaitError("hub", `the credentials are those of "edge-02", and not of "edge-01"`)
	out, _ := n.Run(1, "doctor", "--config", "auditfwd.toml")
	wantText(t, out, "403", "tokens_file")

	hub.Put("nodes", "\uFEFF# as Notepad saves it\r\n\r\nedge-01\t"+harness.TokenOf("edge-02")+"\r\nhalf-a-line\r\n")
	n.AwaitCursor("hub")
	hub.AwaitLog("line 4 must be a node's id, a space and its token")
	out, _ = n.Run(0, "doctor", "--config", "auditfwd.toml")
	wantText(t, out, `the hub takes entries of node "edge-01"`)
	out, _ = hub.Run(1, "doctor", "--config", "auditfwd.toml")
	wantText(t, out, "line 4")

	hub.Put("nodes", "")
	out, _ = hub.Run(4, "fleet", "--config", "auditfwd.toml")
	wantText(t, out, "it names no node")

	hub.Admit("edge-03")
	n.Write(5)
	n.AwaitError("hub", "the token is wrong or revoked")
	if got := oracle.Events(deliveredFor(t, hub, "edge-01")); len(got) != 5 {
		t.Errorf("the hub delivered %d events", len(got))
	}
	wantNoText(t, hub.Log()+n.Log(), "secret-of")
}

func TestAClientCertificateSpeaksForItsName(t *testing.T) {
	t.Parallel()
	authority := harness.NewAuthority(t)
	hub := harness.NewHub(t, "centre", authority, harness.Quick, harness.Roomy, harness.FileDestination("out"))
	hub.Put("auditfwd.toml", strings.Replace(hub.Read("auditfwd.toml"), "tokens_file = 'nodes'", "client_ca_file = 'ca.pem'", 1))
	hub.Admit("unused")
	hub.Up()
	n := harness.NewNode(t, harness.Quick, harness.Roomy, harness.K8sLog, hub.As("unused"), "cert_file = 'node.pem'\nkey_file = 'node.key'\n")
	issue := func(name string) {
		certificate := authority.Issue(name, time.Hour)
		n.Put("node.pem", certificate.PEM)
		n.Put("node.key", certificate.KeyPEM)
	}
	issue("edge-02")
	n.Write(5)
	n.Start()
	n.AwaitError("hub", `those of "edge-02"`)
	issue("edge-01")
	n.AwaitCursor("hub")
	n.WantOnce(deliveredFor(t, hub, "edge-01"))
}

func TestOnlyARelayDeliversForOthersAndALoopIsRefused(t *testing.T) {
	t.Parallel()
	authority := harness.NewAuthority(t)
	b := harness.NewHub(t, "b", authority, harness.Quick, harness.Roomy)
	a := harness.NewHub(t, "a", authority, "relays = ['b']\n", harness.Quick, harness.Roomy, harness.FileDestination("out"), b.As("a"))
	a.Admit("edge-01", "b")
	b.Admit("a")
	b.Up()
	a.Up()
	n := harness.NewNode(t, harness.Roomy, harness.K8sLog, a.As("edge-01"))
	n.Write(5)
	n.Once(0)
	a.AwaitError("hub", "add it to relays")

	b.Stop()
	b.Put("auditfwd.toml", strings.Replace(b.Read("auditfwd.toml"), "tokens_file", "relays = ['a']\ntokens_file", 1)+a.As("b"))
	b.Up()
	b.AwaitError("hub", "the relays form a loop")
	n.WantOnce(deliveredFor(t, a, "edge-01"))
}

func relayed(node string) entry.Entry {
	e := entry.Unparsed("app", "host", []byte("text"), time.Unix(1e9, 0))
	e.Origin = entry.Origin{NodeID: node, SpoolID: "0123456789abcdef", Seq: 1}
	return e
}

func frameOf(e entry.Entry) relay.Frame {
	var b relay.Builder
	b.Add(&e, e.Origin)
	return b.Frame("name", false)
}

func requestOf(node string, e entry.Entry) []byte { return requestWith(node, frameOf(e)) }

func requestWith(node string, f relay.Frame) []byte {
	return relay.AppendEnd(f.Append((&relay.Header{NodeID: node, SpoolID: "0123456789abcdef"}).Append(nil)))
}

func postToHub(t *testing.T, hub *harness.Hub, token string, body []byte) (status int, text string) {
	t.Helper()
	request, err := http.NewRequest(http.MethodPost, "http://"+hub.Address, bytes.NewReader(body))
	harness.Must(t, err)
	request.Header.Set("Authorization", "Bearer "+token)
	response, err := http.DefaultClient.Do(request)
	harness.Must(t, err)
	defer response.Body.Close()
	answer, err := io.ReadAll(response.Body)
	harness.Must(t, err)
	return response.StatusCode, string(answer)
}

func TestABadBodyIsRefusedWithItsCauseAndLeavesNothing(t *testing.T) {
	t.Parallel()
	hub := harness.NewHub(t, "centre", nil, "tokens_file = 'nodes'\n", harness.Quick, harness.Roomy, harness.FileDestination("out"))
	hub.Admit("a")
	hub.Fast()
	hub.Up()
	good := requestOf("a", relayed("a"))
	changed := func(at int, to byte) []byte { return slices.Concat(good[:at], []byte{to}, good[at+1:]) }
	injecting, huge, travelled := relayed("a"), relayed("a"), relayed("a")
	travelled.Origin.Via = "fedcba9876543210"
	injecting.Subject = []byte(`{},"node_id":"b"`)
	huge.Raw = bytes.Repeat([]byte("x"), 200<<20)
	bomb := frameOf(huge)
	lyingBomb := bomb
	lyingBomb.Size, lyingBomb.PlainSize = 1000, 1000
	for cause, c := range map[string]struct {
		status int
		body   []byte
	}{
		`takes only destinations of type "relay"`: {415, []byte(`{"action":"get"}`)},
		"version 2 of the relay format":           {415, changed(3, 2)},
		"header's checksum":                       {400, changed(6, 'b')},
		"cut short":                               {400, good[:len(good)-9]},
		"the body is corrupt":                     {400, changed(len(good)-9, 0xff)},
		"a frame is too large":                    {413, requestWith("a", bomb)},
		"does not decompress to the size":         {400, requestWith("a", lyingBomb)},
		"its subject is malformed":                {422, requestOf("a", injecting)},
		"an entry of another spool":               {403, requestOf("a", travelled)},
		`and not of "b"`:                          {403, requestOf("a", relayed("b"))},
	} {
		if status, text := postToHub(t, hub, harness.TokenOf("a"), c.body); status != c.status || !strings.Contains(text, cause) {
			t.Errorf("got %d %q, want %d and %q", status, text, c.status, cause)
		}
	}
	if status, _ := postToHub(t, hub, harness.TokenOf("a"), good); status != http.StatusNoContent || len(deliveredFor(t, hub, "a")) != 1 {
		t.Errorf("a good body got %d, and the hub delivered:\n%s", status, hub.Read("out.jsonl"))
	}
	memory, err := os.ReadFile(fmt.Sprintf("/proc/%d/status", hub.Process().Pid))
	harness.Must(t, err)
	var peak int
	_, _ = fmt.Sscan(strings.SplitAfter(string(memory), "VmHWM:")[1], &peak)
	if peak == 0 || peak > 100<<10 {
		t.Errorf("the hub took %d KiB, as if it had expanded a bomb", peak)
	}
}

func TestANodeThatHoldsRequestsOpenKeepsNoOtherOut(t *testing.T) {
	t.Parallel()
	hub := fileHub(t, nil)
	large := frameOf(relayed("noisy"))
	large.Packed = make([]byte, 2<<20)
	start := requestWith("noisy", large)[:1000]
	var refused atomic.Int32
	for range 40 {
		body, writer := io.Pipe()
		t.Cleanup(func() { writer.Close() })
		go func() { _, _ = writer.Write(start) }()
		go func() {
			if response, err := http.Post("http://"+hub.Address, "", body); err == nil && response.Body.Close() == nil {
				refused.Add(1)
			}
		}()
	}
	harness.Await(t, "all but ten requests refused", func() bool { return refused.Load() == 30 })
	n := harness.NewNode(t, harness.Roomy, harness.K8sLog, hub.As("edge-01"))
	n.Format = events.Padded(4000)
	n.Write(1000)
	n.Once(0)
	n.WantOnce(deliveredFor(t, hub, "edge-01"))
}

func TestA200FromAnythingButAHubIsNoAcknowledgement(t *testing.T) {
	t.Parallel()
	server := httptest.NewServer(http.HandlerFunc(func(_ http.ResponseWriter, r *http.Request) { _, _ = io.Copy(io.Discard, r.Body) }))
	defer server.Close()
	n := harness.NewNode(t, harness.Quick, harness.Roomy, harness.K8sLog, new(harness.Hub).At(server.Listener.Addr().String(), "edge-01"))
	n.Write(5)
	n.Once(3)
	if d := n.Destination("hub"); d.Cursor != 0 || !strings.Contains(d.LastError, "an auditfwd hub") {
		t.Errorf("the destination is %+v", d)
	}
}
