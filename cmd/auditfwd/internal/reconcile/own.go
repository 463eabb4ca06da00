package reconcile

import (
	"cmp"
	"encoding/json"
	"errors"
	"fmt"
	"strings"
	"time"

	"github.com/auditfwd/auditfwd/cmd/auditfwd/internal/documents"
	"github.com/auditfwd/auditfwd/cursor"
	"github.com/auditfwd/auditfwd/internal/health"
	"github.com/auditfwd/auditfwd/spool/entry"
)

var errImpossible = errors.New("its numbers are impossible")

// takeOwn takes note of what one of the forwarder's own entries says.
func (r *Reconciler) takeOwn(s *stream, d *documents.Document) {
	var err error
	switch string(d.EventType) {
	case entry.TypeLost:
		err = r.takeNotice(s, d)
	case entry.TypeFiltered:
		err = r.takeFiltered(d)
	case entry.TypeHeartbeat:
		err = r.takeHeartbeat(s, d)
	case entry.TypeSeal:
		err = r.takeSeal(s, d)
	case entry.TypeStart, entry.TypeStop:
		err = s.takeRunEdge(d)
	case entry.TypeCheckpoint:
		run := s.run(d.RunID)
		run.firstCheckpoint = min(cmp.Or(run.firstCheckpoint, d.Seq), d.Seq)
	default:
		if d.Seq == 0 {
			r.Problem("it is an own entry of an unknown type; if the forwarder sent it, use a newer auditfwd")
		}
	}
	switch {
	case err != nil && d.Shortened:
		r.Problem(fmt.Sprintf("a %s lost its text to fit a syslog message; raise max_message_bytes", d.EventType))
	case err != nil:
		r.Problem(fmt.Sprintf("the text of a %s is not as the forwarder writes it; export the entries as they were sent", d.EventType))
	}
}

// noticeKey tells notices apart. One id may be used again for the same range, at another time.
type noticeKey struct {
	id       string
	observed int64
}

type notice struct {
	entry.Loss
	content content
	altered bool
}

func (r *Reconciler) takeNotice(s *stream, d *documents.Document) error {
	key := noticeKey{string(d.ID), d.ObservedAt.UnixNano()}
	if known, seen := s.notices[key]; seen {
		// Spooled notices are compared as entries.
		known.altered = known.altered || d.Seq == 0 && known.content.differs(contentOf(d))
		s.notices[key] = known
		return nil
	}
	n := notice{content: contentOf(d)}
	if err := json.Unmarshal(d.Raw(), &n.Loss); err != nil {
		return err
	}
	if n.Reason == "" || n.LastSeq < n.FirstSeq || n.LastSeq > maxSeq || n.FirstSeq == 0 && n.LastSeq != 0 {
		return errImpossible
	}
	if s.addNotice(key, n); n.CopiedFrom != "" {
		s.copiedFrom, s.copiedAt = n.CopiedFrom, n.FirstSeq
	}
	s.reaches(n.LastSeq, d.ObservedAt)
	if n.Relayed == nil {
		return nil
	}
	return r.eachRelayed(d, *n.Relayed, func(of *stream, i interval) {
		loss := entry.Loss{
			Reason: n.Reason, Count: new(i.size()), FirstSeq: i.first, LastSeq: i.last,
			OutageStart: n.OutageStart, OutageEnd: n.OutageEnd, Note: "declared by the hub " + string(d.NodeID),
		}
		of.addNotice(noticeKey{fmt.Sprint(key.id, i), key.observed}, notice{Loss: loss})
	})
}

func (s *stream) addNotice(key noticeKey, n notice) {
	if s.notices == nil {
		s.notices = map[noticeKey]notice{}
	}
	s.notices[key] = n
}

// takeFiltered takes a hub's word on what it left out of its nodes' entries.
func (r *Reconciler) takeFiltered(d *documents.Document) error {
	var text struct {
		Relayed []entry.Relayed `json:"relayed"`
	}
	if err := json.Unmarshal(d.Raw(), &text); err != nil {
		return err
	}
	return r.eachRelayed(d, text.Relayed, func(of *stream, i interval) { of.hubFiltered = append(of.hubFiltered, i) })
}

// eachRelayed visits the ranges that a hub names of its nodes' streams.
func (r *Reconciler) eachRelayed(d *documents.Document, list []entry.Relayed, visit func(*stream, interval)) error {
	for _, relayed := range list {
		of := r.stream([]byte(relayed.SpoolID))
		of.nodeID = cmp.Or(of.nodeID, relayed.NodeID)
		for _, ends := range relayed.Ranges {
			if ends[0] == 0 || ends[1] < ends[0] || ends[1] > maxSeq {
				return errImpossible
			}
			of.reaches(ends[1], d.ObservedAt)
			visit(of, interval{ends[0], ends[1]})
		}
	}
	return nil
}

// run is what is known of one run of the forwarder. A sequence number that is not known is 0.
type run struct {
	start, stop, firstCheckpoint uint64
	lastBeat                     time.Time
}

func (s *stream) run(id []byte) *run {
	if s.runs[string(id)] == nil {
		if s.runs == nil {
			s.runs = map[string]*run{}
		}
		s.runs[string(id)] = &run{}
	}
	return s.runs[string(id)]
}

