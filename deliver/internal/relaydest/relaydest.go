// Package relaydest sends entries to a hub.
//
// On a long link its batches grow to max_batch_bytes, and are held compressed. Small batches compress against
// the history that one hub keeps, so they take more bytes for a node that moves between hubs.
package relaydest

import (
	"context"
	"errors"
	"fmt"
	"net/http"
	"strconv"

	"github.com/auditfwd/auditfwd/config"
	"github.com/auditfwd/auditfwd/deliver/internal/transport"
	"github.com/auditfwd/auditfwd/deliver/internal/wire"
	"github.com/auditfwd/auditfwd/internal/relay"
)

// server names a hub in errors.
const server = "an auditfwd hub"

type sender struct {
	env        wire.Env
	endpoint   *transport.Endpoint
	unanswered *unanswered
	history    history
	olderHub   olderHub
}

// New returns the sender for a destination of type relay.
func New(cfg config.Destination, env wire.Env) (wire.Sender, error) {
	return &sender{env: env, endpoint: transport.NewEndpoint(cfg, env), unanswered: loadUnanswered(env.Dir, cfg.Name)}, nil
}

// Schema is full, since a hub gets all that is known of an entry.
func (*sender) Schema() config.Schema { return config.SchemaFull }

// TakesFrames implements wire.Framed.
func (*sender) TakesFrames() {}

// Encode has nothing to add to the frames.
func (*sender) Encode(*wire.Batch) error { return nil }

func (s *sender) Send(ctx context.Context, b *wire.Batch) error {
	s.warnUnsaved(s.unanswered.confirm(b))
	if err := s.send(ctx, b); err != nil {
		s.warnUnsaved(s.unanswered.save())
		return err
	}
	s.unanswered.settle(b)
	return nil
}

// warnUnsaved lets delivery go on, since that is what frees a full disk.
func (s *sender) warnUnsaved(err error) {
	if err != nil {
		s.env.Logger.Warn("cannot record which entries the hub may have, so a restart could repeat some", "error", err)
	}
}

func (s *sender) send(ctx context.Context, b *wire.Batch) error {
	answer, err := s.postForHub(ctx, b)
	if err == nil && s.olderHub.learn(answer, s.env.Logger) {
		answer, err = s.postForHub(ctx, b)
	}
	if err != nil {
		return err
	}
	err = answer.Err()
	if failure, ok := errors.AsType[*wire.Failure](err); ok {
		if answer.Status == http.StatusBadRequest {
			failure.Verdict = wire.Unavailable // the body was damaged on its way, and no entry is to blame
		}
		if accepted, _ := strconv.Atoi(answer.Header.Get(relay.AcceptedHeader)); accepted > 0 && accepted < len(b.Seqs) {
			failure.Accepted = accepted
		}
	}
	return err
}

// postForHub sends the frames in the form that the hub is known to need.
func (s *sender) postForHub(ctx context.Context, b *wire.Batch) (*transport.Answer, error) {
	frames, err := s.olderHub.adapt(b.Frames, b.Best)
	if err != nil {
		return nil, err
	}
	header := relay.Header{NodeID: b.NodeID, SpoolID: b.SpoolID, Pending: b.Pending, Resends: s.unanswered.exchange(b, frames)}
	post := func(frames ...relay.Frame) (*transport.Answer, error) { return s.post(ctx, &header, frames) }
	if len(frames) == 1 && frames[0].Size <= relay.SmallSize && b.Best {
		return s.history.post(frames[0], post)
	}
	return post(frames...)
}

// post makes one request. A 2xx that is not the hub's acknowledgement is an error.
func (s *sender) post(ctx context.Context, header *relay.Header, frames []relay.Frame) (*transport.Answer, error) {
	request, last, err := s.request(header, frames)
	if err != nil {
		return nil, err
	}
	answer, err := s.endpoint.Do(ctx, request)
	if err == nil && answer.OK() && !acknowledges(answer, last) {
		return nil, answer.Unrecognised(server)
	}
	return answer, err
}

func (s *sender) request(header *relay.Header, frames []relay.Frame) (request *transport.Request, last relay.Digest, err error) {
	if request, err = s.endpoint.Request(http.MethodPost); err != nil {
		return nil, 0, err
	}
	body := header.Append(nil)
	for i := range frames {
		body, last = frames[i].Append(body), frames[i].Digest
	}
	request.Body = relay.AppendEnd(body)
	return request, last, nil
}

func acknowledges(answer *transport.Answer, last relay.Digest) bool {
	return answer.OK() && answer.Header.Get(relay.AckHeader) == last.String()
}

// Check sends a request with no frames, which a hub authorises and does not record.
func (s *sender) Check(ctx context.Context) []config.Finding {
	request, last, err := s.request(&relay.Header{NodeID: s.env.NodeID(), SpoolID: "0000000000000000"}, nil)
	if err != nil {
		return transport.Unready(err)
	}
	findings, answer := s.endpoint.Probe(ctx, request)
	switch {
	case answer == nil:
		return findings
	case acknowledges(answer, last):
		return append(findings, config.Finding{Check: "credentials", OK: true, Detail: fmt.Sprintf("the hub takes entries of node %q", s.env.NodeID())})
	}
	return append(findings, answer.Failed(server, fmt.Sprintf(
		"token_file must hold the token alone; put a line with %q and that token in the hub's tokens_file, or use a client certificate of that name", s.env.NodeID())))
}

func (s *sender) Close() error { return s.endpoint.Close() }
