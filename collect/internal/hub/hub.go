// Package hub is the relay source: it takes other forwarders' entries as they are.
//
// Each request has a goroutine that reads its frames as they arrive. One further goroutine, the
// committer, decodes them in turn and commits many together. It alone touches the nodes' records.
// A node may have ten requests in progress, and nodes take turns, a few MiB at a time.
package hub

import (
	"context"
	"errors"
	"fmt"
	"io"
	"net/http"
	"slices"
	"strconv"
	"sync"

	"github.com/auditfwd/auditfwd/collect/internal/feed"
	"github.com/auditfwd/auditfwd/collect/internal/listen"
	"github.com/auditfwd/auditfwd/config"
	"github.com/auditfwd/auditfwd/internal/fleet"
	"github.com/auditfwd/auditfwd/internal/mapping"
	"github.com/auditfwd/auditfwd/internal/relay"
)

// maxRequests is how many one sender may have in progress: its window, an urgent one, and one that was cut.
const maxRequests = 10

var errCrowding = listen.Refuse(http.StatusServiceUnavailable, "this node has too many requests in progress")

type source struct {
	config config.Source
	tokens *tokensFile // nil if there is none
	// frames go to the committer, in the order of their arrival.
	frames chan *job

	mu     sync.Mutex
	active map[string]*requests // by sender
}

// requests are those that one sender has in progress.
type requests struct {
	count int
	// turn lets one frame at a time wait for the committer, so that senders take turns however many requests each has.
	turn chan struct{}
}

// New returns the source that c describes.
func New(c config.Source) (feed.Source, error) {
	s := &source{config: c, frames: make(chan *job), active: map[string]*requests{}}
	if c.TokensFile != "" {
		s.tokens = &tokensFile{path: c.TokensFile}
	}
	return s, nil
}

// Run serves until ctx ends, and lets the requests in progress finish.
func (s *source) Run(ctx context.Context, env *feed.Env) error {
	listener := listen.NewProtocol(s.config, s)
	if env.Once {
		return listener.Run(ctx, env)
	}
	if tokens, err := s.tokens.get(); tokens == nil && err != nil {
		return err
	}
	c, err := newCommitter(s, env)
	if err != nil {
		return err
	}
	var committing sync.WaitGroup
	served := make(chan struct{})
	committing.Go(func() { c.run(served) })
	defer committing.Wait()
	defer close(served)
	// A node loses nothing by waiting, so it never makes a slow destination pay.
	patient := *env
	patient.SetUrgent = func(bool) {}
	return listener.Run(ctx, &patient)
}

// Serve implements listen.Protocol.
func (s *source) Serve(w http.ResponseWriter, stream *listen.Stream) error {
	body := relay.NewReader(stream.Body, relay.FrameSize+2*int(s.config.MaxEntrySize))
	header, err := body.Header()
	if err != nil {
		return refusalFor(err)
	}
	from := sender{Header: header, names: stream.Names, isRelay: s.isRelay(stream.Names)}
	if err := from.mayDeliverFor(header.NodeID); err != nil {
		return err
	}
	own := s.enter(from.name())
	if own == nil {
		return errCrowding
	}
	defer s.leave(from.name())

	last, accepted, err := s.take(body, stream, &from, own)
	if err != nil && accepted > 0 {
		w.Header().Set(relay.AcceptedHeader, strconv.Itoa(accepted))
	}
	status := http.StatusNoContent
	switch {
	case errors.Is(err, relay.ErrHistory):
		status = http.StatusPreconditionFailed
	case errors.Is(err, errNewMapping):
		status = http.StatusConflict
		w.Header().Set(relay.MappingHeader, strconv.FormatInt(mapping.Number(mapping.Latest), 10))
	case err != nil:
		return refusalFor(err)
	default:
		w.Header().Set(relay.AckHeader, last.String())
	}
	// The sender mends those two itself, on this connection, so it must get to read the response.
	_, _ = io.Copy(io.Discard, stream.Body)
	w.Header()["Date"] = nil
	w.WriteHeader(status)
	return nil
}

// take commits a request's frames. It returns the last one's digest, and how many entries are on disk.
func (s *source) take(body *relay.Reader, stream *listen.Stream, from *sender, own *requests) (last relay.Digest, accepted int, err error) {
	for {
		frame, err := body.Next(stream.Admit)
		if frame == nil {
			return last, accepted, err
		}
		j := &job{from: from, frame: frame, first: uint64(accepted), done: make(chan error, 1)}
		if err := s.submit(j, own); err != nil {
			return last, accepted + j.committed, err
		}
		last, accepted = frame.Digest, accepted+frame.Count
	}
}

// submit returns once the frame is committed or refused.
func (s *source) submit(j *job, own *requests) error {
	own.turn <- struct{}{}
	defer func() { <-own.turn }()
	s.frames <- j
	return <-j.done
}

func (s *source) isRelay(names []string) bool {
	return slices.ContainsFunc(names, func(name string) bool { return slices.Contains(s.config.Relays, name) })
}

// enter counts a sender's request. It returns nil if that would make too many.
func (s *source) enter(sender string) *requests {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.active[sender] == nil {
		s.active[sender] = &requests{turn: make(chan struct{}, 1)}
	}
	own := s.active[sender]
	if own.count == maxRequests {
		return nil
	}
	own.count++
	return own
}

func (s *source) leave(sender string) {
	s.mu.Lock()
	defer s.mu.Unlock()
	own := s.active[sender]
	own.count--
	if own.count == 0 {
		delete(s.active, sender)
	}
}

// refusalFor gives an error of the format its status. Any other error without one is a 400.
func refusalFor(err error) error {
	switch {
	case errors.Is(err, relay.ErrVersion):
		return listen.Refuse(http.StatusUnsupportedMediaType, err.Error())
	case errors.Is(err, relay.ErrTooLarge):
		return listen.Refuse(http.StatusRequestEntityTooLarge, fmt.Sprintf("%v; for larger entries, raise max_entry_size on the hub", err))
	case errors.Is(err, relay.ErrInvalid):
		return listen.Refuse(http.StatusUnprocessableEntity, err.Error())
	}
	return err
}

// Check tries the address, the TLS files and the tokens.
func (s *source) Check(ctx context.Context) []config.Finding {
	findings := listen.NewProtocol(s.config, s).Check(ctx)
	if s.tokens == nil {
		return findings
	}
	finding := config.Finding{Check: "tokens", Remedy: "write a line of NODE_ID TOKEN for each node in tokens_file, readable by the forwarder's user"}
	tokens, err := s.tokens.get()
	if err != nil {
		finding.Detail = err.Error()
		return append(findings, finding)
	}
	finding = config.Finding{Check: "tokens", OK: true, Detail: fmt.Sprintf("read from %s; nodes with a token: %d", s.config.TokensFile, len(tokens.Nodes))}
	if i := slices.IndexFunc(s.config.Relays, func(name string) bool { return !tokens.Nodes[name] }); i >= 0 {
		finding.Remedy = fmt.Sprintf("give the relay %q a token, or remove it from relays", s.config.Relays[i])
	} else if tokens.ShortLine > 0 {
		finding.Remedy = fmt.Sprintf("the token of line %d has under %d characters; put the node's id first, and make its token with \"openssl rand -hex 16\"",
			tokens.ShortLine, fleet.LeastTokenSize)
	}
	return append(findings, finding)
}
