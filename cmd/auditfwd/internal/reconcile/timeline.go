package reconcile

import (
	"cmp"
	"slices"
	"time"
)

// drawTimeline turns the judged records, and what was found among them, into spans.
func (j *judgement) drawTimeline() {
	var breaks []interval
	for _, g := range j.Gaps {
		j.Timeline, breaks = append(j.Timeline, Span{SpanMissing, g.Start, g.End, g.Count}), append(breaks, interval{g.FirstSeq, g.LastSeq})
	}
	for _, l := range j.Losses {
		span := Span{Kind: SpanLost, Start: l.Start, End: latest(l.Start, l.End)}
		if l.Count != nil {
			span.Count = *l.Count
		}
		j.Timeline, breaks = append(j.Timeline, span), append(breaks, interval{l.FirstSeq, l.LastSeq})
	}
	for _, a := range j.Altered {
		j.Timeline = append(j.Timeline, Span{SpanAltered, a.Start, a.End, interval{a.FirstSeq, a.LastSeq}.size()})
	}
	j.drawReceived(union(breaks))
	slices.SortStableFunc(j.Timeline, func(a, b Span) int { return a.Start.Compare(b.Start) })
}

// drawReceived adds the stretches between the breaks and the stops, and the stops.
func (j *judgement) drawReceived(breaks ranges) {
	var current stretch
	end := func() {
		if !current.start.IsZero() {
			j.Timeline = append(j.Timeline, current.span())
		}
		current = stretch{}
	}
	from, to := j.indexOf(j.judged.first), j.indexOf(j.judged.last+1)
	next, stops := j.judged.first, j.stops()
	passTo := func(seq uint64) {
		if between := (interval{next, seq - 1}); breaks.countWithin(between) > 0 {
			end()
		} else {
			current.filtered += between.size()
		}
		next = seq + 1
	}
	for i := from; i < to; i++ {
		r := j.records[i]
		passTo(r.seq)
		if stop, ok := stops[r.seq]; ok {
			if !current.start.IsZero() {
				current.reach(stop.Start)
			}
			end()
			j.Timeline = append(j.Timeline, stop)
		}
		current.reach(r.time())
		current.received++
	}
	passTo(max(next, j.judged.last+1))
	if to == len(j.records) {
		if stop, ok := stops[0]; ok {
			j.Timeline = append(j.Timeline, stop)
		} else if j.options.includes(j.LastHeard) {
			if from == to && len(breaks) == 0 {
				current.reach(latest(j.FirstHeard, j.options.Since))
			}
			current.reach(j.LastHeard)
		}
	}
	end()
}

// stops returns the times in which the node was not running, by the seq of the entry that ends each.
// One that has not ended is under 0.
func (j *judgement) stops() map[uint64]Span {
	var starts, ends []uint64
	var beats []time.Time
	for _, r := range j.runs {
		if j.indexOf(max(r.start, r.stop)) == len(j.records) {
			beats = append(beats, r.lastBeat)
			continue // it came ahead of its turn
		}
		// After a crash, the run begins with the checkpoint that the run before could not make.
		if r.start != 0 {
			starts = append(starts, min(r.start, cmp.Or(r.firstCheckpoint, r.start)))
		}
		ends, beats = append(ends, r.stop), append(beats, r.lastBeat)
	}
	slices.Sort(starts)
	slices.Sort(ends)
	slices.SortFunc(beats, time.Time.Compare)
	timeOf := func(seq uint64) time.Time { return j.records[j.indexOf(seq)].time() }
	stops, previous := map[uint64]Span{}, uint64(0)
	for _, start := range starts {
		span := Span{Kind: SpanStopped, End: timeOf(start)}
		if n, _ := slices.BinarySearch(ends, start); n > 0 && ends[n-1] > previous {
			span.Start = timeOf(ends[n-1])
		} else if before := j.indexOf(start); before > 0 {
			span.Start = j.records[before-1].time()
			if n, _ := slices.BinarySearchFunc(beats, span.End, time.Time.Compare); n > 0 {
				span.Start = latest(span.Start, beats[n-1])
			}
		}
		if previous = start; !span.Start.IsZero() {
			span.End = latest(span.Start, span.End)
			stops[start] = span
		}
	}
	// Only a checkpoint follows a STOP.
	if n := len(ends) - 1; n >= 0 && ends[n] > previous && ends[n]+1 >= j.known.last {
		stops[0] = Span{Kind: SpanStopped, Start: timeOf(ends[n])}
	}
	return stops
}

// stretch is a time in which every entry was received or filtered.
type stretch struct {
	start, end         time.Time
	received, filtered uint64
}

func (s *stretch) reach(at time.Time) { s.start, s.end = earliest(s.start, at), latest(s.end, at) }

func (s *stretch) span() Span {
	if s.filtered > 0 {
		return Span{SpanFiltered, s.start, s.end, s.filtered}
	}
	return Span{SpanReceived, s.start, s.end, s.received}
}
