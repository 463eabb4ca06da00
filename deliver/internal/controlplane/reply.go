package controlplane

import (
	"errors"
	"fmt"
	"net/http"
	"strings"

	"github.com/auditfwd/auditfwd/config"
	"github.com/auditfwd/auditfwd/deliver/internal/transport"
	"github.com/auditfwd/auditfwd/deliver/internal/wire"
)

// server names the control plane in errors.
const server = "a control plane"

// Codes of Plexsphere's problem documents.
const (
	codeMalformed = "ingest_batch_malformed"
	codeBadClock  = "ingest_sent_at_invalid"
)

// reply is Plexsphere's receipt, or its problem document.
type reply struct {
	Code    string `json:"code"`
	Records *int   `json:"records"`
}

func parseReply(answer *transport.Answer) (r reply) {
	if !answer.JSON(&r) {
		return reply{}
	}
	return r
}

// judgePlexd takes any 2xx, as the first contract has it, but for a page, which no control plane gives.
func judgePlexd(answer *transport.Answer) error {
	if answer.OK() && answer.IsPage() {
		return answer.Unrecognised(server)
	}
	return answer.Err()
}

func judgePlexsphere(answer *transport.Answer, sent int) error {
	r := parseReply(answer)
	switch {
	case !answer.OK():
		err := answer.Err()
		// Its other 400s are about our headers or our clock, and no entry is to blame.
		if failure, ok := errors.AsType[*wire.Failure](err); ok && failure.Verdict == wire.Refused && r.Code != codeMalformed {
			failure.Verdict = wire.Unavailable
		}
		return err
	case isReceipt(answer, sent):
		return nil
	case r.Records != nil && *r.Records >= 0 && *r.Records < sent:
		// It does not say which it left out, so the worker bisects to find them.
		failure := answer.Failure(wire.Refused)
		failure.Err = fmt.Errorf("%w (it took %d of %d entries)", failure.Err, *r.Records, sent)
		return failure
	}
	return answer.Unrecognised(server)
}

// isReceipt reports whether Plexsphere took so many entries: it counts them, or gives its own status
// and nothing else.
func isReceipt(answer *transport.Answer, sent int) bool {
	if records := parseReply(answer).Records; records != nil {
		return answer.OK() && *records == sent
	}
	return answer.Status == http.StatusAccepted && answer.Whole() && len(answer.Body) == 0
}

// judgeEmptyBatch is the finding for the answer to a batch of no entries. The remedy is for refused credentials.
func judgeEmptyBatch(answer *transport.Answer, schema config.Schema, remedy string) config.Finding {
	switch code := parseReply(answer).Code; {
	case code == codeBadClock:
		return config.Finding{Check: "clock", Detail: answer.Failure(wire.Unavailable).Error(), Remedy: "correct this machine's clock"}
	case schema != config.SchemaPlexsphere && strings.HasPrefix(code, "ingest_"):
		return config.Finding{
			Check: "schema", Detail: fmt.Sprintf("this is a Plexsphere server, which does not take the %s schema", schema),
			Remedy: `set schema = "plexsphere" in [control_plane]`,
		}
	case schema != config.SchemaPlexsphere:
		return answer.PlainFinding(remedy)
	case answer.Status == http.StatusBadRequest && code == codeMalformed, isReceipt(answer, 0):
		return answer.Passed() // it authenticates first, and then refuses a batch for being empty
	}
	return answer.Failed(server+" that takes entries", remedy)
}
