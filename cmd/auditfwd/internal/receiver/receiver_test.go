package receiver

import (
	"bytes"
	"compress/gzip"
	"encoding/json"
	"errors"
	"io"
	"log"
	"net/http"
	"net/http/httptest"
	"os"
	"strings"
	"testing"
	"unicode"

	"github.com/klauspost/compress/zstd"
)

func send(h http.Handler, method, encoding, body string) int {
	request := httptest.NewRequest(method, "/", strings.NewReader(body))
	request.Header.Set("Content-Encoding", encoding)
	response := httptest.NewRecorder()
	h.ServeHTTP(response, request)
	return response.Code
}

func TestARefusedBatchPrintsNothing(t *testing.T) {
	var zipped bytes.Buffer
	zipper := gzip.NewWriter(&zipped)
	if _, err := io.WriteString(zipper, `{"a":1}`); errors.Join(err, zipper.Close()) != nil {
		t.Fatal(err)
	}
	for _, c := range []struct {
		method, encoding, body string
		want                   int
	}{
		{http.MethodGet, "", "", 405},
		{http.MethodPost, "br", `{"a":1}`, 415},
		{http.MethodPost, "gzip", `{"a":1}`, 400},
		{http.MethodPost, "zstd", `{"a":1}`, 400},
		{http.MethodPost, "gzip", zipped.String()[:zipped.Len()-4], 400},
		{http.MethodPost, "", `[{"a":1},null]`, 400},
		{http.MethodPost, "", `[{"a":1}`, 400},
		{http.MethodPost, "", `{"a":1} text`, 400},
	} {
		var out bytes.Buffer
		if got := send(New(&out, log.New(io.Discard, "", 0), nil), c.method, c.encoding, c.body); got != c.want || out.Len() > 0 {
			t.Errorf("%+v: got %d and %q", c, got, &out)
		}
	}
}

func TestAZstdBatchIsPrinted(t *testing.T) {
	var out bytes.Buffer
	body := zstd.EncodeTo(nil, []byte(`[{"a":1}]`))
	if got := send(New(&out, log.New(io.Discard, "", 0), nil), http.MethodPost, "zstd", string(body)); got != 200 || out.String() != "{\"a\":1}\n" {
		t.Errorf("got %d and %q", got, &out)
	}
}

func TestABatchThatCannotBePrintedIsNotAcknowledged(t *testing.T) {
	full, err := os.OpenFile("/dev/full", os.O_WRONLY, 0)
	if err != nil {
		t.Skip(err)
	}
	defer full.Close()
	var failure error
	h := New(full, log.New(io.Discard, "", 0), func(err error) { failure = err })
	if got := send(h, http.MethodPost, "", "{}"); got != http.StatusServiceUnavailable || failure == nil {
		t.Errorf("got %d, %v", got, failure)
	}
}

// FuzzEntryLines checks that each entry is one line of JSON with no control character in it.
func FuzzEntryLines(f *testing.F) {
	f.Add("[{\"a\":\r\n\t\"\x7f\u009b\u202e\x9b\"},{}]\n{\"b\":[1]}")
	f.Fuzz(func(t *testing.T, body string) {
		lines, count, err := entryLines(strings.NewReader(body))
		if err != nil {
			return
		}
		for line := range bytes.Lines(lines) {
			if count--; !json.Valid(line) || bytes.ContainsFunc(line[:len(line)-1], unicode.IsControl) {
				t.Errorf("printed %q", line)
			}
		}
		if count != 0 {
			t.Errorf("the count is out by %d", count)
		}
	})
}
