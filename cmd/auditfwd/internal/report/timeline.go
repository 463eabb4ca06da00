package report

import (
	"slices"
	"time"

	"github.com/auditfwd/auditfwd/cmd/auditfwd/internal/reconcile"
)

// unheard is the time after a node's last sign, for which the reconciliation has no span.
const unheard reconcile.SpanKind = "unheard"

// A timeline is drawn in cells, so that its size does not depend on the number of its spans. The last
// cells stand for all the time since any node was heard from, however long that is.
const (
	cells      = 200
	timedCells = 186
	// leastCells keeps the loss of one entry in a year in sight.
	leastCells = 2
)

// paintOrder has the kinds so that the worse one gets a cell which two share.
var paintOrder = []reconcile.SpanKind{
	unheard, reconcile.SpanReceived, reconcile.SpanFiltered, reconcile.SpanStopped, reconcile.SpanLost, reconcile.SpanMissing, reconcile.SpanAltered,
}

// axis is the time that all the timelines share.
type axis struct{ start, end time.Time }

// newAxis covers all that was heard. It leaves out a clock that is plainly wrong, which would
// squeeze every other node into one cell; such a node is drawn at the edge.
func newAxis(r *reconcile.Report, made time.Time) axis {
	var times []time.Time
	for i := range r.Nodes {
		n := &r.Nodes[i]
		times = append(times, n.FirstHeard, n.LastHeard)
		if len(n.Timeline) > 0 {
			times = append(times, n.Timeline[0].Start)
		}
	}
	times = slices.DeleteFunc(times, func(t time.Time) bool { return t.Year() <= 2000 || t.After(made.Add(24*time.Hour)) })
	if len(times) == 0 {
		times = []time.Time{made}
	}
	a := axis{slices.MinFunc(times, time.Time.Compare), slices.MaxFunc(times, time.Time.Compare)}
	if r.Since.After(a.start) && r.Since.Before(a.end) {
		a.start = r.Since
	}
	if r.Until.After(a.start) && r.Until.Before(a.end) {
		a.end = r.Until
	}
	return a
}

// place returns where t is, in cells.
func (a axis) place(t time.Time) float64 {
	if !t.Before(a.end) {
		return timedCells
	}
	if !t.After(a.start) {
		return 0
	}
	return timedCells * float64(t.Sub(a.start)) / float64(a.end.Sub(a.start))
}

// bar is a run of cells of one kind, in hundredths of the timeline's width.
type bar struct {
	Kind     reconcile.SpanKind
	X, Width float64
}

func (a axis) bars(n *reconcile.Node) (bars []bar) {
	var ranks [cells]int // one more than the place in paintOrder; 0 is the time before the first sign
	paint := func(kind reconcile.SpanKind, from, to int) {
		rank := slices.Index(paintOrder, kind) + 1
		for i := from; i < to; i++ {
			ranks[i] = max(ranks[i], rank)
		}
	}
	paint(unheard, int(a.place(n.LastHeard)), cells)
	for _, span := range n.Timeline {
		from, to := min(int(a.place(span.Start)), timedCells-leastCells), int(a.place(span.End)+0.5)
		switch {
		case span.End.IsZero(): // a stop with no start since comes after all that was heard
			from = int(a.place(span.Start) + 0.5)
		case a.start.Equal(a.end): // all was collected at once
			from, to = 0, timedCells
		}
		paint(span.Kind, from, max(to, from+leastCells))
	}
	for i, rank := range ranks {
		if rank > 0 && (i == 0 || rank != ranks[i-1]) {
			bars = append(bars, bar{Kind: paintOrder[rank-1], X: percent(float64(i))})
		}
		if rank > 0 {
			bars[len(bars)-1].Width += percent(1)
		}
	}
	return bars
}

func percent(place float64) float64 { return place * 100 / cells }

type tick struct {
	X     float64
	Label string
}

const day = 24 * time.Hour

// steps are the round distances between ticks, each with the layout that tells two apart.
var steps = []struct {
	lengths []time.Duration
	layout  string
}{
	{[]time.Duration{time.Second, 2 * time.Second, 5 * time.Second, 10 * time.Second, 15 * time.Second, 30 * time.Second}, time.TimeOnly},
	{[]time.Duration{time.Minute, 2 * time.Minute, 5 * time.Minute, 10 * time.Minute, 15 * time.Minute, 30 * time.Minute}, "15:04"},
	{[]time.Duration{time.Hour, 2 * time.Hour, 3 * time.Hour, 6 * time.Hour, 12 * time.Hour}, "15:04"},
	{[]time.Duration{day, 2 * day, 4 * day, 7 * day, 14 * day, 30 * day, 60 * day}, "2 Jan"},
	{[]time.Duration{120 * day, 365 * day, 5 * 365 * day, 20 * 365 * day}, "Jan 2006"},
}

// ticks returns a few round times, clear of the ends, where their labels would not fit.
func (a axis) ticks() (ticks []tick) {
	const most, margin = 5, 14
	for _, step := range steps {
		for _, length := range step.lengths {
			if a.end.Sub(a.start)/most > length {
				continue
			}
			for t := a.start.UTC().Truncate(length); t.Before(a.end); t = t.Add(length) {
				layout := step.layout
				if length < day && t.Equal(t.Truncate(day)) {
					layout = "2 Jan"
				}
				if place := a.place(t); place > margin && place < timedCells-margin {
					ticks = append(ticks, tick{float64(int(10*percent(place))) / 10, t.Format(layout)})
				}
			}
			return ticks
		}
	}
	return nil
}
