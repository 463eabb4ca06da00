package otlp

import (
	"encoding/json"
	"net/http"
	"strings"

	"google.golang.org/protobuf/encoding/protowire"

	"github.com/auditfwd/auditfwd/deliver/internal/transport"
)

// The fields of ExportLogsServiceResponse, its partial success, and google.rpc.Status.
const (
	responsePartial                 = 1
	partialRejected, partialMessage = 1, 2
	statusMessage                   = 2
)

// reply is a partial success. It is zero for a whole one.
type reply struct {
	rejected int64
	message  string
}

// parseReply recognises only 200 and 204: Loki answers 260 for entries that it discards.
func parseReply(answer *transport.Answer) (r reply, recognised bool) {
	switch {
	case answer.Status != http.StatusOK && answer.Status != http.StatusNoContent, !answer.Whole():
		return r, false
	case len(answer.Body) == 0:
		return r, !strings.Contains(strings.ToLower(answer.Header.Get("Content-Type")), "html")
	case answer.Body[0] == '{':
		return parseJSONReply(answer)
	}
	// Text can be well-formed protobuf by chance, so only a body that is declared as such may have unknown fields.
	// One that has nothing else is some other message, such as a Status.
	declared, valid, known := isProtobuf(answer), true, false
	whole := eachField(answer.Body, func(number protowire.Number, kind protowire.Type, _ uint64, partial []byte) {
		if number != responsePartial || kind != protowire.BytesType {
			valid = valid && declared && number != responsePartial
			return
		}
		known = true
		whole := eachField(partial, func(number protowire.Number, kind protowire.Type, n uint64, text []byte) {
			switch {
			case number == partialRejected && kind == protowire.VarintType:
				r.rejected = int64(n)
			case number == partialMessage && kind == protowire.BytesType:
				r.message = string(text)
			default:
				valid = valid && declared && number > partialMessage
			}
		})
		valid = valid && whole
	})
	return r, whole && valid && known && r.rejected >= 0
}

// parseJSONReply is for receivers that answer in JSON whatever they are sent.
func parseJSONReply(answer *transport.Answer) (r reply, recognised bool) {
	var response map[string]map[string]json.RawMessage
	if !answer.JSON(&response) {
		return r, false
	}
	for name, partial := range response {
		if name != "partialSuccess" && name != "partial_success" {
			return r, false
		}
		for name, value := range partial {
			var err error
			switch name {
			case "rejectedLogRecords", "rejected_log_records":
				err = json.Unmarshal([]byte(strings.Trim(string(value), `"`)), &r.rejected)
			case "errorMessage", "error_message":
				err = json.Unmarshal(value, &r.message)
			default:
				return r, false
			}
			if err != nil {
				return r, false
			}
		}
	}
	return r, r.rejected >= 0
}

func isProtobuf(answer *transport.Answer) bool {
	return strings.Contains(answer.Header.Get("Content-Type"), "protobuf")
}

// explain replaces a body that is a Status with its message.
func explain(answer *transport.Answer) *transport.Answer {
	var message []byte
	if !answer.OK() && eachField(answer.Body, func(number protowire.Number, _ protowire.Type, _ uint64, text []byte) {
		if number == statusMessage {
			message = text
		}
	}) && message != nil {
		answer.Body = message
	}
	return answer
}

// eachField visits a message's fields, with a varint's number or a nested field's bytes. It reports
// whether the message is well formed.
func eachField(message []byte, visit func(number protowire.Number, kind protowire.Type, n uint64, nested []byte)) bool {
	for len(message) > 0 {
		number, kind, size := protowire.ConsumeField(message)
		if size < 0 {
			return false
		}
		_, _, tagSize := protowire.ConsumeTag(message)
		var n uint64
		var nested []byte
		if value := message[tagSize:size]; kind == protowire.VarintType {
			n, _ = protowire.ConsumeVarint(value)
		} else if kind == protowire.BytesType {
			nested, _ = protowire.ConsumeBytes(value)
		}
		visit(number, kind, n, nested)
		message = message[size:]
	}
	return true
}
