package listen

import (
	"io"
	"net/http"
	"time"

	"github.com/auditfwd/auditfwd/config"
)

// Protocol takes the place of token_file and a Decoder, for senders that are other forwarders. They are
// many and far away, keep what is not acknowledged, and pay for each byte.
type Protocol interface {
	// Authenticate returns the names that a request's credentials speak for.
	Authenticate(r *http.Request) (names []string, err error)
	// Serve reads the body, and writes the response unless it returns an error.
	Serve(w http.ResponseWriter, s *Stream) error
}

// Stream is an authenticated request of a Protocol.
type Stream struct {
	Names []string
	// Body may take any time, but fails after a minute in which nothing arrives.
	Body io.Reader

	ticket *ticket
}

// A post's weight here is that of the largest part that it holds.
var protocolLimits = limits{
	body:        2 << 30,
	connections: 16384,
	posts:       4096,
	tiers:       []tier{{above: 8 << 10, posts: 256}, {above: 256 << 10, posts: 32}, {above: 1 << 20, posts: 12}, {above: 5 << 20, posts: 2}},
	turn:        15 * time.Second,
	header:      time.Minute,
	idle:        15 * time.Minute,
	keepAlive:   -1,
}

// NewProtocol returns the source that c describes.
func NewProtocol(c config.Source, protocol Protocol) *Source {
	s := New(c, nil)
	s.protocol, s.limits = protocol, protocolLimits
	return s
}

// Refuse returns an error that is answered with the status and the cause.
func Refuse(status int, cause string) error { return &refusal{status: status, cause: cause} }

// Admit waits until the request may hold so many bytes.
func (s *Stream) Admit(size int) error {
	s.ticket.turnEnds = time.Now().Add(s.ticket.limits.turn)
	return s.ticket.weigh(config.Size(size))
}

func (h *handler) stream(w http.ResponseWriter, r *http.Request, names []string) error {
	t := &ticket{handler: h}
	defer t.release()
	return h.protocol.Serve(w, &Stream{Names: names, Body: &patientBody{r.Body, http.NewResponseController(w)}, ticket: t})
}

type patientBody struct {
	io.Reader
	connection *http.ResponseController
}

func (b *patientBody) Read(buf []byte) (int, error) {
	// A connection that cannot take a deadline is closed, and the read says so.
	_ = b.connection.SetReadDeadline(time.Now().Add(readTimeout))
	_ = b.connection.SetWriteDeadline(time.Now().Add(2 * readTimeout))
	return b.Reader.Read(buf)
}
