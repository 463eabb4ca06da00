package transport

import (
	"errors"
	"fmt"
	"io"
	"net/http"
	"net/http/httptest"
	"strings"
	"testing"
	"time"
	"unicode"
	"unicode/utf8"

	"github.com/auditfwd/auditfwd/config"
	"github.com/auditfwd/auditfwd/deliver/internal/sendertest"
	"github.com/auditfwd/auditfwd/deliver/internal/wire"
)

func post(t *testing.T, address, token string) error {
	t.Helper()
	endpoint := NewEndpoint(config.Destination{URL: address}, wire.Env{})
	defer endpoint.Close()
	request, err := endpoint.Request(http.MethodPost)
	if err != nil {
		t.Fatal(err)
	}
	request.Token = token
	answer, err := endpoint.Do(t.Context(), request.WithBody("application/json", []byte("[]")))
	if err != nil {
		return err
	}
	return answer.Err()
}

func TestMeaningOfEachStatus(t *testing.T) {
	for meaning, statuses := range map[string][]int{
		"delivered":   {200, 202, 204},
		"too large":   {413},
		"refused":     {400, 422},
		"unavailable": {301, 307, 401, 403, 404, 407, 415, 429, 500, 503},
		"unknown":     {502, 504},
	} {
		for _, status := range statuses {
			server := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, _ *http.Request) { w.WriteHeader(status) }))
			if got := sendertest.Meaning(post(t, server.URL, "")); got != meaning {
				t.Errorf("%d means %s, want %s", status, got, meaning)
			}
			server.Close()
		}
	}
}

func TestOnlyARequestThatNeverLeftIsCertain(t *testing.T) {
	server := httptest.NewServer(http.HandlerFunc(func(http.ResponseWriter, *http.Request) { panic(http.ErrAbortHandler) }))
	if got := sendertest.Meaning(post(t, server.URL, "")); got != "unknown" {
		t.Errorf("a dropped connection means %s", got)
	}
	server.Close()
	if got := sendertest.Meaning(post(t, server.URL, "")); got != "unavailable" {
		t.Errorf("a refused connection means %s", got)
	}
}

func TestAnEchoedRequestShowsNoSecret(t *testing.T) {
	server := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		w.Header().Set("Retry-After", "7")
		w.WriteHeader(http.StatusTooManyRequests)
		_, password, _ := r.BasicAuth()
		_, _ = io.WriteString(w, fmt.Sprintln("\x1b[2J", r.Header.Get("Authorization"), password, r.URL, r.FormValue("key")))
	}))
	defer server.Close()
	for _, token := range []string{"", "secret-token"} {
		err := post(t, strings.Replace(server.URL, "//", "//user:secret-word@", 1)+"/in?key=secret-query", token)
		failure, ok := errors.AsType[*wire.Failure](err)
		if !ok || failure.RetryAfter != 7*time.Second || strings.Contains(err.Error(), "secret") ||
			strings.Contains(err.Error(), "dXNlcj") || strings.Contains(err.Error(), "\x1b") {
			t.Errorf("got %#v: %q", failure, err)
		}
	}
}

func TestPlaintextIsForLoopbackUnlessAllowed(t *testing.T) {
	for host, want := range map[string]bool{"localhost": true, "127.0.0.2": true, "::1": true, "broker.example.com": false, "192.0.2.1": false} {
		if err := New(config.Connection{}, false, nil).allowPlaintext(host); (err == nil) != want {
			t.Errorf("%s: %v", host, err)
		}
		if err := New(config.Connection{AllowPlaintext: true}, false, nil).allowPlaintext(host); err != nil {
			t.Errorf("%s, allowed: %v", host, err)
		}
	}
}

func FuzzRetryAfter(f *testing.F) {
	now := time.Date(2026, 3, 1, 12, 0, 0, 0, time.UTC)
	known := map[string]time.Duration{
		"": 0, "-5": 0, "soon": 0, "120": 2 * time.Minute, "99999999999999999999999": time.Hour,
		"Sun, 01 Mar 2026 12:00:30 GMT": 30 * time.Second, "Sun, 01 Mar 2026 11:00:00 GMT": 0,
	}
	for value := range known {
		f.Add(value)
	}
	f.Fuzz(func(t *testing.T, value string) {
		got := parseRetryAfter(value, now)
		if want, ok := known[value]; ok && got != want || got < 0 || got > maxRetryAfter {
			t.Errorf("%q gives %v", value, got)
		}
	})
}

func FuzzCleanGivesOneShortPrintableLine(f *testing.F) {
	for _, seed := range []string{"a\r\nb", "\x1b[31m\u202e", "\xff\xfe", strings.Repeat("é", 400)} {
		f.Add(seed)
	}
	f.Fuzz(func(t *testing.T, text string) {
		got := Clean(text)
		if len(got) > maxText+len("…") || !utf8.ValidString(got) || strings.ContainsFunc(got, func(r rune) bool { return !unicode.IsPrint(r) }) {
			t.Errorf("%q gives %q", text, got)
		}
	})
}
