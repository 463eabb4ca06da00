package hub

import (
	"context"
	"errors"
	"fmt"
	"net/http"
	"path/filepath"
	"slices"
	"time"

	"github.com/auditfwd/auditfwd/collect/internal/feed"
	"github.com/auditfwd/auditfwd/collect/internal/listen"
	"github.com/auditfwd/auditfwd/internal/fleet"
	"github.com/auditfwd/auditfwd/internal/mapping"
	"github.com/auditfwd/auditfwd/internal/relay"
	"github.com/auditfwd/auditfwd/spool/entry"
)

const (
	// patience is how long a commit waits for room in the spool. It is well below a node's timeout.
	patience = 5 * time.Second
	// maxGroup bounds how many frames share a commit, and so how long the first waits.
	maxGroup = 256
)

var (
	errNewMapping = errors.New("an entry's mapping is later than this hub's")
	errNoRoom     = listen.Refuse(http.StatusServiceUnavailable, `the hub's spool is full or cannot be written; see "auditfwd spool inspect" there`)
)

// job is one frame on its way to the spool.
type job struct {
	from  *sender
	frame *relay.Frame
	// first is the index of the frame's first entry in its request.
	first uint64
	// committed is how many of its entries are on disk, if it fails.
	committed int
	done      chan error
}

type committer struct {
	*source
	env     *feed.Env
	ledger  *fleet.Ledger
	writer  feed.Writer
	decoder relay.Decoder
	// group has the jobs whose entries are all in writer.
	group []*job
	// refused has the backlog of each sender for which the latest group had no room.
	refused map[string]uint64
	// takingSince is when the hub last became able to take entries. No node is blamed for silence before it.
	takingSince time.Time
	lastFrame   time.Time
	// fileFault is of the ledger's file, and problem is what the source's status shows.
	fileFault error
	problem   string
}

func newCommitter(s *source, env *feed.Env) (*committer, error) {
	tokensFile := s.config.TokensFile
	if absolute, err := filepath.Abs(tokensFile); err == nil && tokensFile != "" {
		tokensFile = absolute // "auditfwd fleet" reads it from another directory
	}
	ledger, err := fleet.Open(env.Dir, fleet.ParsePosition(env.Position()), s.config.SilentAfter, tokensFile)
	return &committer{source: s, env: env, ledger: ledger, writer: env.NewWriter(), refused: map[string]uint64{}, takingSince: time.Now()}, err
}

// run works until served is closed, after which no frame comes.
func (c *committer) run(served <-chan struct{}) {
	// The first position tells "auditfwd fleet" that this is a hub. A later commit does so too.
	_ = c.commit()
	ticker := time.NewTicker(time.Second)
	defer ticker.Stop()
	for {
		select {
		case <-served:
			return
		case <-ticker.C:
			c.watch(time.Now())
		case j := <-c.frames:
			c.commitGroup(j)
		}
	}
}

// commitGroup commits j together with the frames that are waiting.
func (c *committer) commitGroup(j *job) {
	var err error
	for j != nil {
		if err = c.add(j); err == nil {
			c.group = append(c.group, j)
		} else {
			c.answer(j, err)
		}
		if max(j.frame.Size, j.frame.PlainSize) > 2*relay.FrameSize {
			c.decoder = relay.Decoder{}
		}
		j = nil
		if len(c.group) < maxGroup && !c.writer.Full() && !errors.Is(err, errNoRoom) {
			j = c.waiting()
		}
	}
	if len(c.group) > 0 {
		err = c.commit()
	}
	// Those that came meanwhile would each wait as long, and their nodes would time out.
	for errors.Is(err, errNoRoom) {
		if j = c.waiting(); j == nil {
			break
		}
		c.answer(j, errNoRoom)
	}
	c.noteRefused()
	c.lastFrame = time.Now()
}

func (c *committer) answer(j *job, err error) {
	if errors.Is(err, errNoRoom) {
		c.refused[j.from.NodeID] = j.from.Pending + uint64(j.frame.Count-j.committed)
	}
	j.done <- err
}

