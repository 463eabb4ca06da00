package chain

import (
	"fmt"
	"strings"
	"testing"

	"github.com/auditfwd/auditfwd/spool/entry"
)

func TestALeafDoesNotDependOnWhatTheHasherSawBefore(t *testing.T) {
	var used Hasher
	for i := range 4 * knownSubjects {
		// Subjects recur, share slots, are empty, and lie on both sides of the largest that is kept.
		e := entry.Entry{Subject: fmt.Appendf(nil, `"%s%d"`, strings.Repeat("a", i%3*(maxKnownSubject-5)), i%1500), Raw: []byte("raw")}
		if i%5 == 0 {
			e.Subject = nil
		}
		if got, want := used.Leaf(&e), new(Hasher).Leaf(&e); got != want {
			t.Fatalf("entry %d, with the subject %s: got %x, want %x", i, e.Subject, got, want)
		}
	}
}

func TestLabelsAreHashedAsAReceiverGetsThem(t *testing.T) {
	var h Hasher
	if h.Leaf(&entry.Entry{Labels: entry.Labels{Action: "a\xff"}}) != h.Leaf(&entry.Entry{Labels: entry.Labels{Action: "a\uFFFD"}}) {
		t.Error("a byte that is not UTF-8 is not hashed as U+FFFD")
	}
}
