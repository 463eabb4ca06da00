package proof

import (
	"cmp"
	"fmt"
	"maps"
	"math"
	"slices"
	"time"

	"github.com/auditfwd/auditfwd/internal/health"
	"github.com/auditfwd/auditfwd/spool/chain"
)

const (
	// commitDelay is how long an entry may take from being read to being committed, on a node that keeps up.
	commitDelay = instant(2 * time.Second)
	// margin allows for a slow disk, a slow link and clocks that differ.
	margin = instant(5 * time.Minute)
	never  = instant(math.MinInt64)
)

// signer is one first key. Its first checkpoint in the input is began, if there is one.
type signer struct {
	id     string
	nodes  []string
	isBare bool
	began  *epoch
}

func (s *signer) node() string { return append(s.nodes, s.id)[0] }

// epoch is what a checkpoint with a valid signature says. A time that it does not give is never.
type epoch struct {
	signer      *signer
	number      uint32
	first, last uint64
	// parts has the streams that hold its entries, and last its own.
	parts                                      []part
	chain, digest, previous                    string
	opened, earliest, latest, closed, interval instant
	// after is when the checkpoint before it was made. The period was signed off up to signedOff by then.
	after, signedOff instant
	nodeID           string
	sources          []health.Source

	isFirstVersion bool
	// isNeeded means that the period is not proved without it, and isLast that its node has no later one.
	isNeeded, isLast bool
}

type part struct {
	*stream
	last uint64
}

func (c *Checker) addEpoch(from *chain.Checkpoint, digest string) {
	e := &epoch{
		signer: c.signers[from.KeyID], number: from.Epoch, first: from.First, last: from.Last, chain: from.Chain, digest: digest, previous: from.Previous,
		opened: instantOf(from.Opened), earliest: instantOf(from.Earliest), latest: instantOf(from.Latest), closed: instantOf(from.Time),
		interval: instant(min(from.Interval, time.Hour.Seconds()) * 1e9), nodeID: from.NodeID, sources: from.Sources, isFirstVersion: from.Version == 1,
	}
	for _, p := range append(from.Earlier, chain.Part{SpoolID: from.SpoolID, Last: from.Last}) {
		s := c.stream(p.SpoolID)
		s.isShared = s.isShared || len(from.Earlier) > 0
		e.parts = append(e.parts, part{s, p.Last})
	}
	c.epochs[digest] = e
}

func (e *epoch) own() *stream { return e.parts[len(e.parts)-1].stream }

// begins is the earliest time that the epoch's own entries are known to have.
func (e *epoch) begins() instant {
	if e.earliest == never {
		return e.closed
	}
	return min(e.earliest, e.closed)
}

// settled is the earliest that an entry can have been read, if it was committed after the epoch.
func (e *epoch) settled() instant {
	switch longest := e.closed - e.interval; {
	case e.own().stops[e.last]:
		return e.closed
	case e.isFirstVersion:
		return longest - commitDelay
	default:
		return max(e.begins(), longest-margin) - commitDelay
	}
}

func (e *epoch) report(reason Reason, format string, args ...any) {
	e.own().report(Finding{reason, 0, e.first, e.last + 1, e.begins().time(), e.closed.time(), fmt.Sprintf(format, args...)})
}

// histories returns each node's epochs in order: by key, and then by number, whatever their spool ids.
func (c *Checker) histories() (histories map[string][]*epoch, unused []string) {
	epochs := slices.SortedFunc(maps.Values(c.epochs), func(a, b *epoch) int {
		return cmp.Or(cmp.Compare(a.number, b.number), cmp.Compare(a.closed, b.closed), cmp.Compare(a.first, b.first), cmp.Compare(a.digest, b.digest))
	})
	for _, e := range epochs {
		s := e.signer
		s.began = cmp.Or(s.began, e)
		// A bare key belongs to the first node that it is seen with.
		if s.nodes == nil && e.nodeID != "" {
			s.nodes = []string{e.nodeID}
		} else if s.nodes == nil && e.own().nodes != nil {
			s.nodes = []string{slices.Min(e.own().nodes)}
		}
	}
	slices.SortStableFunc(epochs, func(a, b *epoch) int {
		return cmp.Or(cmp.Compare(a.signer.began.closed, b.signer.began.closed), cmp.Compare(a.signer.id, b.signer.id))
	})
	histories = map[string][]*epoch{}
	for _, e := range epochs {
		histories[e.signer.node()] = append(histories[e.signer.node()], e)
	}
	for _, s := range c.signers {
		// A record that begins within the period may have lost all that the node's earlier key signed.
		history := histories[s.node()]
		if s.began == nil && (s.isBare || history != nil && c.since <= history[0].begins() && history[0].number == 0) {
			unused = append(unused, s.id)
		}
	}
	slices.Sort(unused)
	return histories, unused
}

