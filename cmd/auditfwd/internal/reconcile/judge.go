package reconcile

import (
	"cmp"
	"maps"
	"slices"
	"sort"
	"time"
)

// judgement is the work on one stream.
type judgement struct {
	*stream
	Node
	options *Options
	// known is the part of the stream that the input can speak for, and judged the part in the period.
	known, judged interval
	absence
	steps []statement
}

// judge returns the stream's account with at most so many gaps. It reports false for a stream
// that has no part in the period and was not heard of before its end.
func (s *stream) judge(options *Options, maxGaps int) (*judgement, bool) {
	j := &judgement{stream: s, options: options, Node: newNode(s.nodeID, s.id)}
	j.CopiedFrom, j.Sources = s.copiedFrom, append(j.Sources, s.sources...)
	j.FirstHeard, j.LastHeard = s.firstHeard, s.lastHeard
	if s.lastHeard.IsZero() {
		j.FirstHeard, j.LastHeard = s.reachTime, s.reachTime
	}
	s.mergeAhead()
	conflicts := s.dropRepeats()
	j.inFlight = s.holdBackInFlight()
	j.findBounds()
	var received ranges
	for _, r := range s.records {
		received = received.plus(interval{r.seq, r.seq})
	}
	hubFiltered := union(s.hubFiltered).minus(received)
	j.takeLosses(ranges{}.plus(j.known).minus(received).minus(hubFiltered))
	j.steps = slices.DeleteFunc(s.steps(), func(st statement) bool { return st.first < j.known.first && st.filtered > 0 })
	j.takeHoles(j.holes(j.steps), maxGaps)
	j.takeConflicts(conflicts, maxGaps)

	j.FirstSeq, j.LastSeq = j.judged.first, j.judged.first+j.judged.size()-1
	j.Received = received.countWithin(j.judged)
	j.Filtered = j.unexplained.countWithin(j.judged) - j.Missing
	for _, st := range j.steps {
		j.Relayed += min(st.relayed, j.unexplained.countWithin(st.clip(j.judged)), j.Filtered-j.Relayed)
	}
	j.Filtered += hubFiltered.countWithin(j.judged) - j.Relayed
	j.Duplicates = s.copies
	for _, r := range s.records {
		if options.includes(r.time()) {
			j.Duplicates -= min(j.Duplicates, 1)
		}
	}
	j.takeAhead()
	j.findSpan()
	switch {
	case len(j.Altered) > 0:
		j.Verdict = Altered
	case j.Missing > 0:
		j.Verdict = Missing
	case len(j.Losses) > 0:
		j.Verdict = DeclaredLoss
	default:
		j.Verdict = Complete
	}
	return j, j.judged.size() > 0 || !s.lastHeard.IsZero() && !j.isUnusedCopy() && options.isBeforeEnd(j.FirstHeard)
}

// takeAhead counts the entries whose turn has not come.
func (j *judgement) takeAhead() {
	var count uint64
	for _, r := range j.ahead {
		if j.options.includes(r.time()) {
			count++
		}
	}
	if count > 0 {
		j.Received += count
		j.Duplicates -= min(j.Duplicates, count)
		j.note("%d entries came ahead of their turn, as urgent ones or past a batch in flight. The verdict covers the entries up to %d; later ones may still be on the node.", count, j.LastSeq)
	}
}

// isUnusedCopy is true of the id that "spool send" gives to the spool that it unpacks.
func (j *judgement) isUnusedCopy() bool {
	return j.copiedFrom != "" && j.reach < j.copiedAt && len(j.records)+len(j.notices) == 0
}

// conflict is a range of ids with two contents each.
type conflict struct {
	interval
	// otherEvents means that even their runs or times differ.
	otherEvents bool
}

