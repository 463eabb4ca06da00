package destinations

import (
	"encoding/json"
	"fmt"
	"io"
	"math/rand/v2"
	"net"
	"os"
	"strings"
	"testing"
	"time"

	"github.com/auditfwd/auditfwd/integration/internal/events"
	"github.com/auditfwd/auditfwd/integration/internal/harness"
	"github.com/auditfwd/auditfwd/integration/internal/link"
	"github.com/auditfwd/auditfwd/integration/peers/internal/minio"
	"github.com/auditfwd/auditfwd/integration/peers/internal/opensearch"
)

// balance passes each connection to one of the hubs at random, as a load balancer for TCP does.
func balance(t *testing.T, hubs []*harness.Hub) (address string) {
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	harness.Must(t, err)
	t.Cleanup(func() { listener.Close() })
	pass := func(node net.Conn) {
		defer node.Close()
		hub, err := net.Dial("tcp", hubs[rand.N(len(hubs))].Address)
		if err != nil {
			return
		}
		go func() {
			defer hub.Close()
			_, _ = io.Copy(hub, node)
		}()
		_, _ = io.Copy(node, hub)
	}
	go func() {
		for node, err := listener.Accept(); err == nil; node, err = listener.Accept() {
			go pass(node)
		}
	}()
	return listener.Addr().String()
}

// Each kill falls among reading, sending, decoding, committing and delivering.
func TestKillsOfNodesAndHubsLeaveEveryEventProved(t *testing.T) {
	if os.Getenv("SOAK") == "" {
		t.Skip("it is part of make soak")
	}
	x := index{opensearch.Start(t), t, "fleet"}
	kills, seed := 1000, rand.Uint64()
	random := rand.New(rand.NewPCG(seed, 0))
	store, authority := minio.Start(t), harness.NewAuthority(t)
	store.MakeBucket("archive")
	names := []string{"edge-1", "edge-2", "edge-3"}
	var hubs []*harness.Hub
	var all []*harness.Node
	for _, id := range []string{"hub-a", "hub-b"} {
		hub := harness.NewHub(t, id, authority, harness.Quick, harness.Roomy, "when_full = 'wait'",
			x.Destination("search", x.name), store.Destination("bucket", "archive"), "report_interval = '1s'")
		hub.Admit(names...)
		hub.Fast()
		hubs, all = append(hubs, hub.Up()), append(all, hub.Node)
	}
	balancer := balance(t, hubs)
	for _, id := range names {
		bad := harness.NewLink(t, balancer, link.Settings{Rate: link.Mbit, RoundTrip: 40 * time.Millisecond, CutEvery: 2 * time.Second})
		n := harness.NewNode(t, harness.Quick, harness.Roomy, harness.Sealed, harness.K8sLog, hubs[0].At(bad.Address(), id), "batch_size = 50").Named(id).Fast()
		n.Format = events.Kubernetes
		all = append(all, n.Start())
	}
	nodes := all[len(hubs):]
	for range kills {
		nodes[random.IntN(len(nodes))].Write(random.IntN(100))
		time.Sleep(time.Duration(random.IntN(400)) * time.Millisecond)
		victim := all[random.IntN(len(all))]
		victim.Kill()
		victim.Start()
	}
	var keys strings.Builder
	duringKills := hubs[0].Status().LastSeq + hubs[1].Status().LastSeq
	for _, n := range nodes {
		n.Write(1)
		n.Stop()
		n.Once(0)
		keys.WriteString(n.Spool("key"))
	}
	for _, hub := range hubs {
		hub.Stop()
		hub.Once(0)
	}
	x.call("POST", "/INDEX/_refresh", "")
	centre := hubs[0]
	centre.Put("keys.pub", keys.String())
	for _, from := range []string{"search", "bucket"} {
		out, _ := centre.Run(0, "reconcile", "--json", "--key", "keys.pub", "--from", from, "--config", "auditfwd.toml")
		var report harness.Reconciliation
		harness.Must(t, json.Unmarshal([]byte(out), &report))
		received, repeats := map[string]int{}, 0
		for _, row := range report.Nodes {
			received[row.NodeID] += row.Received
			repeats += row.Duplicates
		}
		for i, n := range nodes {
			if last := int(n.Status().LastSeq); received[names[i]] != last {
				t.Errorf("seed %d: %s has %d entries of %s, which made %d", seed, from, received[names[i]], names[i], last)
			}
		}
		t.Logf("%d kills, during which the hubs took %d entries: %s has %v, and %d repeats", kills, duringKills, from, received, repeats)
	}

	// The product's own report is not the only judge: each line of each log must be there.
	found := map[string]bool{}
	for _, e := range store.Entries("archive") {
		found[fmt.Sprint(e.NodeID, " ", e.Number())] = true
	}
	for i, n := range nodes {
		for number := 1; number <= n.Written; number++ {
			if !found[fmt.Sprint(names[i], " ", number)] {
				t.Fatalf("seed %d: the bucket lacks event %d of %s", seed, number, names[i])
			}
		}
	}
}
