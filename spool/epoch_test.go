package spool

import (
	"crypto/ed25519"
	"errors"
	"io"
	"log/slog"
	"testing"
	"testing/synctest"
	"time"

	"github.com/auditfwd/auditfwd/spool/chain"
	"github.com/auditfwd/auditfwd/spool/entry"
)

// idleFor commits one entry that was read a minute before, waits, and returns the checkpoints and their texts.
func idleFor(t *testing.T, wait time.Duration, maxEntries uint64) (checkpoints []chain.Checkpoint, texts []string) {
	self := entry.Self{Hostname: "host", PID: 1, RunID: "run"}
	s := must(Open(t.TempDir(), Options{
		MaxEntries: maxEntries, Sealing: &Sealing{Interval: time.Minute, Self: self},
		NodeID: func() string { return "edge-01" }, Logger: slog.New(slog.DiscardHandler),
	}))
	defer s.Close()
	s.Hold(map[string]uint64{"away": 0})
	w := s.NewWriter("")
	w.Add(new(self.Entry(entry.TypeStart, []byte("{}"), time.Now().Add(-time.Minute))))
	must(0, w.Commit(t.Context(), nil))
	time.Sleep(wait)
	synctest.Wait()

	verifier, r := chain.NewVerifier([]ed25519.PublicKey{must(s.FirstKey())}), s.NewReader(1)
	defer r.Close()
	for e, err := r.Next(); !errors.Is(err, io.EOF); e, err = r.Next() {
		if err != nil {
			t.Fatal(err)
		}
		if e.IsCheckpoint() {
			checkpoints, texts = append(checkpoints, must(verifier.Open(e.Raw))), append(texts, string(e.Raw))
		}
	}
	return checkpoints, texts
}

func TestAnIdleSpoolSignsALinkedCheckpointEachHour(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		read := time.Now().Add(-time.Minute)
		checkpoints, texts := idleFor(t, 3*time.Hour+2*time.Minute, 0)
		if len(checkpoints) != 4 {
			t.Fatalf("there are %d checkpoints", len(checkpoints))
		}
		if c := checkpoints[0]; c.Version != 2 || c.NodeID != "edge-01" || c.Previous != "" || !c.Earliest.Equal(read) || !c.Latest.Equal(read) {
			t.Errorf("the first is %s", texts[0])
		}
		for i, c := range checkpoints[1:] {
			before := checkpoints[i]
			if c.Previous != chain.Digest([]byte(texts[i])) || !c.Opened.Equal(before.Time) || c.Time.Sub(c.Opened) != time.Hour || c.First != c.Last+1 {
				t.Errorf("%s follows %s", texts[i+1], texts[i])
			}
		}
	})
}

func TestIdleCheckpointsEvictNothing(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		if checkpoints, _ := idleFor(t, 6*time.Hour, 4); len(checkpoints) != 3 || checkpoints[0].Epoch != 0 {
			t.Errorf("the checkpoints are %+v", checkpoints)
		}
	})
}

func TestAStepOfTheClockBackEndsTheEpoch(t *testing.T) {
	now := time.Now()
	opened, end := now.Round(0).Add(-time.Second), now.Add(time.Minute)
	if isOver(now, opened, end) || !isOver(now, opened.Add(time.Hour), end) {
		t.Error("only an epoch that opened in the future is over")
	}
}
