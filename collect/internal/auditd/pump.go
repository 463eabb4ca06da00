package auditd

import (
	"bytes"
	"encoding/json"
	"sync/atomic"
	"time"

	"github.com/auditfwd/auditfwd/collect/internal/auditrecord"
	"github.com/auditfwd/auditfwd/collect/internal/feed"
)

const (
	// expiryTick is how often open events are looked at while no record comes.
	expiryTick = 250 * time.Millisecond
	// keptBuffer is the most memory that stays with a queue after a burst.
	keptBuffer = 1 << 20
)

// pump moves a queue's lines into the spool.
type pump struct {
	env    *feed.Env
	queue  *queue
	events *auditrecord.Assembler
	writer feed.Writer
	// position is what to commit with the entries of all lines that were queued before a time.
	position func(covered time.Time) json.RawMessage
	// onlyEcho is set while the lines make no entry: they are the forwarder's own doing.
	onlyEcho atomic.Bool
}

// run goes on until the queue has ended and is empty, or stop is closed. Only a commit can fail it.
// It leaves the events that are open then, and the last commit, to its caller.
func (p *pump) run(stop <-chan struct{}) (ending, error) {
	var spare []byte
	for covered, stopped := time.Now(), false; ; {
		var tick <-chan time.Time
		if p.events.Lingering() {
			tick = time.After(pushedLinger)
		} else if p.events.Waiting() {
			tick = time.After(expiryTick)
		}
		select {
		case <-p.queue.wake:
		case <-tick:
		case <-stop:
			stopped = true
		}
		now := time.Now()
		load := p.queue.take(spare)
		// First, so that no commit moves the position past a loss that it does not hold.
		for _, loss := range load.losses {
			notice := p.env.Self.Lost(loss, now.UTC())
			p.writer.Add(&notice)
		}
		for line := range bytes.Lines(load.lines) {
			p.events.Add(bytes.TrimSuffix(line[:len(line)-1], []byte("\r")), p.writer)
			if p.writer.Full() {
				p.onlyEcho.Store(false)
				if err := p.commit(covered); err != nil {
					return ending{}, err
				}
			}
		}
		p.events.Expire(now, p.writer)
		if !load.endedAt.IsZero() || stopped {
			return load.ending, nil
		}
		covered = now
		p.onlyEcho.Store(p.writer.Len() == 0 && len(load.lines) > 0 && !p.events.Waiting())
		// A commit with no entries would be audited, and so cause the next.
		if p.writer.Len() > 0 {
			if err := p.commit(covered); err != nil {
				return ending{}, err
			}
		}
		if spare = load.lines; cap(spare) > keptBuffer {
			spare = nil
		}
	}
}

func (p *pump) commit(covered time.Time) error {
	return p.writer.Commit(p.env.Grace, p.position(covered))
}

func marshalPosition[T netlinkPosition | pluginPosition](position T) json.RawMessage {
	text, err := json.Marshal(position)
	if err != nil {
		panic("BUG: a position did not marshal: " + err.Error())
	}
	return text
}
