package naming

import (
	"context"
	"fmt"
	"log/slog"
	"path/filepath"
	"strings"
	"testing"

	"pgregory.net/rapid"

	"github.com/auditfwd/auditfwd/deliver/internal/sendertest"
	"github.com/auditfwd/auditfwd/deliver/internal/wire"
)

type lastKey struct {
	wire.Sender
	key string
}

func (s *lastKey) Send(_ context.Context, b *wire.Batch) error {
	s.key = b.Key()
	return nil
}

// run stands for one run of the forwarder. It returns the name under which a body is sent.
func run(dir, spoolID string) func(first, last uint64, body string) string {
	registry, sender := &Registry{Dir: dir, SpoolID: func() string { return spoolID }, Logger: slog.New(slog.DiscardHandler)}, new(lastKey)
	guarded := registry.Guard(sender, "place")
	return func(first, last uint64, body string) string {
		b := sendertest.Batch(first, last)
		b.Body = []byte(body)
		_ = guarded.Send(context.Background(), b)
		return sender.key
	}
}

func TestALoneDestinationKeepsPlainNamesThroughSplitsAndRestarts(t *testing.T) {
	dir := t.TempDir()
	for first := uint64(1); first < 4*slots; first += 4 {
		name := run(dir, "sp00l")
		for _, r := range [][2]uint64{{first, first + 3}, {first, first + 3}, {first, first + 1}, {first + 2, first + 3}} {
			if got, want := name(r[0], r[1], fmt.Sprint(r)), fmt.Sprintf("sp00l:%d-%d", r[0], r[1]); got != want {
				t.Fatalf("got %s, want %s", got, want)
			}
		}
	}
	if got := run(dir, "sp00l")(1, 4, "other"); !strings.HasPrefix(got, "sp00l:1-4:sha256-") {
		t.Errorf("a name that was used long ago: %s", got)
	}
}

func TestWhatCannotBeVouchedForIsNamedByContent(t *testing.T) {
	dir := t.TempDir()
	run(dir, "sp00l")(1, 2, "in flight")
	copied := run(dir, "new-id")
	if known, unknown := copied(1, 2, "in flight"), copied(3, 4, "held"); known != "sp00l:1-2" || !strings.Contains(unknown, "sha256-") {
		t.Errorf("in a copy of the spool: %s, %s", known, unknown)
	}
	if got := run(filepath.Join(dir, "absent"), "sp00l")(1, 2, "x"); !strings.Contains(got, "sha256-") {
		t.Errorf("with nowhere to write: %s", got)
	}
}

func TestNoNameIsGivenToTwoBodies(t *testing.T) {
	root := t.TempDir()
	full := run(root, "sp00l")
	bodies := map[string]string{}
	for seq := range uint64(slots) {
		bodies[full(seq+1, seq+1, "a")] = "a"
	}
	// The cases share one ledger, which is full from the start, so that it has to forget.
	rapid.Check(t, func(t *rapid.T) {
		name := run(root, "sp00l")
		for range 10 {
			seq, body := rapid.Uint64Range(1, 3*slots).Draw(t, "seq"), rapid.SampledFrom([]string{"a", "b"}).Draw(t, "body")
			key := name(seq, seq, body)
			if was, used := bodies[key]; used && was != body || name(seq, seq, body) != key {
				t.Fatalf("%s names two bodies, or not the resend", key)
			}
			bodies[key] = body
		}
	})
}
