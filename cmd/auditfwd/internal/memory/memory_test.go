package memory

import (
	"slices"
	"testing"
)

func TestTrimsFollowWorkAndThenGrowRare(t *testing.T) {
	for _, c := range []struct {
		name        string
		work, ticks int    // work is the last tick of it
		between     uint64 // bytes in each later tick
		want        []int
	}{
		{name: "idle", work: 3, ticks: 100, want: []int{5, 7, 11, 19, 35, 67}},
		{name: "a trickle", work: 3, ticks: 20, between: worthBytes / 5 * 101 / 100, want: []int{5, 7, 11, 16, 19}},
		{name: "busy", work: 100, ticks: 100},
	} {
		var trims schedule
		var total uint64
		var got []int
		for tick := 1; tick <= c.ticks; tick++ {
			if total += c.between; tick <= c.work {
				total += worthBytes
			}
			if trims.isDue(total) {
				got = append(got, tick)
			}
		}
		if !slices.Equal(got, c.want) {
			t.Errorf("%s: trims at the ticks %v, want %v", c.name, got, c.want)
		}
	}
}
