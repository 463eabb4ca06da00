package spool

import (
	"testing"
	"testing/synctest"
	"time"

	"github.com/auditfwd/auditfwd/spool/entry"
)

func TestBlocksArePackedQuicklyOnlyWhileDestinationsTakeThem(t *testing.T) {
	s := must(Open(t.TempDir(), Options{}))
	defer s.Close()
	want := func(how codec, when string) {
		if got := s.chooseCodec(); got != how {
			t.Errorf("%s: %c", when, got)
		}
	}
	want(dense, "with no destination")
	holds := s.Hold(map[string]uint64{"a": 0, "b": 0})
	want(quick, "at first")
	for s.Info().Bytes < 2*maxLead {
		commitEntry(t, s, 30_000)
		holds["a"].Advance(s.Info().Next - 1)
	}
	want(dense, "while one does not answer")
	holds["b"].Advance(1)
	want(quick, "once it does")
}

func TestABacklogBehindASlowLinkIsPackedDensely(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		s := must(Open(t.TempDir(), Options{}))
		defer s.Close()
		hold, w, cursor := s.Hold(map[string]uint64{"siem": 0, "keeps all for the replay": 0})["siem"], s.NewWriter("source"), uint64(0)
		commit := func() {
			for range 20_000 {
				w.Add(new(entry.Entry))
			}
			must(0, w.Commit(t.Context(), nil))
		}
		// Each answer is for 500 entries.
		want := func(how codec, answers int, each time.Duration, when string) {
			t.Helper()
			for range answers {
				time.Sleep(each)
				cursor += 500
				hold.Advance(cursor)
			}
			if got := s.chooseCodec(); got != how {
				t.Errorf("%s: the codec is %c", when, got)
			}
		}
		commit()
		want(quick, 10, 10*time.Millisecond, "with a backlog of under a second")
		want(quick, 1, time.Second, "after one late answer")
		want(dense, 5, time.Second, "with answers that stay late")
		want(quick, 24, time.Second, "once it has caught up")
		time.Sleep(time.Hour)
		commit()
		want(quick, 2, 10*time.Millisecond, "in a burst after a pause")
		cursor = 0
		must(0, hold.Rewind(cursor))
		want(dense, 3, time.Second, "in a slow replay")
	})
}

func TestBlocksArePackedDenselyFromAFailureUntilTheNextSuccess(t *testing.T) {
	s := must(Open(t.TempDir(), Options{}))
	defer s.Close()
	hold := s.Hold(map[string]uint64{"siem": 0})["siem"]
	commitEntry(t, s, 100)
	if hold.NoteFailure(); s.chooseCodec() != dense {
		t.Error("a block that waits for a failing destination is packed quickly")
	}
	if hold.Advance(1); s.chooseCodec() != quick {
		t.Error("a block is packed densely after the destination is back")
	}
}

func TestABlockThatIsGatheredSlowlyIsPackedDensely(t *testing.T) {
	for gap, want := range map[time.Duration]codec{10 * time.Microsecond: quick, 50 * time.Millisecond: dense} {
		s := must(Open(t.TempDir(), Options{}))
		s.Hold(map[string]uint64{"siem": 0})
		w, e := s.NewWriter("source"), entry.Entry{ObservedAt: time.Now(), Raw: make([]byte, 1000)}
		for len(w.pending.blocks) < 2 {
			e.ObservedAt = e.ObservedAt.Add(gap)
			w.Add(&e)
		}
		for i, b := range w.pending.blocks {
			if b.codec != want {
				t.Errorf("with an entry every %s, block %d has the codec %c", gap, i, b.codec)
			}
		}
		must(0, s.Close())
	}
}
