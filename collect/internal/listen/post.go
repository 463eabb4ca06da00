package listen

import (
	"context"
	"errors"
	"fmt"
	"io"
	"net/http"
	"time"

	"github.com/auditfwd/auditfwd/collect/internal/feed"
	"github.com/auditfwd/auditfwd/collect/internal/listen/split"
	"github.com/auditfwd/auditfwd/config"
	"github.com/auditfwd/auditfwd/spool/entry"
)

// Post is one reading of a request, on its way to the spool.
type Post struct {
	Body     *split.Reader
	Sender   Sender
	Hostname string
	Now      time.Time
	// Filtered is the number of events left out on purpose. They count once the post is accepted.
	Filtered int

	ticket *ticket
	body   *body
	// writer is nil once a trial has turned out too large for one commit, and only counts.
	writer           feed.Writer
	trial            bool
	entries, invalid int
}

// store checks all that it can hold of a post before it commits any of it, so that a post that is
// refused leaves nothing. Most posts are one commit, and their trial is their only reading.
func (h *handler) store(r *http.Request) error {
	t := &ticket{handler: h, turnEnds: time.Now().Add(h.limits.turn)}
	defer t.release()
	// A post that says how large it is waits for its turn before it takes any memory.
	if err := t.weigh(config.Size(r.ContentLength)); err != nil {
		return err
	}
	body, err := newBody(r, t)
	if err != nil {
		return err
	}
	start, err := hold(body, h.limits.held)
	if err != nil {
		return err
	}
	blank := Post{Sender: senderOf(r), Hostname: h.env.Self.Hostname, Now: time.Now(), ticket: t, body: body}

	p := blank
	if p.trial = true; start.whole {
		p.writer = h.env.NewWriter()
	}
	if err := p.read(start.reader()); err != nil && !errors.Is(err, errNotHeld) {
		return err
	}
	if p.writer == nil {
		p = blank
		p.writer = h.env.NewWriter()
		if err := p.read(start.rejoin(body)); err != nil {
			return err
		}
	}
	if err := t.commit(p.writer); err != nil {
		return err
	}
	if p.Filtered > 0 {
		h.env.Filtered(p.Filtered)
	}
	return nil
}

func (p *Post) read(text io.Reader) error {
	p.Body = split.NewReader(text, int(p.ticket.config.MaxEntrySize))
	defer func() { p.Body = nil }() // its buffer need not wait for the commit
	return p.ticket.decode(p)
}

// Add copies e into the post's next commit. It reports whether the post may have more entries, since
// one item can hold millions.
func (p *Post) Add(e *entry.Entry) bool {
	if p.entries++; e.EventType == entry.TypeUnparsed {
		p.invalid++
	}
	if p.ticket.limits.checkItems(p.entries, p.invalid) != nil {
		return false
	}
	p.write(e)
	return true
}

func (p *Post) write(e *entry.Entry) {
	if p.trial && p.writer != nil && p.writer.Full() {
		p.writer = nil
	}
	if p.writer != nil {
		e.Input.Peer = p.Sender.Address
		p.writer.Add(e)
	}
}

// Understood is how many of the items so far were events.
func (p *Post) Understood() int { return p.entries - p.invalid + p.Filtered }

// Each returns the function that Body should call for each item. It passes the item to add, and
// sees to what follows: the notice for an item that was cut, and the limits.
func (p *Post) Each(add func(split.Item)) func(split.Item) error {
	t := p.ticket
	return func(item split.Item) error {
		before := p.entries
		if add(item); item.Omitted > 0 && p.entries > before {
			p.write(new(t.env.Self.Lost(entry.Loss{
				Reason: entry.Truncated, Count: new(uint64(1)), OutageStart: p.Now, OutageEnd: p.Now,
				Note: fmt.Sprintf("%s: max_entry_size cut the last %d bytes from an entry", t.config.Name, item.Omitted),
			}, p.Now)))
		}
		if err := t.limits.checkItems(p.entries+p.Filtered, p.invalid); err != nil {
			return err
		}
		// A refusal after this makes the sender repeat what is stored, but one commit for any post
		// would bound neither memory nor the spool.
		if !p.trial && p.writer.Full() {
			return t.commit(p.writer)
		}
		return t.weigh(p.body.expanded + config.Size(p.entries)*entryWeight)
	}
}

// recordFlood leaves one entry to say that a sender was refused for flooding, and why.
func (h *handler) recordFlood(sender Sender, refused *refusal) {
	source := "app"
	if h.config.Type == config.K8sWebhook {
		source = entry.SourceK8s
	}
	e := entry.Unparsed(source, h.env.Self.Hostname, nil, time.Now())
	e.Input.Peer = sender.Address
	e.Detail = entry.AppendString([]byte(`{"error":`), "the post was refused: "+refused.cause)
	e.Detail = append(entry.AppendString(append(e.Detail, `,"sender":`...), sender.Address), '}')
	writer := h.env.NewWriter()
	writer.Add(&e)
	// The refusal is in the log either way, and its answer should not wait long for a full spool.
	ctx, cancel := context.WithTimeout(h.env.Grace, h.limits.patience/10)
	defer cancel()
	_ = writer.Commit(ctx, nil)
}
