package listen

import (
	"fmt"
	"net/http"
	"time"

	"github.com/auditfwd/auditfwd/config"
)

// limits bound the memory of a listener, and what one post can do to the spool. A post's weight is
// the bytes read of it, with entryWeight for each entry.
type limits struct {
	body config.Size // after decompression
	// A compressed body may expand to freeExpansion, and expansion times its size besides.
	freeExpansion, expansion config.Size
	items, invalidItems      int
	// held is the memory for a body that is checked before any of it is stored.
	held config.Size

	// connections keeps senders from using up the file descriptors that the spool needs.
	connections int
	posts       int
	// tiers let fewer posts be in progress the heavier they are. A post takes its places in this
	// order and the last tier waits for none, so posts cannot block each other for good.
	tiers []tier
	// turn is how long a post waits for all its places, and patience how long for room in the spool.
	turn, patience time.Duration

	// header is how long a request's header may take, and idle how long a connection waits for the next.
	header, idle time.Duration
	// keepAlive is that of net.ListenConfig.
	keepAlive time.Duration
	// retryAfter is in seconds. Without it a forwarder shrinks its batches and waits longer, which spares its link.
	retryAfter string
}

type tier struct {
	above config.Size
	posts int
}

const entryWeight = 256

// An API server in batch mode starts at most 15 posts of 400 events at once, holds 10,000 events in
// all, and gives up on a post after 30 s. In blocking mode it sends a small post for each request in
// flight, of which it allows 600.
var defaultLimits = limits{
	body:          256 << 20,
	freeExpansion: 20 << 20,
	expansion:     200,
	items:         100_000,
	invalidItems:  1000,
	held:          8 << 20,
	connections:   2048,
	posts:         1024,
	tiers:         []tier{{above: 128 << 10, posts: 32}, {above: 2 << 20, posts: 4}, {above: 8 << 20, posts: 1}},
	turn:          15 * time.Second,
	patience:      3 * time.Second,
	header:        10 * time.Second,
	// This is above a Go client's 90 s, so the client closes first and no post meets a closing connection.
	idle: 2 * time.Minute,
	// With a Retry-After the API server retries at once without using up one of its five attempts.
	retryAfter: "1",
}

func (l *limits) tooLarge() error {
	return &refusal{status: http.StatusRequestEntityTooLarge, cause: fmt.Sprintf("the body is above %s: send smaller batches", l.body)}
}

func (l *limits) checkSize(sent, expanded config.Size) error {
	switch {
	case expanded > l.body:
		return l.tooLarge()
	case expanded > l.freeExpansion+l.expansion*sent:
		return flood(http.StatusRequestEntityTooLarge, "the body expands more than %d times: send smaller batches, or without gzip", int(l.expansion))
	}
	return nil
}

func (l *limits) checkItems(items, invalid int) error {
	switch {
	case invalid > l.invalidItems:
		return flood(http.StatusBadRequest, "more than %d items are invalid: post one alone, and read its UNPARSED entry", l.invalidItems)
	case items > l.items:
		return flood(http.StatusRequestEntityTooLarge, "there are more than %d items: send smaller batches", l.items)
	}
	return nil
}

func flood(status int, format string, limit int) error {
	return &refusal{status: status, cause: fmt.Sprintf(format, limit), flood: true}
}
