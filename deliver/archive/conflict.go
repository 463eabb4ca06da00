package archive

import (
	"cmp"
	"encoding/json"
	"fmt"
	"hash/maphash"
	"maps"
	"slices"
	"time"

	"github.com/auditfwd/auditfwd/spool/entry"
)

// Batches overlap when entries are sent again, and when a spool has forked: a machine that was
// rolled back gives sequence numbers that it had used to other events. The bytes cannot tell these
// apart, since a repeat may have other boundaries, another filter or another schema. So overlapping
// batches, and only they, are read a second time and compared event by event.

// batch is an intact batch.
type batch struct {
	span
	digest string
	// events has one for each line, once they are needed.
	events []event
}

// event is the part of an entry that no setting of a destination changes. It is zero for a line
// that has no place in the spool.
type event struct {
	// seq and observed are 0 in a schema that lacks them.
	seq      uint64
	observed int64
	what     uint64
}

var eventSeed = maphash.MakeSeed()

func eventOf(l line) event {
	var e struct {
		Seq                       uint64
		ObservedAt                time.Time `json:"observed_at"`
		Timestamp, Source, Action string
		Subject, Object           json.RawMessage
	}
	if json.Unmarshal(l.text, &e) != nil || e.Seq == 0 && (l.ownType == entry.TypeLost || l.ownType == entry.TypeHeartbeat) {
		return event{}
	}
	what := fmt.Appendf(nil, "%q%q%q%s%s", e.Timestamp, e.Source, e.Action, entry.EscapeHidden(e.Subject), entry.EscapeHidden(e.Object))
	found := event{seq: e.Seq, what: maphash.Bytes(eventSeed, what)}
	if e.Seq != 0 {
		found.observed = e.ObservedAt.UnixNano()
	}
	return found
}

func (v *verifier) judgeConflicts(h history) {
	var batches []*batch
	for _, st := range h {
		batches = append(batches, st.intact...)
	}
	pairs := overlaps(batches)
	byPath := map[string][]*batch{}
	for _, b := range slices.Concat(pairs...) {
		if len(b.events) == 0 {
			byPath[b.path] = append(byPath[b.path], b)
		}
	}
	for _, path := range slices.Sorted(maps.Keys(byPath)) {
		if err := readEvents(path, byPath[path]); err != nil {
			v.add(Problem{Kind: Unreadable, Path: path, Detail: "on reading it again, to compare batches that overlap: " + err.Error()})
		}
	}
	for _, pair := range pairs {
		a, b := pair[0], pair[1]
		if first, last, differ := compare(a, b); differ {
			v.add(Problem{Kind: Conflict, Path: b.path, FirstLine: b.firstLine, LastLine: b.lastLine, Detail: fmt.Sprintf(
				"other events than at %s:%d are sealed as %s of node %s, as when a machine was rolled back or cloned",
				a.path, a.firstLine, describeRange(first, last), h[0].NodeID)})
		}
	}
}

// overlaps returns the pairs of batches that share a part of their ranges, and not all their lines.
func overlaps(batches []*batch) (pairs [][]*batch) {
	slices.SortStableFunc(batches, func(a, b *batch) int { return cmp.Compare(a.first, b.first) })
	var open []*batch
	for _, b := range batches {
		open = slices.DeleteFunc(open, func(a *batch) bool { return a.last < b.first })
		isRepeat := func(a *batch) bool { return a.first == b.first && a.last == b.last && a.digest == b.digest }
		if b.last < b.first || slices.ContainsFunc(open, isRepeat) {
			continue
		}
		for _, a := range open {
			pairs = append(pairs, []*batch{a, b})
		}
		open = append(open, b)
	}
	return pairs
}

// readEvents gives their events to batches of one file.
func readEvents(path string, batches []*batch) error {
	reader, err := openLines(path)
	if err != nil {
		return err
	}
	defer reader.Close()
	slices.SortFunc(batches, func(a, b *batch) int { return cmp.Compare(a.firstLine, b.firstLine) })
	number := 1
	for _, b := range batches {
		for ; number < b.lastLine; number++ { // the last line is the seal
			reader.keepsText = number >= b.firstLine
			l, err := reader.next()
			if err != nil {
				return err
			}
			if reader.keepsText {
				b.events = append(b.events, eventOf(l))
			}
		}
	}
	return nil
}

// placed returns b's events, and whether each has its seq. Those of a schema without one get it
// from their order, if none was left out.
func (b *batch) placed() (events []event, numbered bool) {
	events = slices.DeleteFunc(slices.Clone(b.events), func(e event) bool { return e == event{} })
	if uint64(len(events)) == b.last-b.first+1 {
		for i := range events {
			events[i].seq = b.first + uint64(i)
		}
	}
	return events, len(events) == 0 || events[0].seq != 0
}

// compare returns the range in which two overlapping batches have different events, if they do.
func compare(a, b *batch) (first, last uint64, differ bool) {
	ours, oursNumbered := a.placed()
	theirs, theirsNumbered := b.placed()
	if !oursNumbered || !theirsNumbered {
		// From one start, a shorter range or a narrower filter gives a part of the same events.
		return b.first, min(a.last, b.last), a.first == b.first && !a.tagged && !b.tagged && !within(ours, theirs) && !within(theirs, ours)
	}
	for _, e := range ours {
		i, shared := slices.BinarySearchFunc(theirs, e.seq, func(other event, seq uint64) int { return cmp.Compare(other.seq, seq) })
		if shared && !e.mayBe(theirs[i]) {
			first, last, differ = cmp.Or(first, e.seq), e.seq, true
		}
	}
	return first, last, differ
}

func (e event) mayBe(other event) bool {
	return e.what == other.what && (e.observed == other.observed || e.observed == 0 || other.observed == 0)
}

// within reports whether all of part is among whole, in order.
func within(part, whole []event) bool {
	for _, e := range whole {
		if len(part) > 0 && e.mayBe(part[0]) {
			part = part[1:]
		}
	}
	return len(part) == 0
}
