package harness

import (
	"fmt"
	"strings"
	"testing"

	"github.com/auditfwd/auditfwd/integration/internal/link"
)

// NewLink returns a link to a server's address, which is closed with the test.
func NewLink(t testing.TB, target string, settings link.Settings) *link.Link {
	t.Helper()
	l, err := link.Open(target, settings)
	Must(t, err)
	t.Cleanup(func() {
		l.Close()
		if t.Failed() {
			t.Logf("the link counted %+v", l.Counts())
		}
	})
	return l
}

// Behind puts the receiver behind a link, and returns it as Destination does.
func (r *Receiver) Behind(name string, settings link.Settings) (destination string, l *link.Link) {
	address := r.Listener.Addr().String()
	l = NewLink(r.t, address, settings)
	return strings.Replace(r.Destination(name), address, l.Address(), 1), l
}

// AwaitCursorWithin is AwaitCursor, and fails as soon as the link has carried more than so many bytes.
func (n *Node) AwaitCursorWithin(name string, l *link.Link, bytes int64) {
	n.t.Helper()
	count := n.awaited()
	Await(n.t, fmt.Sprint(name, " at ", count), func() bool {
		d := n.Destination(name)
		if carried := l.Counts().Bytes(); carried > bytes {
			n.t.Fatalf("the link carried %d bytes, want at most %d; the cursor is at %d of %d", carried, bytes, d.Cursor, count)
		}
		return d.Cursor >= count && d.Pending == 0
	})
}
