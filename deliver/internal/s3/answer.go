package s3

import (
	"bytes"
	"cmp"
	"encoding/xml"
	"errors"
	"fmt"
	"io"
	"net/http"
	"strings"

	"github.com/minio/minio-go/v7"
)

// maxAnswer is far above any answer to the requests that are made here.
const maxAnswer = 256 << 10

// foreignAnswer is an answer that no S3 store gives: a proxy's, a sign-in page, another service's.
type foreignAnswer struct {
	status int
	body   []byte
}

func (a *foreignAnswer) Error() string {
	return fmt.Sprintf("%d %s, which is not an S3 response: %s", a.status, http.StatusText(a.status), cmp.Or(string(a.body), "(empty)"))
}

// takenError is the refusal of an upload whose key is in use. Some stores give the object's ETag
// with it, which keys that may only write cannot otherwise learn, and which the library drops.
type takenError struct{ etag string }

func (takenError) Error() string { return "the object's key is taken" }

// strictTransport lets the library see only S3's own answers. Left to itself it takes any 200 for a
// stored object or a region's name, and makes up an S3 error code for any 403 or 404.
type strictTransport struct{ http.RoundTripper }

func (t strictTransport) RoundTrip(req *http.Request) (*http.Response, error) {
	resp, err := t.RoundTripper.RoundTrip(req)
	if err != nil {
		return nil, err
	}
	body, err := io.ReadAll(io.LimitReader(resp.Body, maxAnswer))
	if err := errors.Join(err, resp.Body.Close()); err != nil {
		return nil, err
	}
	if !isFromStore(req, resp, bytes.TrimSpace(body)) {
		return nil, &foreignAnswer{resp.StatusCode, body}
	}
	if resp.StatusCode == http.StatusPreconditionFailed {
		return nil, takenError{strings.Trim(resp.Header.Get("ETag"), `"`)}
	}
	resp.Body = io.NopCloser(bytes.NewReader(body))
	return resp, nil
}

func isFromStore(req *http.Request, resp *http.Response, body []byte) bool {
	asksRegion := req.URL.Query().Has("location")
	if asksRegion && resp.StatusCode == http.StatusForbidden {
		return true // a gateway may let only uploads through, and the library then tries the default region
	}
	var document struct {
		XMLName xml.Name
		Code    string
	}
	if len(body) > 0 && xml.Unmarshal(body, &document) != nil {
		return false
	}
	switch root := document.XMLName.Local; {
	case resp.StatusCode != http.StatusOK:
		return resp.StatusCode >= http.StatusMultipleChoices && root == "Error" && document.Code != ""
	case req.Method != http.MethodGet:
		return resp.Header.Get("ETag") != "" && len(body) == 0
	default:
		return asksRegion && root == "LocationConstraint"
	}
}

// answerOf returns the HTTP status behind err, or 0 if nothing answered, and S3's code if it did.
func answerOf(err error) (status int, code string) {
	if foreign, ok := errors.AsType[*foreignAnswer](err); ok {
		return foreign.status, ""
	}
	answer, _ := errors.AsType[minio.ErrorResponse](err)
	return answer.StatusCode, answer.Code
}

const (
	keysRemedy    = "check the keys that credentials selects"
	sessionRemedy = "renew the session token and its keys, or remove a token that does not belong to them"
)

var remedies = map[string]string{
	minio.NoSuchBucket:                 "create the bucket, or correct its name",
	minio.AccessDenied:                 "allow s3:PutObject on the bucket for these keys",
	"InvalidAccessKeyId":               keysRemedy,
	"SignatureDoesNotMatch":            keysRemedy,
	"ExpiredToken":                     sessionRemedy,
	"InvalidToken":                     sessionRemedy,
	"InvalidTokenId":                   sessionRemedy,
	minio.AuthorizationHeaderMalformed: "set region to the bucket's",
	"PermanentRedirect":                "set endpoint and region to the bucket's",
	"RequestTimeTooSkewed":             "correct this machine's clock",
}

// remedyFor says what to do about an answer, if anything is known.
func remedyFor(status int, code string) string {
	switch {
	case code != "" || status == 0:
		return remedies[code]
	case status >= http.StatusInternalServerError || status == http.StatusTooManyRequests || status == http.StatusRequestEntityTooLarge:
		return "" // a gateway in front of the store
	}
	return "check the endpoint's scheme and port, and any proxy on the way"
}
