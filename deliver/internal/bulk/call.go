package bulk

import (
	"context"
	"errors"
	"slices"

	"github.com/tidwall/gjson"

	"github.com/auditfwd/auditfwd/deliver/internal/transport"
)

const maxDescription = 8 << 20

// refusal is an answer of the server that is not the expected one.
type refusal struct {
	*transport.Answer
	error
}

// call makes a request that is about no entry. The answer is a JSON object with one of the statuses.
func (s *sender) call(ctx context.Context, method, filter string, path []string, body []byte, statuses ...int) (gjson.Result, error) {
	request, err := s.request(method, filter, path...)
	if err != nil {
		return gjson.Result{}, err
	}
	if request.MaxAnswer = maxDescription; body != nil {
		request.WithBody("application/json", body)
	}
	answer, err := s.endpoint.Do(ctx, request)
	if err != nil {
		return gjson.Result{}, err
	}
	for _, status := range statuses {
		if doc := document(answer); answer.Status == status && doc.IsObject() {
			return doc, nil
		}
	}
	if answer.OK() {
		return gjson.Result{}, &refusal{answer, answer.Unrecognised(engine)}
	}
	return gjson.Result{}, &refusal{answer, errors.New(answer.Err().Error())} // without its verdict, which is about entries
}

// refusedWith reports whether err is a refusal with one of the statuses.
func refusedWith(err error, statuses ...int) bool {
	refused, ok := errors.AsType[*refusal](err)
	return ok && slices.Contains(statuses, refused.Status)
}
