package hub

import (
	"cmp"
	"encoding/json"
	"fmt"
	"time"

	"github.com/auditfwd/auditfwd/internal/fleet"
	"github.com/auditfwd/auditfwd/internal/health"
	"github.com/auditfwd/auditfwd/internal/relay"
	"github.com/auditfwd/auditfwd/spool/entry"
)

const (
	// maxAlarms keeps one commit's position small when a whole fleet falls silent.
	maxAlarms = 200
	// A record names at most maxFailing sources, in maxName characters each.
	maxFailing, maxName = 4, 100
	// restAfter is how long the decoder's buffers are kept with nothing to decode.
	restAfter = 15 * time.Second
)

// seen returns the record of a node of which something has arrived, and announces one that was silent.
func (c *committer) seen(id string, now time.Time) *fleet.Node {
	n := c.ledger.Edit(id)
	if n.Alarmed {
		n.Alarmed = false
		c.announce(entry.TypeNodeBack, n, now)
	}
	n.LastSeen = now
	return n
}

func (c *committer) noteRequest(from *sender, now time.Time) {
	n := c.seen(from.NodeID, now)
	n.Pending, n.Via = from.Pending, ""
	n.ByToken = c.tokens != nil && from.name() == from.NodeID
}

// noteRefused records that the senders for which there was no room are alive. That takes no room for an entry.
func (c *committer) noteRefused() {
	if len(c.refused) == 0 {
		return
	}
	for id, pending := range c.refused {
		n := c.ledger.Edit(id)
		n.LastSeen = time.Now().UTC()
		n.Pending = pending
	}
	clear(c.refused)
	_ = c.commit() // a full disk has no room even for this
}

func (c *committer) noteEntry(from *sender, e *entry.Entry, now time.Time) {
	n := c.seen(e.Origin.NodeID, now)
	if n.ID != from.NodeID {
		n.Via, n.ByToken = from.NodeID, false
	}
	if e.Origin.Ahead {
		return
	}
	if e.Origin.Seq != 0 {
		n.Received++
	}
	if e.Source != entry.SourceSelf {
		return
	}
	var said struct {
		Count   *uint64
		Pending uint64
		Sources []health.Source
	}
	_ = json.Unmarshal(e.Raw, &said) // the entry is kept either way, and says for itself what it says
	switch e.EventType {
	case entry.TypeLost:
		n.Lost += *cmp.Or(said.Count, new(uint64(1)))
	case entry.TypeHeartbeat:
		if n.Via != "" {
			n.Pending = said.Pending // a sender's own requests say it sooner
		}
		n.Failing = nil
		for _, source := range said.Sources {
			if source.State == health.Failed && len(n.Failing) < maxFailing {
				n.Failing = append(n.Failing, fmt.Sprintf("%.*s", maxName, source.Name))
			}
		}
	}
}

// announce adds NODE_SILENT or NODE_BACK.
func (c *committer) announce(eventType string, n *fleet.Node, now time.Time) {
	text := entry.AppendString([]byte(`{"node_id":`), n.ID)
	text = fmt.Appendf(text, `,"last_seen":%q,"silent_seconds":%.0f}`, n.LastSeen.Format(time.RFC3339Nano), now.Sub(n.LastSeen).Seconds())
	e := c.env.Self.Entry(eventType, text, now.UTC())
	e.Object = entry.AppendString(nil, n.ID)
	if eventType == entry.TypeNodeSilent {
		e.Result, e.Outcome = entry.ResultFailure, entry.Failure
	}
	c.writer.Add(&e)
}

// watch announces the nodes that have fallen silent, and shows the hub's own faults.
func (c *committer) watch(now time.Time) {
	tokens, fault := c.tokens.get()
	if now.Sub(c.takingSince) > c.config.SilentAfter {
		for n := range c.ledger.All() {
			if !n.Alarmed && n.IsSilent(now, c.config.SilentAfter) && !n.IsRetired(tokens.Nodes) && c.writer.Len() < maxAlarms && !c.writer.Full() {
				c.ledger.Edit(n.ID).Alarmed = true
				c.announce(entry.TypeNodeSilent, n, now)
			}
		}
		if c.writer.Len() > 0 {
			_ = c.commit() // a later tick tries again
		} else if err := c.ledger.Forget(now); err != nil {
			c.fileFault = err
		}
	}
	if c.ledger.IsFull() {
		fault = fmt.Errorf("the fleet has reached %d nodes, so further ones are not tracked; add a hub", fleet.MaxNodes)
	}
	c.show(cmp.Or(fault, c.fileFault))
	if now.Sub(c.lastFrame) > restAfter {
		c.decoder = relay.Decoder{}
	}
}

// show reports only changes, since the listener shows its own faults in the same place.
func (c *committer) show(fault error) {
	problem := ""
	if fault != nil {
		problem = fault.Error()
	}
	if problem != c.problem {
		c.problem = problem
		c.env.SetProblem(fault)
	}
}
