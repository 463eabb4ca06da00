package file

import (
	"context"
	"io"
	"os"
	"path/filepath"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/auditfwd/auditfwd/config"
	"github.com/auditfwd/auditfwd/deliver/internal/sendertest"
	"github.com/auditfwd/auditfwd/deliver/internal/wire"
)

func readText(t *testing.T, path string) string {
	t.Helper()
	text, err := os.ReadFile(path)
	if err != nil {
		t.Fatal(err)
	}
	return string(text)
}

// deliverAfter starts a sender on a file that holds text, and returns what it holds after b.
func deliverAfter(t *testing.T, env wire.Env, sealed bool, text string, b *wire.Batch) string {
	t.Helper()
	path := sendertest.WriteFile(t, env.Dir, "out", text)
	sender := sendertest.New(t, New, config.Destination{Name: "out", Type: config.File, Path: path, Seal: sealed}, env)
	if err := sendertest.Deliver(t, sender, b); err != nil {
		t.Fatal(err)
	}
	return readText(t, path)
}

func TestABatchCutAtAnyByteIsCompleted(t *testing.T) {
	for _, sealed := range []bool{false, true} {
		env := sendertest.Env(t)
		before := deliverAfter(t, env, sealed, "", sendertest.Batch(1, 2))
		whole := deliverAfter(t, env, sealed, before, sendertest.Batch(3, 5))
		for cut := len(before); cut <= len(whole); cut += 1 + (len(whole)-cut)/40 {
			if got := deliverAfter(t, env, sealed, whole[:cut], sendertest.Batch(3, 5)); got != whole {
				t.Fatalf("sealed %v, cut at %d:\n%s", sealed, cut, got)
			}
		}
	}
}

func TestTheEndOfAFileIsMadeReady(t *testing.T) {
	const line = "{\"seq\":7}\n"
	for text, want := range map[string]string{
		"{\"a\":1}\n{\"oth":         "{\"a\":1}\n" + line,
		"{\"a\":1}\n\x00\x00\x00":   "{\"a\":1}\n" + line,
		"{\"a\":1}":                 "{\"a\":1}\n" + line,
		"someone else's last words": "someone else's last words\n" + line,
	} {
		if got := deliverAfter(t, sendertest.Env(t), false, text, sendertest.Batch(7, 7)); got != want {
			t.Errorf("after %q: %q", text, got)
		}
	}
}

func TestEqualLinesWithoutIDsAreBothWritten(t *testing.T) {
	b := sendertest.Batch(7, 7)
	b.Schema = config.SchemaPlexd
	if got := deliverAfter(t, sendertest.Env(t), false, string(b.Lines), b); got != strings.Repeat(string(b.Lines), 2) {
		t.Errorf("got %q", got)
	}
}

func TestAWriteThatOutlastsItsSendIsNeitherTornNorRepeated(t *testing.T) {
	path := filepath.Join(t.TempDir(), "pipe")
	if err := syscall.Mkfifo(path, 0o600); err != nil {
		t.Fatal(err)
	}
	sender, b := sendertest.New(t, New, config.Destination{Type: config.File, Path: path}, sendertest.Env(t)), sendertest.Batch(1, 200_000)
	if err := sendertest.Deliver(t, sender, b); sendertest.Meaning(err) != "unavailable" || !strings.Contains(err.Error(), "nothing reads") {
		t.Fatalf("with no reader: %v", err)
	}
	reader, err := os.OpenFile(path, os.O_RDWR, 0)
	if err != nil {
		t.Fatal(err)
	}
	defer reader.Close()
	ctx, cancel := context.WithTimeout(t.Context(), 20*time.Millisecond)
	defer cancel()
	if err := sender.Send(ctx, b); sendertest.Meaning(err) != "unknown" {
		t.Fatalf("with a full pipe: %v", err)
	}
	next := sendertest.Batch(200_001, 200_001)
	want, read := string(b.Lines)+string(next.Lines), make(chan string)
	go func() {
		got := make([]byte, len(want))
		_, _ = io.ReadFull(reader, got)
		read <- string(got)
	}()
	for _, batch := range []*wire.Batch{b, next} {
		if err := sendertest.Deliver(t, sender, batch); err != nil {
			t.Fatal(err)
		}
	}
	if <-read != want {
		t.Error("the pipe did not carry each line once")
	}
}

func TestCheckNamesAMissingDirectory(t *testing.T) {
	dir := t.TempDir()
	for path, wantOK := range map[string]bool{"-": true, dir + "/new": true, dir: false, dir + "/missing/new": false} {
		sender := sendertest.New(t, New, config.Destination{Type: config.File, Path: path}, sendertest.Env(t))
		if failed := sendertest.Failed(sender.Check(t.Context())); (failed.Remedy == "") != wantOK {
			t.Errorf("%s: %+v", path, failed)
		}
	}
}
