package soak

import (
	"bytes"
	"context"
	"crypto/sha256"
	"encoding/json"
	"errors"
	"fmt"
	"math"
	"os"
	"slices"
	"strconv"
	"sync"
	"time"

	"github.com/auditfwd/auditfwd"
	"github.com/auditfwd/auditfwd/integration/internal/oracle"
)

type behaviour string

const (
	working behaviour = "working"
	// slow answers each batch well within report_interval, and so is never down.
	slow    behaviour = "slow"
	failing behaviour = "failing"
	hanging behaviour = "hanging"
	// silent takes each batch, and answers with an error.
	silent behaviour = "silent"
)

// modelled is a destination.
type modelled struct {
	name string

	mu        sync.Mutex
	behaviour behaviour
	received  []oracle.Entry
	// times has the timestamp of each entry received, and lines the first of them in the full schema.
	times []time.Time
	lines [][]byte
	// abandoned are the lines from runs that a restore has undone, which a real receiver keeps.
	abandoned [][]byte
	// disowned is set once a restore has gone back to before it was configured.
	disowned bool
	// skipped is how many events were gone when it was first configured, or -1 before that.
	skipped int
	// mayLose is set once it has been anything but configured and answering.
	mayLose bool
}

func (d *modelled) ReportAudit(ctx context.Context, _ string, batch auditfwd.AuditBatch) error {
	d.mu.Lock()
	b := d.behaviour
	d.mu.Unlock()
	if b == slow {
		select {
		case <-ctx.Done():
			return ctx.Err()
		case <-time.After(2 * time.Second):
		}
	}
	d.mu.Lock()
	if b == working || b == slow || b == silent {
		for _, e := range batch {
			object, _ := strconv.Unquote(string(e.Object))
			d.received = append(d.received, oracle.Entry{Source: e.Source, EventType: e.EventType, Object: object, Raw: e.Raw, Subject: slices.Clone(e.Subject)})
			d.times = append(d.times, e.Timestamp)
		}
	}
	d.mu.Unlock()
	switch b {
	case working, slow:
		return nil
	case hanging:
		<-ctx.Done()
	}
	return errors.New(string(b))
}

func (d *modelled) behave(b behaviour) {
	d.mu.Lock()
	defer d.mu.Unlock()
	d.behaviour, d.mayLose = b, d.mayLose || b != working && b != slow
}

// witness is a file destination that always works. It shows the ids that the others are not told.
type witness struct {
	path string
	read int
	// timeline is what the spool has committed. Restoring a backup cuts it back, but not rawOf.
	timeline []oracle.Entry
	rawOf    map[string]string
}

// catchUp reads what has arrived, and returns an error if one id has named two entries.
func (w *witness) catchUp() error {
	text, _ := os.ReadFile(w.path)
	entries, err := oracle.Parse(text[w.read:])
	w.read = len(text)
	for _, e := range entries {
		if before, seen := w.rawOf[e.ID]; seen && before != e.Raw {
			return fmt.Errorf("%s named %.100q, and then %.100q", e.ID, before, e.Raw)
		}
		if e.EventType == "LOST_AUDIT" {
			return fmt.Errorf("a destination that always works was told %s", e.Raw)
		}
		w.rawOf[e.ID], w.timeline = e.Raw, append(w.timeline, e)
	}
	return err
}

// eventsThrough is the number of the last event with a sequence number up to seq.
func (w *witness) eventsThrough(seq uint64) (number int) {
	for _, e := range w.timeline {
		if uint64(e.Seq) <= seq {
			number = max(number, e.Number())
		}
	}
	return number
}

func (w *witness) events() int { return w.eventsThrough(math.MaxUint64) }

// identify returns the entries with each event's id and sequence number.
func (w *witness) identify(entries []oracle.Entry) []oracle.Entry {
	byNumber := map[int]oracle.Entry{}
	for _, e := range oracle.Events(w.timeline) {
		byNumber[e.Number()] = e
	}
	entries = slices.Clone(entries)
	for i := range entries {
		if e := &entries[i]; !e.Own() {
			e.ID, e.Seq = byNumber[e.Number()].ID, byNumber[e.Number()].Seq
		}
	}
	return entries
}

// line returns an entry as a destination of the full schema would have had it, less what no check reads.
func (w *witness) line(e oracle.Entry, at time.Time) ([]byte, error) {
	var text struct {
		oracle.Loss
		Account struct {
			Tallies []struct {
				SpoolID string `json:"spool_id"`
			}
		}
	}
	if !e.Own() {
		e.Raw = ""
	} else if err := json.Unmarshal([]byte(e.Raw), &text); err != nil {
		return nil, err
	}
	i := slices.IndexFunc(w.timeline, func(seen oracle.Entry) bool {
		if e.EventType == "LOST_AUDIT" {
			return seen.Seq == text.FirstSeq
		}
		return seen.Object == e.Object && seen.EventType == e.EventType && (!e.Own() || bytes.Equal(seen.Subject, e.Subject))
	})
	fields := map[string]any{"timestamp": at, "observed_at": at, "node_id": "node", "source": e.Source, "event_type": e.EventType, "object": e.Object, "raw": e.Raw}
	switch tallies := text.Account.Tallies; {
	case e.EventType == "HEARTBEAT" && len(tallies) > 0:
		fields["id"] = tallies[len(tallies)-1].SpoolID + ":heartbeat"
	case i < 0:
		return nil, fmt.Errorf("the witness knows nothing of %+v", e)
	case e.EventType == "LOST_AUDIT":
		fields["id"] = fmt.Sprintf("%.16s:%s-%d-%d-%x", w.timeline[i].ID, text.Reason, text.FirstSeq, text.LastSeq, sha256.Sum256([]byte(e.Raw)))
	default:
		fields["id"], fields["seq"] = w.timeline[i].ID, w.timeline[i].Seq
	}
	line, err := json.Marshal(fields)
	return append(line, '\n'), err
}
