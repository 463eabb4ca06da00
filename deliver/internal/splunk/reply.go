package splunk

import (
	"context"
	"errors"
	"fmt"
	"maps"
	"net/http"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/google/uuid"

	"github.com/auditfwd/auditfwd/deliver/internal/transport"
	"github.com/auditfwd/auditfwd/deliver/internal/wire"
)

// The collector's codes that we tell apart.
const (
	codeNone           = -1 // the body has no code, or is not the collector's
	codeSuccess        = 0
	codeNoData         = 5
	codeMalformed      = 6
	codeBadIndex       = 7
	codeBusy           = 9
	codeNoChannel      = 10
	codeUnknownChannel = 11
	codeNoEvent        = 12
	codeBlankEvent     = 13
	codeAckDisabled    = 14
	codeBadFields      = 15
	codeTokenInQuery   = 16
	codeInvalidToken   = 21
	codeDisabledToken  = 22
	// These two accept the events, and warn that a queue is filling.
	codeQueueFilling = 24
	codeAcksFilling  = 25
)

var remedies = map[int]string{
	codeBadIndex:      "create the index and allow it for the token, or correct index",
	codeNoChannel:     "the token has indexer acknowledgement enabled: set ack = true",
	codeAckDisabled:   "enable indexer acknowledgement for the token, or remove ack",
	codeTokenInQuery:  "take the token out of the URL",
	codeInvalidToken:  transport.TokenFileRemedy,
	codeDisabledToken: transport.TokenFileRemedy,
}

var errAckDisabled = errors.New("the collector does not acknowledge (" + remedies[codeAckDisabled] + ")")

type reply struct {
	Code  int     `json:"code"`
	AckID *uint64 `json:"ackId"`
	// Stopped is the number of the first event that was not taken.
	Stopped *int            `json:"invalid-event-number"`
	Acks    map[string]bool `json:"acks"`
}

func parseReply(answer *transport.Answer) reply {
	r := reply{Code: codeNone}
	if !answer.JSON(&r) {
		return reply{Code: codeNone}
	}
	return r
}

// accepts reports whether r is what a collector says when it has taken every event.
func (r reply) accepts() bool {
	taken := r.Code == codeSuccess || r.Code == codeQueueFilling || r.Code == codeAcksFilling || r.Code == codeNone && r.AckID != nil
	return taken && r.Stopped == nil
}

// indexed returns how many of the events sent, from the first, a refusal shows to be taken.
func (r reply) indexed(sent int) int {
	if r.Stopped == nil {
		return 0
	}
	count := *r.Stopped
	if r.Code == codeBusy {
		// Some reports have this number count from 0, and others from 1. The lower reading may
		// repeat an event, where the higher may skip one.
		count--
	}
	if count < 0 || count >= sent {
		return 0
	}
	return count
}

// refusal classifies an answer other than 2xx to a batch of so many events.
func (s *sender) refusal(ctx context.Context, channel string, answer *transport.Answer, r reply, sent int) error {
	err := answer.Err()
	failure, certain := errors.AsType[*wire.Failure](err)
	if !certain {
		return err
	}
	switch r.Code {
	case codeMalformed, codeNoEvent, codeBlankEvent, codeBusy:
		count := r.indexed(sent)
		if count > 0 && (!s.cfg.Ack || r.AckID != nil && s.awaitAck(ctx, channel, *r.AckID, answer.Header) == nil) {
			failure.Accepted = count
		}
	case codeNone, codeBadFields:
		// Some collectors give a number with codeBadFields, yet take none of the batch.
	default:
		if failure.Verdict == wire.Refused {
			failure.Verdict = wire.Unavailable // a fault of the configuration, not of an entry
		}
		if remedy := remedies[r.Code]; remedy != "" {
			failure.Err = fmt.Errorf("%w (%s)", failure.Err, remedy)
		}
	}
	return failure
}

const firstPoll, slowestPoll = 20 * time.Millisecond, 2 * time.Second

// awaitAck polls until the events are indexed. Every indexer counts its own ids from 0, so the polls
// carry the cookies with which a load balancer marked the answer. Batches carry none, and so are
// not tied to an indexer that loses them.
func (s *sender) awaitAck(ctx context.Context, channel string, id uint64, header http.Header) error {
	ctx, cancel := context.WithTimeout(ctx, s.cfg.Timeout) // the polls keep the attempt from falling silent
	defer cancel()
	cookies := map[string]string{}
	cause := "the indexer may be slow or have lost it"
	for pause := firstPoll; ; pause = min(2*pause, slowestPoll) {
		for _, cookie := range (&http.Response{Header: header}).Cookies() {
			cookies[cookie.Name] = (&http.Cookie{Name: cookie.Name, Value: cookie.Value, Quoted: cookie.Quoted}).String()
		}
		answer, err := s.poll(ctx, channel, id, strings.Join(slices.Sorted(maps.Values(cookies)), "; "))
		if err == nil {
			header, err = answer.Header, answer.Err()
		}
		if err == nil {
			acks := parseReply(answer).Acks
			if acks[strconv.FormatUint(id, 10)] {
				return nil
			} else if acks == nil {
				err = answer.Unrecognised(collector)
			}
		}
		if err != nil && ctx.Err() == nil {
			cause = err.Error() // as text: a poll's verdict is not the batch's
		}
		select {
		case <-ctx.Done():
			return fmt.Errorf("timeout: the batch was taken but not acknowledged: %s: %w", cause, ctx.Err())
		case <-time.After(pause):
		}
	}
}

func (s *sender) poll(ctx context.Context, channel string, id uint64, cookies string) (*transport.Answer, error) {
	request, err := s.request("ack", channel, fmt.Appendf(nil, `{"acks":[%d]}`, id))
	if err != nil {
		return nil, err
	}
	if cookies != "" {
		request.Header.Set("Cookie", cookies)
	}
	return s.endpoint.Do(ctx, request)
}

// probeAck finds out whether the token has acknowledgement, on a channel that has sent nothing.
func (s *sender) probeAck(ctx context.Context) error {
	answer, err := s.poll(ctx, uuid.NewString(), 0, "")
	if err != nil {
		return err
	}
	switch r := parseReply(answer); {
	case answer.OK() && r.Acks != nil, r.Code == codeUnknownChannel:
		return nil
	case answer.OK() && r.Code == codeNone:
		return answer.Unrecognised(collector)
	case answer.OK(), answer.Status == http.StatusBadRequest, answer.Status == http.StatusNotFound:
		return errAckDisabled
	}
	return answer.Err()
}
