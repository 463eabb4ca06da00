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