// dropRepeats leaves one record for each seq, in order.
func (s *stream) dropRepeats() (conflicts []conflict) {
	all := sortSet(s.records, compareRecords)
	s.records = all[:0]
	for len(all) > 0 {
		kept, n := all[0], 1
		found, differ := conflict{interval: interval{kept.seq, kept.seq}}, false
		for ; n < len(all) && all[n].seq == kept.seq; n++ {
			found.otherEvents = found.otherEvents || kept.isOtherEvent(all[n])
			differ = differ || found.otherEvents || slices.ContainsFunc(all[:n], func(r record) bool { return r.content.differs(all[n].content) })
		}
		if last := len(conflicts) - 1; differ && last >= 0 && conflicts[last].last+1 == kept.seq && conflicts[last].otherEvents == found.otherEvents {
			conflicts[last].last++
		} else if differ {
			conflicts = append(conflicts, found)
		}
		s.records, all = append(s.records, kept), all[n:]
	}
	return conflicts
}

func (j *judgement) findBounds() {
	j.known = interval{max(j.origin, j.copiedAt, 1), j.reach}
	for _, n := range j.notices {
		if n.FirstSeq != 0 {
			j.known.first = min(j.known.first, n.FirstSeq)
		}
	}
	for _, st := range j.statements {
		j.known.first = min(j.known.first, st.first)
	}
	if n := len(j.records); n > 0 {
		j.known = interval{min(j.known.first, j.records[0].seq), max(j.known.last, j.records[n-1].seq)}
	}
	j.judged = j.known

	// An absent entry has no time, so the period takes in the gaps at its ends.
	if since := j.options.Since; !since.IsZero() {
		inside := slices.IndexFunc(j.records, func(r record) bool { return !r.time().Before(since) })
		if inside < 0 {
			inside = len(j.records)
		}
		// An export of the period lacks what came before it, unless nothing did. What followed an idle
		// heartbeat of the period did not.
		if j.originTime.Before(since) && len(j.records) > 0 {
			j.known.first = min(j.records[0].seq, max(j.known.first, cmp.Or(j.afterIdle, maxSeq)))
		} else if j.originTime.Before(since) {
			j.known.first = max(j.known.first, j.reachBefore(since)+1)
		}
		if j.judged.first = j.known.first; inside > 0 {
			j.judged.first = j.records[inside-1].seq + 1
		}
		if inside == len(j.records) && j.reachTime.Before(since) {
			j.judged.first = j.known.last + 1
		}
	}
	for i := len(j.records) - 1; i >= 0 && !j.options.isBeforeEnd(j.records[i].time()); i-- {
		j.judged.last = j.records[i].seq - 1
	}
}

// reachBefore is how far a stream of which no entry was read may have come before the period: as far
// as the first that is heard of it.
func (j *judgement) reachBefore(since time.Time) uint64 {
	reach := j.reach
	for _, st := range j.statements {
		if !j.reachTime.Before(since) {
			reach = min(reach, st.last)
		}
	}
	return reach
}

