package listen

import (
	"context"
	"fmt"
	"io"
	"net/http"
	"time"

	"github.com/auditfwd/auditfwd/collect/internal/feed"
	"github.com/auditfwd/auditfwd/collect/internal/listen/split"
	"github.com/auditfwd/auditfwd/config"
	"github.com/auditfwd/auditfwd/spool/entry"
)

// limits bound the memory of a listener. A post's weight is the bytes read of it, with entryWeight
// for each entry.
type limits struct {
	body  config.Size // after decompression
	posts int
	// tiers let fewer posts be in progress the heavier they are. A post takes its places in this
	// order and the last tier waits for none, so posts cannot block each other for good.
	tiers []tier
	// patience is how long a post waits for a place, or for room in the spool.
	patience time.Duration
}

type tier struct {
	above config.Size
	posts int
}

const entryWeight = 256

// An API server in batch mode starts at most 15 posts at once. In blocking mode it sends a small
// one for each request in flight, of which it allows 600.
var defaultLimits = limits{
	body:     256 << 20,
	posts:    1024,
	tiers:    []tier{{above: 128 << 10, posts: 64}, {above: 2 << 20, posts: 4}},
	patience: 3 * time.Second,
}

func (l *limits) tooLarge() error {
	return &refusal{http.StatusRequestEntityTooLarge, fmt.Sprintf("the body is above %s: send smaller batches", l.body)}
}

// Post is one request on its way to the spool.
type Post struct {
	Body     *split.Reader
	Sender   Sender
	Hostname string
	Now      time.Time
	// Filtered is the number of events left out on purpose. They count once the post is accepted.
	Filtered int

	handler      *handler
	writer       feed.Writer
	read, weight config.Size
	tiers        int // in which it has a place
}

func (h *handler) store(body io.Reader, sender Sender) error {
	p := &Post{Sender: sender, Hostname: h.env.Self.Hostname, Now: time.Now(), handler: h, writer: h.env.NewWriter()}
	defer func() {
		for _, places := range h.places[:p.tiers] {
			<-places
		}
	}()
	p.Body = split.NewReader(weighedReader{body, p}, int(h.config.MaxEntrySize))
	if err := h.decode(p); err != nil {
		return err
	}
	if err := p.commit(); err != nil {
		return err
	}
	if p.Filtered > 0 {
		h.env.Filtered(p.Filtered)
	}
	return nil
}

// Add copies e into the post's next commit.
func (p *Post) Add(e *entry.Entry) {
	p.writer.Add(e)
	p.weight += entryWeight
}

// Each returns the function that Body should call for each item. It passes the item to add, and
// sees to what follows: the notice for an item that was cut, and the limits.
func (p *Post) Each(add func(split.Item)) func(split.Item) error {
	return func(item split.Item) error {
		before := p.writer.Len()
		if add(item); item.Omitted > 0 && p.writer.Len() > before {
			p.Add(new(p.handler.env.Self.Lost(entry.Loss{
				Reason: entry.Truncated, Count: new(uint64(1)), OutageStart: p.Now, OutageEnd: p.Now,
				Note: fmt.Sprintf("%s: max_entry_size cut the last %d bytes from an entry", p.handler.config.Name, item.Omitted),
			}, p.Now)))
		}
		// A refusal after this makes the sender repeat what is stored, but one commit for any post
		// would bound neither memory nor the spool.
		if p.writer.Full() {
			return p.commit()
		}
		return p.takePlaces()
	}
}

func (p *Post) commit() error {
	if p.writer.Len() == 0 {
		return nil
	}
	// Not the request's context: that also ends when a sender closes its half and waits for the answer.
	ctx, cancel := context.WithTimeout(p.handler.env.Grace, p.handler.limits.patience)
	defer cancel()
	if p.writer.Commit(ctx, nil) != nil {
		return errNoRoom
	}
	return nil
}

func (p *Post) takePlaces() error {
	h := p.handler
	for ; p.tiers < len(h.places) && p.weight > h.limits.tiers[p.tiers].above; p.tiers++ {
		select {
		case h.places[p.tiers] <- struct{}{}:
		case <-time.After(h.limits.patience):
			return errBusy
		case <-h.env.Grace.Done():
			return errBusy
		}
	}
	return nil
}

// weighedReader holds a body back while its post has no place.
type weighedReader struct {
	body io.Reader
	post *Post
}

func (w weighedReader) Read(buf []byte) (int, error) {
	p := w.post
	if err := p.takePlaces(); err != nil {
		return 0, err
	}
	n, err := w.body.Read(buf)
	p.weight += config.Size(n)
	if p.read += config.Size(n); p.read > p.handler.limits.body {
		return 0, p.handler.limits.tooLarge()
	}
	return n, err
}
