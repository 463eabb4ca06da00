package listen

import (
	"bytes"
	"compress/gzip"
	"errors"
	"fmt"
	"io"
	"net/http"
	"strings"

	"github.com/klauspost/compress/s2"

	"github.com/auditfwd/auditfwd/config"
)

const heldChunkSize = 128 << 10

// errNotHeld ends the reading of a body of which only the start is held.
var errNotHeld = errors.New("the rest of the body has not been read")

// body is a request's text as it arrives: decompressed, within the limits, and held back while its
// post has no place.
type body struct {
	text     io.Reader
	sent     countingReader
	expanded config.Size
	ticket   *ticket
}

type countingReader struct {
	io.Reader
	count config.Size
}

func (c *countingReader) Read(buf []byte) (int, error) {
	n, err := c.Reader.Read(buf)
	c.count += config.Size(n)
	return n, err
}

func newBody(r *http.Request, t *ticket) (_ *body, err error) {
	b := &body{sent: countingReader{Reader: r.Body}, ticket: t}
	switch strings.ToLower(r.Header.Get("Content-Encoding")) {
	case "", "identity":
		b.text = &b.sent
	case "gzip":
		if b.text, err = gzip.NewReader(&b.sent); err != nil {
			return nil, fmt.Errorf("the body is not the gzip that Content-Encoding says: %w", err)
		}
	default:
		return nil, errEncoding
	}
	return b, nil
}

func (b *body) Read(buf []byte) (int, error) {
	if err := b.ticket.weigh(b.expanded); err != nil {
		return 0, err
	}
	n, err := b.text.Read(buf)
	b.expanded += config.Size(n)
	if err := b.ticket.limits.checkSize(b.sent.count, b.expanded); err != nil {
		return 0, err
	}
	return n, err
}

// held is a body, or its start, kept so that it can be read twice. It is compressed, so the posts
// that cost their sender least for what they do to the spool are the surest to be held whole.
type held struct {
	packed [][]byte
	last   []byte // not compressed, since for most posts it is all there is
	whole  bool
}

// hold reads body until it ends or takes up limit.
func hold(body io.Reader, limit config.Size) (*held, error) {
	var (
		h       held
		chunk   bytes.Buffer
		scratch []byte
	)
	for size := config.Size(0); size < limit; size += config.Size(len(scratch)) {
		chunk.Reset()
		n, err := chunk.ReadFrom(io.LimitReader(body, heldChunkSize))
		if err != nil {
			return nil, fmt.Errorf("reading the body: %w", err)
		}
		if n < heldChunkSize {
			h.last, h.whole = chunk.Bytes(), true
			break
		}
		scratch = s2.Encode(scratch[:cap(scratch)], chunk.Bytes())
		h.packed = append(h.packed, bytes.Clone(scratch))
	}
	return &h, nil
}

// reader returns what is held, from its start. If that is not the whole body, errNotHeld follows it.
func (h *held) reader() io.Reader { return &heldReader{held: *h} }

// rejoin returns the whole body, given the rest of it. It is the last reading, and frees what it has read.
func (h *held) rejoin(rest io.Reader) io.Reader {
	start := &heldReader{held: *h}
	if *h = (held{}); start.whole {
		return start
	}
	start.whole = true
	return io.MultiReader(start, rest)
}

type heldReader struct {
	held
	chunk, unread []byte
}

func (r *heldReader) Read(buf []byte) (n int, err error) {
	switch {
	case len(r.unread) > 0:
	case len(r.packed) > 0:
		if r.chunk, err = s2.Decode(r.chunk, r.packed[0]); err != nil {
			return 0, err
		}
		r.unread, r.packed = r.chunk, r.packed[1:]
	case len(r.last) > 0:
		r.unread, r.last = r.last, nil
	case r.whole:
		return 0, io.EOF
	default:
		return 0, errNotHeld
	}
	n = copy(buf, r.unread)
	r.unread = r.unread[n:]
	return n, nil
}