// takeLosses sets the notices against the absent entries. Where notices overlap, the first counts.
func (j *judgement) takeLosses(absent ranges) {
	notices := slices.SortedFunc(maps.Values(j.notices), func(a, b notice) int {
		return cmp.Or(cmp.Compare(a.FirstSeq, b.FirstSeq), a.OutageStart.Compare(b.OutageStart), a.OutageEnd.Compare(b.OutageEnd),
			cmp.Compare(a.Reason, b.Reason), cmp.Compare(a.Note, b.Note), cmp.Compare(a.LastSeq, b.LastSeq))
	})
	var declared ranges
	var confirmed []interval
	for i, n := range notices {
		loss := Loss{string(n.Reason), n.Count, n.FirstSeq, n.LastSeq, n.OutageStart, n.OutageEnd, n.Note}
		if n.altered {
			j.Altered = append(j.Altered, Alteration{n.FirstSeq, n.LastSeq, n.OutageStart, n.OutageEnd, "one LOST_AUDIT has two contents"})
		}
		if n.FirstSeq == 0 {
			// A notice that was evicted is told again, under another id.
			isRepeat := i > 0 && n.OutageStart.Equal(notices[i-1].OutageStart) && n.OutageEnd.Equal(notices[i-1].OutageEnd) &&
				n.Reason == notices[i-1].Reason && n.Note == notices[i-1].Note
			if !isRepeat && !n.OutageEnd.Before(j.options.Since) && j.options.isBeforeEnd(n.OutageStart) {
				j.Losses = append(j.Losses, loss)
			}
			continue
		}
		span := interval{n.FirstSeq, n.LastSeq}
		covered := absent.within(span).lowest(*cmp.Or(n.Count, new(span.size())))
		confirmed = append(confirmed, covered.within(interval{span.first + min(n.Unconfirmed, span.size()), span.last})...)
		if len(declared) > 0 {
			covered = covered.within(interval{declared.hull().last + 1, maxSeq})
		}
		for _, part := range covered {
			declared = declared.plus(part)
		}
		if count := covered.countWithin(j.judged); count > 0 {
			loss.Count, j.Lost = &count, j.Lost+count
			j.Losses = append(j.Losses, loss)
		}
	}
	j.lost = union(confirmed)
	j.unexplained, j.doubted = absent.minus(declared), declared.minus(j.lost)
}

func (j *judgement) takeHoles(holes []hole, maxGaps int) {
	var inPeriod []hole
	for _, h := range holes {
		if suspects := j.unexplained.within(h.clip(j.judged)); len(suspects) > 0 {
			h.interval, h.count = suspects.hull(), min(h.count, suspects.count())
			inPeriod, j.Missing = append(inPeriod, h), j.Missing+h.count
		}
	}
	if len(inPeriod) > maxGaps {
		j.note("There are %d gaps, so neighbours are shown as one.", len(inPeriod))
	}
	for group := range slices.Chunk(inPeriod, max(1, (len(inPeriod)+maxGaps-1)/maxGaps)) {
		gap := Gap{FirstSeq: group[0].first}
		for _, h := range group {
			gap.LastSeq, gap.Count, gap.Unaccounted = max(gap.LastSeq, h.last), gap.Count+h.count, gap.Unaccounted || h.unaccounted
		}
		gap.Start, gap.End = j.timesAround(interval{gap.FirstSeq, gap.LastSeq})
		j.Gaps = append(j.Gaps, gap)
	}
}

func (j *judgement) takeConflicts(conflicts []conflict, limit int) {
	conflicts = slices.DeleteFunc(conflicts, func(c conflict) bool { return c.clip(j.judged).size() == 0 })
	for group := range slices.Chunk(conflicts, max(1, (len(conflicts)+limit-1)/limit)) {
		span := interval{group[0].first, group[len(group)-1].last}.clip(j.judged)
		text := "one id has two contents: a copy was edited, or was resent under another policy"
		if group[0].otherEvents {
			text = "one id names two events: a copy was edited, or the machine was rolled back or cloned"
		}
		start, end := j.records[j.indexOf(span.first)].time(), j.records[j.indexOf(span.last)].time()
		j.Altered = append(j.Altered, Alteration{span.first, span.last, start, latest(start, end), text})
	}
}

// indexOf returns the place of the first record from seq on.
func (s *stream) indexOf(seq uint64) int {
	return sort.Search(len(s.records), func(i int) bool { return s.records[i].seq >= seq })
}

// timesAround returns the nearest times that are known before and after a range.
func (j *judgement) timesAround(i interval) (start, end time.Time) {
	start, end = earliest(j.originTime, j.FirstHeard), j.reachTime
	if n := j.indexOf(i.first); n > 0 {
		start = j.records[n-1].time()
	} else if j.copiedFrom != "" {
		start = j.FirstHeard
	}
	if n := j.indexOf(i.last + 1); n < len(j.records) {
		end = j.records[n].time()
	}
	return start, latest(start, end)
}
