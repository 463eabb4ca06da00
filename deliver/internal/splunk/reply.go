package splunk

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"maps"
	"net/http"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/auditfwd/auditfwd/deliver/internal/transport"
	"github.com/auditfwd/auditfwd/deliver/internal/wire"
)

// The collector's codes that we tell apart.
const (
	codeNone           = 0 // success, or a body that is not the collector's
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
	// Stopped is the index of the first event that was not taken.
	Stopped int             `json:"invalid-event-number"`
	Acks    map[string]bool `json:"acks"`
}

func parseReply(body []byte) reply {
	var r reply
	if json.Unmarshal(body, &r) != nil {
		return reply{} // the status decides alone
	}
	return r
}

// refusal classifies an answer other than 2xx to a batch of so many events.
func (s *sender) refusal(ctx context.Context, token string, answer *transport.Answer, r reply, sent int) error {
	err := answer.Err()
	failure, certain := errors.AsType[*wire.Failure](err)
	if !certain {
		return err
	}
	switch r.Code {
	case codeMalformed, codeNoEvent, codeBlankEvent, codeBusy:
		if r.Stopped <= 0 || r.Stopped >= sent {
			break
		}
		if !s.cfg.Ack || r.AckID != nil && s.awaitAck(ctx, token, *r.AckID, answer.Header) == nil {
			failure.Accepted = r.Stopped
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
func (s *sender) awaitAck(ctx context.Context, token string, id uint64, header http.Header) error {
	cookies := map[string]string{}
	cause := "the indexer may be slow or have lost it"
	for pause := firstPoll; ; pause = min(2*pause, slowestPoll) {
		for _, cookie := range (&http.Response{Header: header}).Cookies() {
			cookies[cookie.Name] = (&http.Cookie{Name: cookie.Name, Value: cookie.Value, Quoted: cookie.Quoted}).String()
		}
		request := s.ackRequest(token, id)
		if len(cookies) > 0 {
			request.Header.Set("Cookie", strings.Join(slices.Sorted(maps.Values(cookies)), "; "))
		}
		answer, err := s.client.Do(ctx, request)
		if err == nil {
			header, err = answer.Header, answer.Err()
		}
		if err == nil && parseReply(answer.Body).Acks[strconv.FormatUint(id, 10)] {
			return nil
		}
		if err != nil && ctx.Err() == nil {
			cause = err.Error() // as text: a poll's verdict is not the batch's
		}
		select {
		case <-ctx.Done():
			return fmt.Errorf("timeout: the batch was taken but not acknowledged: %s", cause)
		case <-time.After(pause):
		}
	}
}

func (s *sender) ackRequest(token string, id uint64) *transport.Request {
	return s.request(s.ackURL, token, fmt.Appendf(nil, `{"acks":[%d]}`, id))
}

// probeAck finds out whether the token has acknowledgement, on a channel that has sent nothing.
func (s *sender) probeAck(ctx context.Context, token string) error {
	answer, err := s.client.Do(ctx, s.ackRequest(token, 0))
	if err != nil {
		return err
	}
	switch r := parseReply(answer.Body); {
	case r.Acks != nil, r.Code == codeUnknownChannel:
		return nil
	case answer.OK(), answer.Status == http.StatusBadRequest, answer.Status == http.StatusNotFound:
		return errAckDisabled
	}
	return answer.Err()
}
