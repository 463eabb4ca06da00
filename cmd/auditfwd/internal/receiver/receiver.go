// Package receiver is the HTTP handler behind "auditfwd receive".
package receiver

import (
	"bytes"
	"compress/gzip"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"log"
	"net/http"
	"strings"
	"sync"

	"github.com/klauspost/compress/zstd"

	"github.com/auditfwd/auditfwd/cmd/auditfwd/internal/term"
)

// maxBody bounds a batch after decompression. It holds the largest entry of the default
// max_entry_size with every byte escaped.
const maxBody = 128 << 20

// maxZstdWindow is what RFC 9659 allows in HTTP.
const maxZstdWindow = 8 << 20

type handler struct {
	logger *log.Logger
	fail   func(error)

	mu  sync.Mutex // keeps each batch together
	out io.Writer
}

// New returns a handler that prints each entry to out as a JSON line. A batch is printed whole and
// then acknowledged, or refused and not printed at all. If out fails, fail is called.
func New(out io.Writer, logger *log.Logger, fail func(error)) http.Handler {
	return &handler{out: out, logger: logger, fail: fail}
}

func (h *handler) ServeHTTP(w http.ResponseWriter, r *http.Request) {
	count, status, err := h.take(w, r)
	if err != nil {
		h.logger.Printf("%s %s: %d: %v", r.Method, r.URL.Path, status, err)
		http.Error(w, err.Error(), status)
		return
	}
	w.Header().Set("Content-Type", "application/json")
	fmt.Fprintf(w, "{\"records\":%d}\n", count)
}

func (h *handler) take(w http.ResponseWriter, r *http.Request) (count, status int, err error) {
	if r.Method != http.MethodPost {
		w.Header().Set("Allow", http.MethodPost)
		return 0, http.StatusMethodNotAllowed, errors.New("send entries with POST")
	}
	body := r.Body
	switch encoding := strings.ToLower(r.Header.Get("Content-Encoding")); encoding {
	case "", "identity":
	case "gzip", "x-gzip":
		if body, err = gzip.NewReader(body); err != nil {
			return 0, http.StatusBadRequest, fmt.Errorf("the body is not gzip: %w", err)
		}
	case "zstd":
		decoder, err := zstd.NewReader(body, zstd.WithDecoderConcurrency(1), zstd.WithDecoderMaxWindow(maxZstdWindow))
		if err != nil {
			return 0, http.StatusInternalServerError, err
		}
		defer decoder.Close()
		body = decoder.IOReadCloser()
	default:
		return 0, http.StatusUnsupportedMediaType, fmt.Errorf("cannot read Content-Encoding %q; use gzip, zstd or none", encoding)
	}
	lines, count, err := entryLines(http.MaxBytesReader(w, body, maxBody))
	var tooLarge *http.MaxBytesError
	switch {
	case errors.As(err, &tooLarge):
		return 0, http.StatusRequestEntityTooLarge, fmt.Errorf("the batch is larger than %d MiB", maxBody>>20)
	case err != nil:
		return 0, http.StatusBadRequest, fmt.Errorf("entry %d: %w; send JSON objects, in an array or one on each line", count+1, err)
	}
	h.mu.Lock()
	defer h.mu.Unlock()
	if _, err := h.out.Write(lines); err != nil {
		h.fail(err)
		return 0, http.StatusServiceUnavailable, err
	}
	return count, http.StatusOK, nil
}

// entryLines reads objects and arrays of objects. On an error, count is the entries before it.
func entryLines(body io.Reader) (lines []byte, count int, err error) {
	values := json.NewDecoder(body)
	var compact bytes.Buffer
	for {
		var value json.RawMessage
		if err := values.Decode(&value); errors.Is(err, io.EOF) {
			return lines, count, nil
		} else if err != nil {
			return nil, count, err
		}
		entries := []json.RawMessage{value}
		if value[0] == '[' {
			entries = nil
			if err := json.Unmarshal(value, &entries); err != nil {
				return nil, count, err
			}
		}
		for _, entry := range entries {
			if entry[0] != '{' {
				return nil, count, errors.New("not an object")
			}
			compact.Reset()
			if err := json.Compact(&compact, entry); err != nil {
				return nil, count, err
			}
			lines = append(term.AppendJSON(lines, compact.Bytes()), '\n')
			count++
		}
	}
}
