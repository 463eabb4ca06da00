package auditfwd

import (
	"testing"
	"time"
)

func TestTheCapIsForeseenFromTheBacklogThatIsNotDraining(t *testing.T) {
	now := time.Date(2026, 3, 1, 12, 0, 0, 0, time.UTC)
	hourAgo := now.Add(-time.Hour)
	for name, c := range map[string]struct {
		change func(*Status)
		hours  int // 0 for no forecast
	}{
		"by size":                  {func(*Status) {}, 9},
		"by the nearer limit":      {func(s *Status) { s.MaxEntries = 4000 }, 3},
		"half is kept for replay":  {func(s *Status) { s.Destinations[0].Pending = 500 }, 19},
		"fixed costs are no rate":  {func(s *Status) { s.BytesOnDisk = 64<<10 + 100_000 }, 99},
		"stopped after 20 minutes": {func(s *Status) { s.Running, s.Newest = false, new(hourAgo.Add(20*time.Minute)) }, 3},
		"draining":                 {func(s *Status) { s.Destinations[0].LastError = "" }, 0},
		"too young":                {func(s *Status) { s.Destinations[0].OldestPending = new(now.Add(-time.Second)) }, 0},
		"only an orphan":           {func(s *Status) { s.Destinations[0].State, s.Oldest = StateOrphaned, new(now.Add(-2*time.Hour)) }, 18},
	} {
		s := Status{
			Running: true, Entries: 1000, Oldest: &hourAgo, Newest: &now, BytesOnDisk: 64<<10 + 1_000_000, MaxSize: 10_000_000,
			Destinations: []DestinationStatus{{State: StateDown, LastError: "no route", Pending: 1000, OldestPending: &hourAgo}},
		}
		c.change(&s)
		if at := s.fullAt(now); at.IsZero() != (c.hours == 0) || c.hours > 0 && at.Sub(now).Round(time.Minute) != time.Duration(c.hours)*time.Hour {
			t.Errorf("%s: %v", name, at)
		}
	}
}
