// Package sendertest builds what the tests of senders need.
package sendertest

import (
	"errors"
	"fmt"
	"log/slog"
	"os"
	"path/filepath"
	"testing"
	"time"

	"github.com/auditfwd/auditfwd/config"
	"github.com/auditfwd/auditfwd/deliver/internal/wire"
)

// Time is when every batch was collected.
var Time = time.Date(2026, 3, 1, 12, 0, 0, 123456789, time.UTC)

// Batch returns the entries first to last, each as the line {"seq":N}.
func Batch(first, last uint64) *wire.Batch {
	b := &wire.Batch{SpoolID: "sp00l", NodeID: "edge-01", Schema: config.SchemaFull, Covered: first - 1, First: first, Last: last, Time: Time}
	for seq := first; seq <= last; seq++ {
		b.Lines = fmt.Appendf(b.Lines, "{\"seq\":%d}\n", seq)
		b.Items = append(b.Items, wire.Item{End: len(b.Lines), Seq: seq, Timestamp: Time, Source: "k8s-audit", Hostname: "host"})
	}
	return b
}

// Env returns an environment with a directory of its own.
func Env(t testing.TB) wire.Env {
	return wire.Env{NodeID: func() string { return "edge-01" }, Dir: t.TempDir(), Logger: slog.New(slog.DiscardHandler)}
}

// New makes a sender for d, with its defaults applied.
func New(t testing.TB, newSender func(config.Destination, wire.Env) (wire.Sender, error), d config.Destination, env wire.Env) wire.Sender {
	t.Helper()
	cfg := config.Config{Destinations: []config.Destination{d}}
	cfg.ApplyDefaults()
	sender, err := newSender(cfg.Destinations[0], env)
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { _ = sender.Close() })
	return sender
}

// ReadBack returns all the parts that read gives for d, with its defaults applied, and its warnings.
func ReadBack(t testing.TB, read wire.ReadBack, d config.Destination) (parts, warnings string, err error) {
	cfg := config.Config{Destinations: []config.Destination{d}}
	cfg.ApplyDefaults()
	err = read(t.Context(), cfg.Destinations[0], func(_ string, part []byte) error {
		parts += string(part)
		return nil
	}, func(text string) { warnings += text })
	return parts, warnings, err
}

// Deliver encodes and sends b.
func Deliver(t testing.TB, sender wire.Sender, b *wire.Batch) error {
	t.Helper()
	if err := sender.Encode(b); err != nil {
		t.Fatal(err)
	}
	return sender.Send(t.Context(), b)
}

// Meaning says in a word what the result of Send means, with "+N" for entries taken nonetheless.
func Meaning(err error) string {
	failure, certain := errors.AsType[*wire.Failure](err)
	switch {
	case err == nil:
		return "delivered"
	case !certain:
		return "unknown"
	}
	word := map[wire.Verdict]string{wire.Unavailable: "unavailable", wire.TooLarge: "too large", wire.Refused: "refused"}[failure.Verdict]
	if failure.Accepted > 0 {
		word += fmt.Sprintf("+%d", failure.Accepted)
	}
	return word
}

// WriteFile writes a file in dir and returns its path.
func WriteFile(t testing.TB, dir, name, text string) string {
	t.Helper()
	path := filepath.Join(dir, name)
	if err := os.WriteFile(path, []byte(text), 0o600); err != nil {
		t.Fatal(err)
	}
	return path
}

// Failed returns the first finding that did not pass, or the zero one.
func Failed(findings []config.Finding) config.Finding {
	for _, finding := range findings {
		if !finding.OK {
			return finding
		}
	}
	return config.Finding{}
}