// judgeHistory finds the run of epochs that the period needs, and reports whatever breaks that run.
func (c *Checker) judgeHistory(history []*epoch) {
	first, last := len(history), -1
	for i, e := range history {
		// An epoch answers for the time since the checkpoint before it, and so for any that are absent.
		from := never
		if i > 0 {
			from = min(history[i-1].closed, e.begins())
			if e.isFirstVersion || e.number != history[i-1].number+1 {
				from = max(from, never+commitDelay) - commitDelay
			}
		}
		if from < c.until && max(e.closed, e.latest) >= c.since {
			first, last = min(first, i), i
		}
		e.own().epochs = append(e.own().epochs, e)
	}
	history[len(history)-1].isLast = true
	settled := never
	var linked uint32 // the epochs before it are all there
	for i, e := range history {
		e.isNeeded = first <= i && i <= last
		if e.number == 0 || e.number == linked {
			linked = e.number + 1
		}
		e.after, e.signedOff = never, min(settled, c.until)
		if i == 0 {
			c.judgeBeginning(e)
		} else {
			e.after = history[i-1].closed
			judgeLink(history[i-1], e)
		}
		if e.isNeeded && e.closed >= c.until {
			settled = max(settled, e.settled())
		}
		e.own().Unanchored = e.own().Unanchored || e.isNeeded && linked <= e.number && e.number > 0
	}
}

// judgeBeginning checks a node's oldest checkpoint in the input.
func (c *Checker) judgeBeginning(e *epoch) {
	switch {
	case e.first <= uint64(e.number):
		e.report(Altered, "the checkpoint of epoch %d stands where that of epoch 0 belongs, so entries were signed again", e.number)
	case !e.isNeeded, e.opened != never && e.opened < c.since:
	case e.number > 0:
		e.own().AbsentEpochs = append(e.own().AbsentEpochs, Epochs{0, e.number - 1})
		e.report(BeginsLate, "the input begins with epoch %d; give the earlier ones too, or use --since %s", e.number, (e.closed + 1).time().Format(time.RFC3339Nano))
	case e.first > 1 && c.since != never && c.since < e.begins()-margin:
		e.report(BeforeSealing, "sealing began at %s, after the period did", e.begins().time().Format(time.RFC3339))
	}
}

// judgeLink checks that e follows the epoch before it. A later key that signs in the place of an earlier
// one shows here: the epochs between them must have had room.
func judgeLink(before, e *epoch) {
	isSameKey, follows := e.signer == before.signer, e.first == before.last+2
	skipped := uint64(e.number) - uint64(before.number) - 1
	isFork := e.number == before.number || skipped == 0 && e.previous != "" && e.previous != before.digest
	switch {
	case isSameKey && isFork:
		if !e.isNeeded && !before.isNeeded {
			return
		}
		if e.own() == before.own() && (!follows || e.number != before.number) {
			e.report(Altered, "epoch %d was signed twice", before.number)
		} else {
			e.report(Forked, "epoch %d was signed twice: the spool was restored, cloned or damaged, or its key was taken", before.number)
		}
	case isSameKey && e.first < before.last+2+skipped && (skipped > 0 || e.own() == before.own()):
		e.report(Altered, "the checkpoint of epoch %d stands where that of epoch %d belongs, so entries were cut out or signed again", e.number, before.number+1)
	case isSameKey && e.isFirstVersion && !before.isFirstVersion:
		e.report(Altered, "the checkpoint of epoch %d has an older version than the one before it, and so signs less", e.number)
	case !e.isNeeded:
	case isSameKey && skipped > 0:
		e.own().AbsentEpochs = append(e.own().AbsentEpochs, Epochs{before.number + 1, e.number - 1})
		e.report(NoCheckpoint, "the checkpoints of epochs %d to %d are absent, so nothing shows what they held", before.number+1, e.number-1)
	case !isSameKey && (!follows || e.number > 0 || e.own() != before.own()):
		e.report(Break, "a new key begins, and nothing shows that the old key's epochs ended at %s", before.closed.time().Format(time.RFC3339))
	case !follows:
		e.report(Break, "epoch %d does not begin where the one before it ended: sealing was off, or the spool was damaged", e.number)
	}
}

// judgeNode checks that the epoch and its documents are those of the key's node.
func (e *epoch) judgeNode() {
	s, owners := e.own(), e.signer.nodes
	for _, p := range e.parts {
		for _, node := range append(slices.Clip(p.nodes), e.nodeID) {
			if !slices.Contains(owners, node) && (node != "" || slices.Contains(p.nodes, "")) {
				e.report(OtherKey, "the key is that of %.64q, but the record names the node %.64q; if it was renamed, give the key under both names", append(owners, "")[0], node)
				return
			}
		}
	}
	s.limit(e.isFirstVersion, "Checkpoints of version 1 do not sign the node's id or the checkpoint before, and none was made while the node was idle.")
	s.limit(e.signer.isBare, `The key names no node, so the holder of another key that was given could pass a record off as this node's. "spool key" now prints the name.`)
}
