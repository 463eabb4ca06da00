package chain

import (
	"fmt"
	"strings"
	"testing"

	"github.com/auditfwd/auditfwd/spool/entry"
)

func TestALeafDoesNotDependOnWhatTheHasherSawBefore(t *testing.T) {
	var used Hasher
	for i := range 16 * maxSubjects {
		// Subjects recur, are empty or too large to keep, and fill the table by their number and then by their size.
		number, size := i*i%(3*maxSubjects+7), 0
		switch {
		case number%200 == 0:
			size = maxIdleBuffer
		case i > 8*maxSubjects:
			size = 1000
		}
		e := entry.Entry{Subject: fmt.Appendf(nil, `"%s%d"`, strings.Repeat("a", size), number), Raw: []byte("raw")}
		if i%5 == 0 {
			e.Subject = nil
		}
		if got, want := used.Leaf(&e), new(Hasher).Leaf(&e); got != want {
			t.Fatalf("entry %d: got %x, want %x", i, got, want)
		}
		if held := len(used.subjects.known); held > maxSubjectBytes+knownHeader+maxIdleBuffer {
			t.Fatalf("entry %d: %d bytes are held", i, held)
		}
	}
}

func TestLabelsAreHashedAsAReceiverGetsThem(t *testing.T) {
	var h Hasher
	if h.Leaf(&entry.Entry{Labels: entry.Labels{Action: "a\xff"}}) != h.Leaf(&entry.Entry{Labels: entry.Labels{Action: "a\uFFFD"}}) {
		t.Error("a byte that is not UTF-8 is not hashed as U+FFFD")
	}
	for _, size := range []int{0, 127, 128, 256} {
		var many, one canonical
		many.texts(strings.Repeat("a", size))
		if one.text([]byte(strings.Repeat("a", size))); string(many.out) != string(one.out) {
			t.Errorf("a label of %d bytes is %q, want %q", size, many.out, one.out)
		}
	}
}
