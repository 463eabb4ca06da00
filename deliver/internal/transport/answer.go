package transport

import (
	"bytes"
	"encoding/json"
	"errors"
	"fmt"
	"net/http"
	"regexp"
	"strconv"
	"strings"

	"github.com/auditfwd/auditfwd/deliver/internal/wire"
)

// Answer is a response with its body read.
//
// A 2xx shows only that something answered, and that may be a proxy or a sign-in page. A sender
// whose protocol has an answer of its own reads it with JSON or Whole, and returns Unrecognised
// for anything else.
type Answer struct {
	Status int
	Header http.Header
	// Body is as much as arrived.
	Body []byte

	cut     error          // why Body is not all of it
	secrets *regexp.Regexp // made on first use
	request *Request
	attempt *Attempt
}

// OK reports whether the status is 2xx.
func (a *Answer) OK() bool { return a.Status/100 == 2 }

// Whole reports whether the body arrived to its end, within the request's MaxAnswer.
func (a *Answer) Whole() bool { return a.cut == nil }

// JSON decodes the body into v, and reports whether it is a whole JSON object that fits v.
func (a *Answer) JSON(v any) bool {
	return a.Whole() && bytes.HasPrefix(bytes.TrimSpace(a.Body), []byte("{")) && json.Unmarshal(a.Body, v) == nil
}

// IsPage reports whether the body is HTML. A Content-Type alone does not make it so, since PHP and
// Flask call every answer text/html.
func (a *Answer) IsPage() bool {
	start := bytes.TrimLeft(a.Body, "\uFEFF \t\r\n")
	declared := strings.Contains(strings.ToLower(a.Header.Get("Content-Type")), "html")
	return strings.HasPrefix(http.DetectContentType(start), "text/html") ||
		bytes.HasPrefix(start, []byte("<")) && bytes.Contains(bytes.ToLower(start), []byte("<html")) ||
		declared && bytes.Contains(start, []byte("<")) && !json.Valid(start)
}

// Err classifies the answer by its status. It is nil for 2xx.
func (a *Answer) Err() error {
	switch {
	case a.OK():
		return nil
	case a.Status == http.StatusRequestEntityTooLarge && a.attempt.RetryAfter == 0:
		return a.Failure(wire.TooLarge)
	case a.refusesContent():
		return a.Failure(wire.Refused)
	case (a.Status == http.StatusBadGateway || a.Status == http.StatusGatewayTimeout) && a.attempt.RetryAfter == 0:
		// A gateway says only that it heard nothing: the server behind it may have the batch.
		return a.describe()
	}
	return a.Failure(wire.Unavailable)
}

func (a *Answer) refusesContent() bool {
	return a.Status == http.StatusBadRequest || a.Status == http.StatusUnprocessableEntity
}

// Failure is the answer with a verdict that the caller chose.
func (a *Answer) Failure(verdict wire.Verdict) *wire.Failure {
	return &wire.Failure{Verdict: verdict, RetryAfter: a.attempt.RetryAfter, Err: a.describe()}
}

// Unrecognised is the error for an answer that is not from the expected server, such as "an HTTP
// Event Collector". It has no verdict: the batch may or may not have arrived.
func (a *Answer) Unrecognised(expected string) error {
	why := "not a response from " + expected
	switch {
	case a.IsPage():
		why = "an HTML page, " + why
	case a.cut != nil:
		why = a.cut.Error()
	}
	return fmt.Errorf("%w (%s)", a.describe(), why)
}

// Clean makes a part of the answer fit for a log, without any secret of its request.
func (a *Answer) Clean(text string) string {
	if a.secrets == nil {
		a.secrets = hiding(a.request.secrets())
	}
	return clean(text, a.secrets)
}

func (a *Answer) describe() error {
	text := fmt.Sprintf("%s: %s", a.request, statusText(a.Status))
	if a.Status/100 == 3 {
		text += " (redirects are not followed; configure the final URL)"
	} else if body := a.Clean(string(a.Body)); body != "" {
		text += ": " + body
	}
	return errors.New(text)
}

// doubt says why a 2xx to so many entries may not mean that they were stored, or nothing.
func (a *Answer) doubt(sent int) string {
	var search struct {
		Errors bool   `json:"errors"`
		Index  string `json:"_index"`
	}
	switch fromSearch := a.JSON(&search); {
	case a.IsPage():
		return "the response is an HTML page, as a proxy or a sign-in service gives"
	case a.Status == http.StatusMultiStatus || http.StatusText(a.Status) == "":
		return "the status is not a plain success"
	case fromSearch && search.Errors:
		return "the response reports errors"
	case fromSearch && search.Index != "" && sent > 1:
		return `a search engine stored the whole batch as one document; use type "elasticsearch" or "opensearch"`
	}
	return ""
}

// statusText uses our own words for a code, since the server's are untrusted.
func statusText(code int) string {
	return strings.TrimSpace(strconv.Itoa(code) + " " + http.StatusText(code))
}
