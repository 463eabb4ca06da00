package spool

import (
	"crypto/rand"
	"errors"
	"fmt"
	"io"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/auditfwd/auditfwd/spool/entry"
)

// commitEntry commits one entry of about the given size, with its number as the position.
func commitEntry(t *testing.T, s *Spool, size int) {
	number := s.Info().Next
	var raw strings.Builder
	for raw.Len() < size {
		raw.WriteString(rand.Text())
	}
	w := s.NewWriter("source")
	w.Add(&entry.Entry{Raw: fmt.Append(nil, number, " ", raw.String())})
	must(0, w.Commit(t.Context(), fmt.Append(nil, number)))
}

// account lists a spool's entries and gaps, its position, and whether its end is in doubt.
func account(t *testing.T, s *Spool) string {
	var words []string
	r := s.NewReader(1)
	defer r.Close()
	for {
		e, err := r.Next()
		switch gap, isGap := errors.AsType[*Gap](err); {
		case isGap:
			words = append(words, fmt.Sprint(gap.Reason, ":", gap.First, "-", gap.Last))
		case errors.Is(err, io.EOF):
			return fmt.Sprintf("%s at %s doubt %t", strings.Join(words, " "), s.Positions()["source"], s.Recovery().TailUnknown)
		case err != nil || !strings.HasPrefix(string(e.Raw), fmt.Sprint(e.Seq, " ")):
			t.Fatalf("%+v, %v", e, err)
		default:
			words = append(words, fmt.Sprint(e.Seq))
		}
	}
}

func TestAJournalTellsAPowerCutFromDamage(t *testing.T) {
	// Entry 1 is in the segment. The journal has two streams, of 2 and 3 and of 4 and 5, and a page for each.
	s := must(Open(t.TempDir(), Options{}))
	defer s.Close()
	var staleHead []byte
	for number := 1; number <= 5; number++ {
		if commitEntry(t, s, 3500); number == 1 {
			st := s.snapshot()
			st.Boot = "an earlier boot"
			staleHead = st.frame(s.id)
		}
		if number == 3 {
			s.journal.rest()
		}
	}
	const page = 4096
	zero := func(from, to int) func([]byte) []byte {
		return func(data []byte) []byte { clear(data[from:to]); return data }
	}
	flip := func(at int) func([]byte) []byte {
		return func(data []byte) []byte { data[at] ^= 1; return data }
	}
	for _, c := range []struct {
		name             string
		change           func([]byte) []byte
		killed, powerCut string
	}{
		{"whole", zero(0, 0), "1 2 3 4 5 at 5 doubt false", "1 2 3 4 5 at 5 doubt false"},
		{"first sector unwritten", zero(3*page, 3*page+512), "1 2 3 4 corrupt:5-5 at 5 doubt false", "1 2 3 4 at 4 doubt false"},
		{"later sector unwritten", zero(3*page+1024, 3*page+1536), "1 2 3 4 corrupt:5-5 at 5 doubt false", "1 2 3 4 at 4 doubt false"},
		{"cut short", func(data []byte) []byte { return data[:3*page+700] }, "1 2 3 4 corrupt:5-5 at 5 doubt false", "1 2 3 4 at 4 doubt false"},
		{"last frame flipped", flip(3*page + 900), "1 2 3 4 corrupt:5-5 at 5 doubt false", "1 2 3 4 at 4 doubt true"},
		{"last magic flipped", flip(3 * page), "1 2 3 4 corrupt:5-5 at 5 doubt false", "1 2 3 4 at 4 doubt true"},
		{"first stream damaged", flip(900), "1 corrupt:2-3 4 5 at 5 doubt false", "1 corrupt:2-3 4 5 at 5 doubt true"},
		{"last stream damaged", zero(2*page, 3*page), "1 2 3 corrupt:4-5 at 5 doubt false", "1 2 3 corrupt:4-5 at 3 doubt true"},
	} {
		for want, cut := range map[string]bool{"killed: " + c.killed: false, "power cut: " + c.powerCut: true} {
			how, want, _ := strings.Cut(want, ": ")
			t.Run(c.name+", "+how, func(t *testing.T) {
				dir := t.TempDir()
				must(0, os.CopyFS(dir, os.DirFS(s.dir)))
				path := must(filepath.Glob(filepath.Join(dir, "*"+journalSuffix)))[0]
				must(0, os.WriteFile(path, c.change(must(os.ReadFile(path))), 0o600))
				if cut {
					must(0, os.WriteFile(filepath.Join(dir, headName), staleHead, 0o600))
				}
				copied := must(Open(dir, Options{}))
				if got := account(t, copied); got != want {
					t.Errorf("got %q, want %q", got, want)
				}
				// Folding it changes nothing of that.
				next := copied.Info().Next
				commitEntry(t, copied, 10)
				must(0, copied.Close())
				held, _, _ := strings.Cut(want, " at ")
				if got := account(t, must(OpenReadOnly(dir))); !strings.HasPrefix(got, fmt.Sprint(held, " ", next, " at ", next)) {
					t.Errorf("once folded: %q", got)
				}
			})
		}
	}
}

func TestAReaderBesideTheWriterMeetsNoGapAsJournalsAreFolded(t *testing.T) {
	const count = 300
	s := must(Open(t.TempDir(), Options{SegmentSize: 64 << 10}))
	defer s.Close()
	commitEntry(t, s, 10)
	done := make(chan struct{})
	go func() {
		defer close(done)
		for range count - 1 {
			commitEntry(t, s, 2000)
		}
	}()
	defer func() { <-done }()
	for got := ""; !strings.Contains(got, fmt.Sprint("at ", count)); {
		dir := t.TempDir()
		outside := must(OpenReadOnly(s.dir))
		must(0, outside.CopyFiles(func(name string, data []byte) error { return os.WriteFile(filepath.Join(dir, name), data, 0o600) }))
		for _, view := range []*Spool{s, must(OpenReadOnly(dir)), outside} {
			if got = account(t, view); strings.Contains(got, ":") || strings.HasSuffix(got, "true") {
				t.Fatal(got)
			}
		}
	}
}

func TestCommitsOutliveFilesThatWereChangedUnderTheWriter(t *testing.T) {
	for name, change := range map[string]func(path string, backup []byte) error{
		"cut":         func(path string, _ []byte) error { return os.Truncate(path, 0) },
		"overwritten": func(path string, backup []byte) error { return os.WriteFile(path, backup, 0o600) },
		"replaced": func(path string, backup []byte) error {
			return errors.Join(os.Remove(path), os.WriteFile(path, backup, 0o600))
		},
	} {
		for _, suffix := range []string{journalSuffix, ".seg"} {
			t.Run(name+" "+suffix, func(t *testing.T) {
				s := must(Open(t.TempDir(), Options{}))
				defer s.Close()
				commitEntry(t, s, 10)
				commitEntry(t, s, 10)
				path := must(filepath.Glob(s.path("*" + suffix)))[0]
				backup := must(os.ReadFile(path))
				commitEntry(t, s, 10)
				must(0, change(path, backup))
				must(0, os.Chtimes(path, time.Time{}, time.Now().Add(-time.Hour))) // as a backup's is
				commitEntry(t, s, 10)
				if suffix == ".seg" {
					commitEntry(t, s, denseBlockSize) // which folds the journal
				} else {
					commitEntry(t, s, 10)
				}
				if got := account(t, must(OpenReadOnly(s.dir))); !strings.HasSuffix(got, " 2 3 4 5 at 5 doubt false") {
					t.Errorf("the disk holds %q", got)
				}
			})
		}
	}
}