func (s *stream) takeRunEdge(d *documents.Document) error {
	var text struct {
		CopiedFrom string `json:"copied_from"`
	}
	if err := json.Unmarshal(d.Raw(), &text); err != nil {
		return err
	}
	if text.CopiedFrom != "" {
		s.copiedFrom, s.copiedAt = text.CopiedFrom, d.Seq
	}
	if run := s.run(runOf(d)); string(d.EventType) == entry.TypeStart {
		run.start = d.Seq
	} else {
		run.stop = d.Seq
	}
	return nil
}

// runOf gives a START or a STOP from before run_id a run to itself.
func runOf(d *documents.Document) []byte {
	if len(d.RunID) == 0 {
		return d.ID
	}
	return d.RunID
}

func (r *Reconciler) takeHeartbeat(s *stream, d *documents.Document) error {
	var text struct {
		LastSeq     uint64          `json:"last_seq"`
		Pending     uint64          `json:"pending"`
		Destination string          `json:"destination"`
		Account     *cursor.Account `json:"account"`
		MaxInFlight int             `json:"max_in_flight"`
		Sources     []health.Source `json:"sources"`
	}
	if err := json.Unmarshal(d.Raw(), &text); err != nil {
		return err
	}
	at := d.ObservedAt.UTC()
	if at.After(s.beatTime) {
		s.pending, s.beatTime = text.Pending, at
		s.maxInFlight = text.MaxInFlight
	}
	if at.After(s.sourcesTime) && r.options.isBeforeEnd(at) {
		s.sources, s.sourcesTime = text.Sources, at
	}
	if text.Pending == 0 && !at.Before(r.options.Since) {
		s.firstIdle, s.lastIdle = earliest(s.firstIdle, at), latest(s.lastIdle, at)
	}
	if next := min(text.LastSeq, maxSeq) + 1; text.Pending == 0 && text.LastSeq > 0 && !at.Before(r.options.Since) {
		s.afterIdle = min(cmp.Or(s.afterIdle, next), next)
	}
	run := s.run(d.RunID)
	run.lastBeat = latest(run.lastBeat, at)
	if text.Account == nil {
		s.reaches(min(text.LastSeq-min(text.LastSeq, text.Pending), maxSeq), at)
		return nil
	}
	for _, t := range text.Account.Tallies {
		span := interval{t.First, t.Last}
		if t.First == 0 || max(t.First, t.Last, t.CopiedAt, text.Account.Origin) > maxSeq || t.Filtered > span.size() {
			return errImpossible
		}
		of := r.stream([]byte(t.SpoolID))
		of.mention(d.NodeID, text.Destination)
		if t.CopiedFrom != "" {
			of.copiedFrom, of.copiedAt = t.CopiedFrom, t.CopiedAt
		}
		of.beginsAt(text.Account.Origin)
		of.originTime = earliest(of.originTime, text.Account.Since)
		of.reaches(t.Last, at)
		of.state(statement{of.number(pass{text.Destination, t.Pass}), span, t.Filtered, t.Relayed})
	}
	return nil
}

// mention notes that an account speaks of the stream, of which nothing else may have arrived.
func (s *stream) mention(nodeID []byte, destination string) {
	if s.destinations = addName(s.destinations, destination); s.nodeID == "" {
		s.nodeID = string(nodeID)
	}
}

// takeSeal takes a seal at its word: "verify" checks its signature.
func (r *Reconciler) takeSeal(s *stream, d *documents.Document) error {
	var text struct {
		Destination string  `json:"destination"`
		Origin      uint64  `json:"origin_seq"`
		First       uint64  `json:"first_seq"`
		Last        uint64  `json:"last_seq"`
		Tag         string  `json:"tag"`
		Filtered    *uint64 `json:"filtered"`
		Follows     *struct {
			SpoolID string `json:"spool_id"`
			First   uint64 `json:"first_seq"`
			Last    uint64 `json:"last_seq"`
		} `json:"follows"`
	}
	if err := json.Unmarshal(d.Raw(), &text); err != nil {
		return err
	}
	span, at := interval{text.First, text.Last}, d.ObservedAt.UTC()
	if text.First == 0 || max(text.Origin, text.First, text.Last) > maxSeq || *cmp.Or(text.Filtered, new(uint64)) > span.size() {
		return errImpossible
	}
	s.mention(d.NodeID, text.Destination)
	s.beginsAt(text.Origin)
	s.reaches(text.Last, at)
	if f := text.Follows; f != nil {
		before := r.stream([]byte(f.SpoolID))
		before.mention(d.NodeID, text.Destination)
		before.beginsAt(min(f.First, maxSeq))
		if before.reaches(min(f.Last, maxSeq), at); before != s && s.copiedFrom == "" {
			s.copiedFrom = f.SpoolID
		}
	}
	if text.Filtered == nil {
		return nil
	}
	// A notice's range ends in the loss, which the notice itself must explain.
	if reason, _, _ := strings.Cut(text.Tag, "-"); reason == string(entry.Evicted) || reason == string(entry.Corrupt) || reason == string(entry.Rejected) {
		span.last = span.first + *text.Filtered - 1
	}
	s.state(statement{0, span, *text.Filtered, 0})
	return nil
}
