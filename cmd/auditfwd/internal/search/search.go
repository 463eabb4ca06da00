// Package search answers questions about audit events, from a stream of entries in any order and with
// repeats. Its memory does not depend on the size of the input.
//
// To bound memory, a duplicate is recognised only within 262,144 matches, and a request can be printed twice
// if over 32 MiB of others are open.
package search

import (
	"bytes"
	"container/list"
	"strings"
	"time"

	"github.com/auditfwd/auditfwd/spool/entry"
)

// maxPendingBytes bounds the requests that wait for their last stage. Beyond it the oldest is reported
// as it stands, and again if its last stage comes.
const maxPendingBytes = 32 << 20

// Search reports each matching event once, and each matching request once for all its stages.
type Search struct {
	query  *Filter
	report func(*Event) error
	// Matches counts what was reported.
	Matches uint64

	seen, finished Recent
	pending        map[uint64]*list.Element
	// waiting has the pending requests, oldest first.
	waiting      list.List
	pendingBytes int
}

// pendingRequest is the latest stage of a request that has not been seen to end.
type pendingRequest struct {
	key   uint64
	event Event
}

// New returns a search that calls report with each match. The event is valid until report returns.
func New(query *Filter, report func(*Event) error) *Search {
	return &Search{query: query, report: report, pending: map[uint64]*list.Element{}}
}

// Add takes the next event. It fails only if report does.
func (s *Search) Add(ev *Event) error {
	// What passes these tests at one stage of a request also passes them at the later ones.
	if !s.query.MatchesNode(ev) || !s.query.Scope.All(&ev.Event) || !s.query.Content.All(&ev.Event) {
		return nil
	}
	ev.LoadRaw() // a match is held and reported as a whole entry
	if ev.ID != "" && !s.seen.Add(ev.Fingerprint()) {
		return nil
	}
	if !ev.IsRequest() {
		return s.finish(ev)
	}
	key := ev.RequestKey()
	earlier := s.pending[key]
	if ev.IsLastStage() {
		s.finished.Add(key)
		if earlier != nil {
			s.remove(earlier)
		}
		return s.finish(ev)
	}
	if s.finished.Has(key) || earlier != nil && ev.Get("stage").Str == "RequestReceived" {
		return nil
	}
	if earlier != nil {
		s.remove(earlier)
	}
	return s.hold(key, ev)
}

func (s *Search) hold(key uint64, ev *Event) error {
	request := &pendingRequest{key, ev.clone()}
	s.pending[key] = s.waiting.PushBack(request)
	s.pendingBytes += request.size()
	return s.reportPendingAbove(maxPendingBytes)
}

func (r *pendingRequest) size() int { return 2*len(r.event.Raw) + 1024 }

func (s *Search) remove(element *list.Element) *pendingRequest {
	request := s.waiting.Remove(element).(*pendingRequest)
	delete(s.pending, request.key)
	s.pendingBytes -= request.size()
	return request
}

func (s *Search) reportPendingAbove(limit int) error {
	for s.pendingBytes > limit {
		if err := s.finish(&s.remove(s.waiting.Front()).event); err != nil {
			return err
		}
	}
	return nil
}

// Close reports the requests whose last stage never came.
func (s *Search) Close() error { return s.reportPendingAbove(0) }

func (s *Search) finish(ev *Event) error {
	if !s.query.Outcome.All(&ev.Event) || !s.query.Includes(ev.Timestamp) && !s.query.Overlaps(ev.Start(), ev.Timestamp) {
		return nil
	}
	s.Matches++
	return s.report(ev)
}

func (ev *Event) clone() Event {
	e := *ev.Entry
	e.Subject, e.Object, e.Detail, e.Raw = bytes.Clone(e.Subject), bytes.Clone(e.Object), bytes.Clone(e.Detail), bytes.Clone(e.Raw)
	for _, text := range [...]*string{
		&e.Source, &e.EventType, &e.Action, &e.Result, (*string)(&e.Outcome), &e.Hostname,
		&e.RunID, &e.Input.Name, &e.Input.Path, &e.Input.Peer, &e.OperatorLabels,
	} {
		*text = strings.Clone(*text)
	}
	clone := Event{NodeID: strings.Clone(ev.NodeID), ID: strings.Clone(ev.ID)}
	clone.Reset(&e)
	return clone
}

// Survey describes what was searched, whether or not it matched.
type Survey struct {
	Events      uint64
	First, Last time.Time
	// Unparsed counts text that no parser understood, and Losses the LOST_AUDIT notices.
	Unparsed, Losses uint64
}

// Add counts an entry, and reports whether it is an event that can be searched.
func (s *Survey) Add(e *entry.Entry) bool {
	switch {
	case e.IsLoss():
		s.Losses++
		return false
	case e.Source == entry.SourceSelf:
		return false
	case e.EventType == entry.TypeUnparsed:
		s.Unparsed++
		return false
	}
	if s.Events == 0 || e.Timestamp.Before(s.First) {
		s.First = e.Timestamp
	}
	if s.Events == 0 || e.Timestamp.After(s.Last) {
		s.Last = e.Timestamp
	}
	s.Events++
	return true
}
