// Package oracle judges from outside what one destination received: each event is delivered,
// pending, filtered or counted in a LOST_AUDIT, and none is both delivered and counted. It shares no
// code with the product.
package oracle

import (
	"bytes"
	"encoding/json"
	"fmt"
	"maps"
	"slices"

	"github.com/auditfwd/auditfwd/integration/internal/events"
)

// Entry is an entry as a destination sees it.
type Entry struct {
	ID        string          `json:"id"`
	Seq       int             `json:"seq"`
	NodeID    string          `json:"node_id"`
	Source    string          `json:"source"`
	EventType string          `json:"event_type"`
	Action    string          `json:"action"`
	Result    string          `json:"result"`
	Outcome   string          `json:"outcome"`
	Operation string          `json:"operation"`
	Category  string          `json:"category"`
	Subject   json.RawMessage `json:"subject"`
	Object    string          `json:"object"`
	Detail    json.RawMessage `json:"detail"`
	Raw       string          `json:"raw"`
	Ahead     bool            `json:"ahead"`
}

// Loss is the text of a LOST_AUDIT entry.
type Loss struct {
	Reason      string `json:"reason"`
	Count       *int   `json:"count"`
	FirstSeq    int    `json:"first_seq"`
	LastSeq     int    `json:"last_seq"`
	Unconfirmed int    `json:"unconfirmed"`
	Note        string `json:"note"`
}

// Parse reads a JSON array or JSON lines.
func Parse(body []byte) (entries []Entry, err error) {
	if bytes.HasPrefix(body, []byte("[")) {
		return entries, json.Unmarshal(body, &entries)
	}
	for line := range bytes.Lines(body) {
		var e Entry
		if err := json.Unmarshal(line, &e); err != nil {
			return nil, fmt.Errorf("%w in %.200q", err, line)
		}
		entries = append(entries, e)
	}
	return entries, nil
}

// Own reports whether the forwarder made the entry.
func (e *Entry) Own() bool { return e.Source == "auditfwd" }

// Number is the event's number, or 0.
func (e *Entry) Number() int { return events.Number(e.Object) }

// Events returns the entries that the forwarder did not make.
func Events(entries []Entry) []Entry {
	return slices.DeleteFunc(slices.Clone(entries), func(e Entry) bool { return e.Own() })
}

// Losses returns the distinct notices, in order of arrival.
func Losses(entries []Entry) (losses []Loss) {
	seen := map[string]bool{}
	for _, e := range entries {
		var l Loss
		if e.Own() && e.EventType == "LOST_AUDIT" && !seen[e.ID+e.Raw] && json.Unmarshal([]byte(e.Raw), &l) == nil {
			seen[e.ID+e.Raw], losses = true, append(losses, l)
		}
	}
	return losses
}

// Account is what is known about one destination of a spool that was given numbered events.
type Account struct {
	// Written is the number of events, from 1. Skipped of them were gone before the destination existed.
	Written, Skipped int
	// Received is in order of arrival. An entry with no seq is taken to have its number as that, which
	// holds while the spool has nothing but the events.
	Received []Entry
	// Pending is how many of the last events are still to be sent.
	Pending  int
	Filtered func(number int) bool
}

// Verdict sums up an account that holds.
type Verdict struct {
	Delivered, Lost int
	// Resent counts repeats under one id, and Reread repeats of one event under another.
	Resent, Reread int
	// Unordered counts entries that first arrived after a later one.
	Unordered int
}

// Judge returns an error if any event is unaccounted for.
func (a Account) Judge() (v Verdict, err error) {
	bySeq, highest := map[int]Entry{}, 0
	for _, e := range a.Received {
		if e.ID == "" && !e.Own() {
			e.Seq = e.Number()
		}
		switch before, seen := bySeq[e.Seq]; {
		case e.Seq == 0:
		case seen && before.Raw != e.Raw:
			return v, fmt.Errorf("seq %d came as two different entries: %.200q and %.200q", e.Seq, before.Raw, e.Raw)
		case seen:
			v.Resent++
		case e.Seq < highest:
			v.Unordered++
			fallthrough
		default:
			bySeq[e.Seq], highest = e, max(highest, e.Seq)
		}
	}
	lost, err := lostSeqs(Losses(a.Received), bySeq)
	if err != nil {
		return v, err
	}
	v.Lost = len(lost)

	// Between two delivered events, the numbers that are missing need as many lost entries.
	last, credit, delivered := a.Skipped, 0, map[int]bool{}
	settle := func(upTo, pending int) error {
		missing := 0
		for n := last + 1; n <= upTo; n++ {
			if a.Filtered == nil || !a.Filtered(n) {
				missing++
			}
		}
		if missing > credit+pending {
			return fmt.Errorf("%d of the events %d to %d are missing, with %d counted as lost and %d pending", missing, last+1, upTo, credit, pending)
		}
		return nil
	}
	for _, seq := range slices.Sorted(slices.Values(slices.AppendSeq(slices.Collect(maps.Keys(bySeq)), maps.Keys(lost)))) {
		e, ok := bySeq[seq]
		switch n := e.Number(); {
		case !ok:
			credit++
		case e.Own():
		case n < 1 || n > a.Written || a.Filtered != nil && a.Filtered(n):
			return v, fmt.Errorf("seq %d should not have come: %.300q", seq, e.Raw)
		case delivered[n]:
			v.Reread++
		default:
			if err := settle(n-1, 0); err != nil {
				return v, err
			}
			last, credit, delivered[n] = max(last, n), 0, true
		}
	}
	v.Delivered = len(delivered)
	return v, settle(a.Written, a.Pending)
}

// lostSeqs returns what the notices count and the destination lacks. What a notice calls unconfirmed
// may also have been delivered, or counted by another notice. A rejection that is all unconfirmed may
// count only some of its range, and then explains no more than that many.
func lostSeqs(losses []Loss, delivered map[int]Entry) (map[int]bool, error) {
	lost, counted := map[int]bool{}, map[int]bool{}
	for _, l := range losses {
		if l.FirstSeq == 0 {
			continue
		}
		size, absent := l.LastSeq-l.FirstSeq+1, 0
		someOfRange := l.Reason == "rejected" && l.Unconfirmed == size && l.Count != nil && *l.Count > 0 && *l.Count < size
		if !someOfRange && (l.Count == nil || *l.Count != size) {
			return nil, fmt.Errorf("the count of %+v is not that of its range", l)
		}
		for seq := l.FirstSeq; seq <= l.LastSeq; seq++ {
			_, has := delivered[seq]
			switch {
			case seq < l.FirstSeq+l.Unconfirmed:
			case counted[seq]:
				return nil, fmt.Errorf("seq %d is counted twice, the second time by %+v", seq, l)
			case has:
				return nil, fmt.Errorf("seq %d is both delivered and counted by %+v", seq, l)
			default:
				counted[seq] = true
			}
			if !has && absent < *l.Count {
				lost[seq] = true
				absent++
			}
		}
	}
	return lost, nil
}
