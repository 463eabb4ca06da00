package s3

import (
	"fmt"
	"io"
	"net/http"
	"net/http/httptest"
	"path"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/auditfwd/auditfwd/config"
	"github.com/auditfwd/auditfwd/deliver/internal/sendertest"
)

const folder = "prod/2026/01/02/edge-01/spool/"

func listing(end string, keys ...string) http.HandlerFunc {
	var contents string
	for _, key := range keys {
		contents += fmt.Sprintf("<Contents><Key>%s</Key><Size>%d</Size></Contents>", key, len(path.Base(key)))
	}
	return answering(200, "<ListBucketResult>"+contents+end+"</ListBucketResult>")
}

func answering(status int, body string) http.HandlerFunc {
	return func(w http.ResponseWriter, _ *http.Request) {
		w.WriteHeader(status)
		_, _ = io.WriteString(w, body)
	}
}

// ownName serves objects that hold their own names.
func ownName(w http.ResponseWriter, r *http.Request) {
	w.Header().Set("ETag", `"1"`)
	w.Header().Set("Last-Modified", time.Now().UTC().Format(http.TimeFormat))
	_, _ = io.WriteString(w, path.Base(r.URL.Path))
}

const (
	lastPage  = "<IsTruncated>false</IsTruncated>"
	morePages = "<IsTruncated>true</IsTruncated><NextContinuationToken>2</NextContinuationToken>"
)

// readFrom reads a bucket whose listing has two pages, of which the first is sound.
func readFrom(t *testing.T, second, object http.HandlerFunc) (parts, warnings string, err error) {
	server := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		switch query := r.URL.Query(); {
		case query.Has("continuation-token"):
			second(w, r)
		case query.Get("prefix") == "prod/":
			listing(morePages, folder+"a.jsonl")(w, r)
		default:
			object(w, r)
		}
	}))
	defer server.Close()
	return sendertest.ReadBack(t, ReadBack, config.Destination{
		Type: config.S3, Endpoint: server.URL, Bucket: "audit", Prefix: "/prod/", Region: "us-east-1",
		CredentialsFile: sendertest.WriteFile(t, t.TempDir(), "keys", keysFile),
	})
}

func TestOnlyTheDestinationsOwnObjectsAreReadAndAFailedRequestIsRetried(t *testing.T) {
	var requests atomic.Int32
	second := listing(lastPage, folder+"b.jsonl.gz", "prod/README", "prod/other/2026/01/02/edge-01/spool/c.jsonl")
	parts, warnings, err := readFrom(t, second, func(w http.ResponseWriter, r *http.Request) {
		if requests.Add(1) == 1 {
			answering(503, "<Error><Code>SlowDown</Code></Error>")(w, r)
		} else {
			ownName(w, r)
		}
	})
	if parts != "a.jsonlb.jsonl.gz" || !strings.Contains(warnings, "2, such as prod/README") || err != nil {
		t.Errorf("read %q, warned %q: %v", parts, warnings, err)
	}
}

func TestAPartialReadOfABucketIsAnError(t *testing.T) {
	const foreign = "not an S3 response"
	sound := listing(lastPage)
	for name, c := range map[string]struct {
		second, object http.HandlerFunc
		want           string
	}{
		"page refused":        {answering(403, "<Error><Code>AccessDenied</Code></Error>"), ownName, "s3:ListBucket"},
		"page of a proxy":     {answering(200, "<html>Sign in</html>"), ownName, foreign},
		"page with no end":    {listing(""), ownName, foreign},
		"page with no next":   {listing("<IsTruncated>true</IsTruncated>"), ownName, foreign},
		"page that repeats":   {listing(morePages), ownName, foreign},
		"object gone":         {sound, answering(404, "<Error><Code>NoSuchKey</Code></Error>"), "deleted during the read"},
		"object from a proxy": {sound, answering(200, "Sign in"), foreign},
		"object too short": {sound, func(w http.ResponseWriter, r *http.Request) {
			r.URL.Path = "/a"
			ownName(w, r)
		}, "1 bytes arrived"},
		"object breaks off": {sound, func(w http.ResponseWriter, r *http.Request) {
			w.Header().Set("Content-Length", "100")
			ownName(w, r)
		}, "Connection closed"},
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			if _, _, err := readFrom(t, c.second, c.object); err == nil || !strings.Contains(err.Error(), c.want) {
				t.Errorf("got %v, want %q", err, c.want)
			}
		})
	}
}
