package integration

import (
	"crypto/sha256"
	"fmt"
	"strings"
	"testing"

	"github.com/auditfwd/auditfwd/integration/internal/harness"
	"github.com/auditfwd/auditfwd/integration/internal/oracle"
)

// goOn sends a kept node's export, and then its rejected entry, its backlog and one new event. What was
// pending must keep every value, both ways.
func goOn(t *testing.T, n *harness.Node, r *harness.Receiver) {
	t.Helper()
	pending := []byte(n.Read("pending.jsonl"))
	exported, _ := n.Run(0, "spool", "send", "export.tar", "--to", "-")
	harness.Must(t, oracle.ValuesKept(pending, []byte(exported)))

	n.Write(1)
	n.Append("kubernetes.log", []byte(n.Read("audit.log")))
	n.Spool("replay", "--destination", "siem", "--rejected")
	n.Once(0)
	harness.Must(t, oracle.ValuesKept(pending, r.Text()))
}

func TestANodeOfFormat1GoesOnWhereItStopped(t *testing.T) {
	t.Parallel()
	r := harness.NewReceiver(t, nil)
	n := harness.KeptNode(t, "../testdata/format-1", r)

	wantText(t, n.Spool("verify"), "OK: 55 entries")
	goOn(t, n, r)
	got := r.Entries()
	if len(got) != 59 || got[0].Object != "shop/secrets/database" || typesOf(got[56:]) != "START get STOP" || got[57].Seq != 67 {
		t.Fatalf("it got %d entries: %s", len(got), typesOf(got))
	}
	verified, _ := n.Run(0, "verify", "--key", "spool/seal.pub", "archive.jsonl")
	wantText(t, verified, "seq 1-68,", "declared loss: truncated", "OK:")
}

func TestANodeOfFormat2GoesOnWhereItStopped(t *testing.T) {
	t.Parallel()
	r := harness.NewReceiver(t, nil)
	n := harness.KeptNode(t, "../testdata/format-2", r)

	wantText(t, n.Spool("verify", "--key", harness.KeyFile), "OK: 264 entries", "263 are proved")
	goOn(t, n, r)
	if got := oracle.Events(r.Entries()); len(got) != 1+259+1 {
		t.Errorf("it got %d events, and not the rejected one, those that were pending and the new one", len(got))
	}
	n.Append("received.jsonl", r.Text())
	n.WantProof("complete", "received.jsonl")
	n.WantProof("complete", "archive.jsonl")
	verified, _ := n.Run(0, "verify", "--key", "spool/seal.pub", "archive.jsonl")
	wantText(t, verified, "seq 1-273,", "seq 274-", "OK:")
}

// A release had an S2 encoder of its own, so spools hold blocks that the library would not write.
func TestABlockFromAReleasesOwnS2EncoderIsDelivered(t *testing.T) {
	t.Parallel()
	r := harness.NewReceiver(t, nil)
	n := harness.KeptNode(t, "../testdata/format-2-s2", r)
	logged := n.Read("kubernetes.log")
	n.Put("kubernetes.log", "") // so that the events can only come from the spool

	wantText(t, n.Spool("verify"), "OK: 220 entries")
	n.Once(0)
	var delivered strings.Builder
	for _, e := range oracle.Events(r.Entries()) {
		delivered.WriteString(e.Raw + "\n")
	}
	if delivered.String() != logged {
		t.Errorf("the events that were delivered are not those that were logged:\n%.2000s", &delivered)
	}
}

func TestANodeWithAWindowResendsOnlyTheBatchesThatWereNotAccepted(t *testing.T) {
	t.Parallel()
	r := harness.NewReceiver(t, nil)
	n := harness.KeptNode(t, "../testdata/window", r)
	n.Once(0)
	var sent string
	for _, p := range r.Posts() {
		// A copy at another address adds the digest to each name.
		name, _, _ := strings.Cut(p.Header.Get("Idempotency-Key"), ":sha256-")
		sent += fmt.Sprintf("%s %x\n", name, sha256.Sum256(p.Wire))
	}
	for held := range strings.Lines(n.Read("held.txt")) {
		wantText(t, sent, held)
	}
	if d := n.Destination("siem"); len(r.Entries()) != 20 || d.Cursor != 30 || d.BytesTotal <= int64(len(r.Text())) {
		t.Errorf("it sent %s, and has %+v", sent, d)
	}
}