func (c *committer) waiting() *job {
	select {
	case j := <-c.frames:
		return j
	default:
		return nil
	}
}

// commit makes the entries and the nodes' records durable together, and answers the group.
func (c *committer) commit() (err error) {
	ctx, cancel := context.WithTimeout(c.env.Grace, patience)
	defer cancel()
	if c.writer.Len() > 0 {
		c.ledger.SetSpoolFull(false)
	}
	position := c.ledger.Position()
	if c.writer.Commit(ctx, position) != nil {
		err, c.takingSince = errNoRoom, time.Now()
		c.ledger.Discard()
		c.ledger.SetSpoolFull(true)
	}
	for _, j := range c.group {
		c.answer(j, err)
	}
	clear(c.group)
	if c.group = c.group[:0]; err == nil {
		c.fileFault = c.ledger.Committed(position)
	}
	return err
}

// add puts a frame's entries into the writer, apart from those that the hub has. If the frame is
// refused, none of it is added. It commits if the writer fills up.
func (c *committer) add(j *job) error {
	id, digest := j.from.NodeID, j.frame.Digest
	before := c.ledger.Peek(id)
	decoded, err := c.decoder.Decode(j.frame, before.History)
	if err != nil {
		return err
	}
	if err := c.check(j.from, decoded.Entries); err != nil {
		return err
	}
	held := heldOf(&before, j)
	now := time.Now().UTC()
	c.noteRequest(j.from, now)
	isNew := false
	for i := range decoded.Entries {
		if held(i) {
			continue
		}
		if c.writer.Full() {
			n := c.ledger.Edit(id)
			n.Partial, n.PartialCount = digest, i
			if err := c.commit(); err != nil {
				return err
			}
			j.committed = i
		}
		e := &decoded.Entries[i]
		if e.Origin.SpoolID != j.from.SpoolID {
			e.Origin.Via += j.from.SpoolID
		}
		c.noteEntry(j.from, e, now)
		c.writer.Add(e)
		isNew = true
	}
	n := c.ledger.Edit(id)
	n.History, n.Bytes = decoded.History, n.Bytes+uint64(len(j.frame.Packed))
	// A frame of resends alone would only displace the digests that its sender names.
	if isNew {
		n.AddFrame(digest)
	}
	return nil
}

// heldOf returns a test for the entries of j that are resends of what the hub has committed from n.
func heldOf(n *fleet.Node, j *job) func(i int) bool {
	count := 0
	if n.HasFrame(j.frame.Digest) {
		count = j.frame.Count
	} else if n.Partial == j.frame.Digest {
		count = n.PartialCount
	}
	resends := slices.DeleteFunc(slices.Clone(j.from.Resends), func(r relay.Resend) bool { return !n.HasFrame(r.Of) })
	return func(i int) bool {
		at := j.first + uint64(i)
		return i < count || slices.ContainsFunc(resends, func(r relay.Resend) bool { return at >= r.First && at-r.First < r.Count })
	}
}

// check returns why the sender may not deliver these entries here.
func (c *committer) check(from *sender, entries []entry.Entry) error {
	node, here := c.env.Identity()
	for i := range entries {
		e := &entries[i]
		if err := relay.Check(e); err != nil {
			return err
		}
		if err := from.mayDeliver(&e.Origin); err != nil {
			return err
		}
		hubs := relay.Hubs(e.Origin.Via)
		switch {
		case from.SpoolID == here || e.Origin.SpoolID == here && e.Origin.NodeID == node || slices.Contains(hubs, here):
			return listen.Refuse(http.StatusLoopDetected, fmt.Sprintf(
				"the relays form a loop: entries of %q have been at this hub before; remove the destination that leads back to it", e.Origin.NodeID))
		case len(hubs) >= relay.MaxHops:
			return listen.Refuse(http.StatusLoopDetected, fmt.Sprintf("entries of %q have passed more than %d hubs; look for a loop", e.Origin.NodeID, relay.MaxHops))
		case e.Mapping > mapping.Latest && e.Derived == nil:
			return errNewMapping
		}
	}
	return nil
}
