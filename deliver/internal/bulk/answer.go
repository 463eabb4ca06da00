package bulk

import (
	"cmp"
	"encoding/json"
	"fmt"
	"net/http"
	"strings"

	"github.com/tidwall/gjson"

	"github.com/auditfwd/auditfwd/deliver/internal/transport"
	"github.com/auditfwd/auditfwd/deliver/internal/wire"
)

// itemFilter cuts the answer for a stored entry to a tenth.
const itemFilter = "errors,items.*.status,items.*.failure_store,items.*.error.type,items.*.error.reason,items.*.error.caused_by.reason"

// document returns the answer's body, or nothing unless it is whole and valid JSON.
func document(answer *transport.Answer) gjson.Result {
	if !answer.Whole() || !json.Valid(answer.Body) {
		return gjson.Result{}
	}
	return gjson.ParseBytes(answer.Body)
}

// judge reads a 2xx to b. It says nothing by itself: each entry has an item, in order.
func judge(request *transport.Request, answer *transport.Answer, b *wire.Batch) error {
	var (
		failures        []*wire.Failure
		foremost        *wire.Failure
		items, notTaken int
		understood      = true
	)
	sent, doc := len(b.Items), document(answer)
	list, errorsUnexplained := doc.Get("items"), doc.Get("errors").Bool()
	list.ForEach(func(_, item gjson.Result) bool {
		item = item.Get("create")
		if understood = items < sent && item.Get("status").Type == gjson.Number && isAbout(item, b, items); !understood {
			return false
		}
		errorsUnexplained = errorsUnexplained && !item.Get("error").Exists()
		if failure := judgeItem(answer, item); failure != nil {
			if notTaken++; failures == nil {
				failures = make([]*wire.Failure, sent)
			}
			if failures[items] = failure; foremost == nil || foremost.Verdict != wire.Unavailable && failure.Verdict == wire.Unavailable {
				foremost = failure
			}
		}
		items++
		return true
	})
	switch {
	case !list.IsArray() || !understood || items != sent, errorsUnexplained && failures == nil:
		return answer.Unrecognised(fmt.Sprintf("%s to %d entries", engine, sent))
	case failures == nil:
		return nil
	}
	return &wire.Partial{Entries: failures, Err: fmt.Errorf("%s: %d of %d entries were not indexed: %w", request, notTaken, sent, foremost.Err)}
}

// isAbout reports whether item may be that of entry i. The real servers keep the order, so they are
// not asked for ids. One that only imitates them gives ids unasked, and is held to them.
func isAbout(item gjson.Result, b *wire.Batch, i int) bool {
	id := item.Get("_id")
	return !id.Exists() || id.Str == string(appendID(nil, b, i)) || item.Get("failure_store").Str == "used"
}

// judgeItem returns nil for an entry that the index has.
func judgeItem(answer *transport.Answer, item gjson.Result) *wire.Failure {
	status, problem := item.Get("status").Int(), item.Get("error")
	if status == http.StatusCreated && !problem.Exists() && item.Get("failure_store").Str != "used" {
		return nil
	}
	kind, reason := problem.Get("type").Str, problem.Get("reason").Str
	verdict := wire.Unavailable
	switch {
	case status == http.StatusConflict && kind == "version_conflict_engine_exception":
		return nil // from an earlier attempt
	case status == http.StatusCreated && !problem.Exists():
		verdict, kind, reason = wire.Refused, "failure_store", "the data stream could not index it, and put it in its failure store"
	case status == http.StatusOK && !problem.Exists():
		verdict, kind, reason = wire.Refused, "noop", "an ingest pipeline dropped it"
	case status == http.StatusRequestEntityTooLarge, status == http.StatusBadRequest && !blamesIndex(kind, reason):
		verdict = wire.Refused
	}
	if cause := problem.Get("caused_by.reason").Str; cause != "" {
		reason += ": " + cause
	}
	return &wire.Failure{Verdict: verdict, Err: fmt.Errorf("%d %s", status, answer.Clean(cmp.Or(kind, "unexpected status")+": "+reason))}
}

// blamesIndex tells the 400s that any entry would get. Should one be missing here, still nothing is
// lost: the worker rejects an entry only once another has been taken.
func blamesIndex(kind, reason string) bool {
	switch kind {
	case "index_closed_exception", "invalid_index_name_exception", "validation_exception":
		return true
	case "illegal_argument_exception":
		return strings.HasPrefix(reason, "pipeline with id") || strings.HasPrefix(reason, "no write index")
	}
	return false
}
