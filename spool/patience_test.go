package spool

import (
	"context"
	"testing"
	"testing/synctest"
	"time"

	"github.com/auditfwd/auditfwd/spool/entry"
)

func TestOnlyAnUrgentSourcePassesASlowDestinationAndOnlyForOneThatKeepsUp(t *testing.T) {
	for _, c := range []struct {
		name                    string
		urgent, wait, otherDown bool
		otherAt                 uint64
		passes                  bool
	}{
		{name: "urgent", urgent: true, otherAt: 4, passes: true},
		{name: "not urgent", otherAt: 4},
		{name: "the other is behind too", urgent: true, otherAt: 2},
		{name: "the other is down", urgent: true, otherAt: 4, otherDown: true},
		{name: "eviction is forbidden", urgent: true, otherAt: 4, wait: true},
	} {
		t.Run(c.name, func(t *testing.T) {
			synctest.Test(t, func(t *testing.T) {
				s := must(Open(t.TempDir(), Options{MaxEntries: 4, Wait: c.wait}))
				defer s.Close()
				holds := s.Hold(map[string]uint64{"slow": 0, "other": 0})
				commit := func(patience time.Duration) error {
					ctx, cancel := context.WithTimeout(t.Context(), patience)
					defer cancel()
					w := s.NewWriter("source")
					w.Add(new(entry.Entry))
					return w.Commit(ctx, nil)
				}
				for range 4 {
					must(0, commit(time.Hour))
				}
				if holds["other"].Advance(c.otherAt); c.otherDown {
					holds["other"].SetDownAt(time.Now())
				}
				s.SetUrgent("source", c.urgent)
				if commit(slowAfter/2) == nil {
					t.Error("a moment's lag was taken for slowness")
				}
				if err := commit(time.Minute); (err == nil) != c.passes {
					t.Errorf("the commit gave %v", err)
				}
			})
		})
	}
}

func TestAFullDiskPassesASlowDestinationAsTheCapDoes(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		s := must(Open(t.TempDir(), Options{}))
		defer s.Close()
		holds := s.Hold(map[string]uint64{"slow": 0, "other": 0})
		w := s.NewWriter("source")
		w.Add(new(entry.Entry))
		must(0, w.Commit(t.Context(), nil))
		holds["other"].Advance(1)
		s.SetUrgent("source", true)
		synctest.Wait() // from here on, this goroutine stands in for the idle one that commits
		if s.freeForFullDisk() {
			t.Fatal("a moment's lag was taken for slowness")
		}
		time.Sleep(slowAfter)
		s.admit()
		if !s.freeForFullDisk() {
			t.Error("the slow destination holds up the other")
		}
	})
}
