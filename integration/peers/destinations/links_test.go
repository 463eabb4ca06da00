package destinations

import (
	"net"
	"net/netip"
	"strings"
	"testing"
	"time"

	"github.com/auditfwd/auditfwd/integration/internal/events"
	"github.com/auditfwd/auditfwd/integration/internal/harness"
	"github.com/auditfwd/auditfwd/integration/internal/link"
	"github.com/auditfwd/auditfwd/integration/internal/oracle"
)

// behind puts the peer behind a link, for the nodes that are made afterwards.
func (p *peer) behind(t *testing.T, settings link.Settings) *link.Link {
	l := harness.NewLink(t, p.address, settings)
	p.section = strings.Replace(p.section, p.address, l.Address(), 1)
	p.advertised.Store(net.TCPAddrFromAddrPort(netip.MustParseAddrPort(l.Address())))
	return l
}

// receivedDirectly keeps the test's own Kafka client off the link.
func (p *peer) receivedDirectly() []oracle.Entry {
	p.advertised.Store(nil)
	return p.received()
}

func everythingCrossesASlowLinkThatIsCut(t *testing.T, p *peer) {
	// A full batch is over 90 KB however it is compressed, so no connection lasts for one.
	l := p.behind(t, link.Settings{Rate: 2 * link.Mbit, RoundTrip: 40 * time.Millisecond, CutAfterBytes: 64 << 10})
	n := p.node(t)
	n.Format = events.Padded(6000)
	n.Write(60)
	// With no compression, and two connections wasted for each one that delivers, it takes five times the log.
	logSize := int64(len(n.Read("audit.log")))
	n.Start().AwaitCursorWithin(p.name, l, 6*logSize)
	n.WantAll(p.receivedDirectly())
	if counts := l.Counts(); counts.Cut == 0 || counts.Up < logSize/2 {
		t.Errorf("the events did not cross a link that was cut: %+v", counts)
	}
}

func aSilentlyDroppedConnectionIsReplaced(t *testing.T, p *peer) {
	l := p.behind(t, link.Settings{Rate: 2 * link.Mbit, RoundTrip: 40 * time.Millisecond, DropAfterBytes: 80 << 10})
	n := p.node(t, "timeout = '5s'")
	n.Write(100)
	logSize := int64(len(n.Read("audit.log")))
	n.Start().AwaitCursorWithin(p.name, l, 3*logSize)
	received := p.receivedDirectly()
	n.WantAll(received)
	if resent := n.Judge(received).Resent; resent > 40 {
		t.Errorf("%d entries were repeated, want at most two batches", resent)
	}
	if counts := l.Counts(); counts.Dropped == 0 {
		t.Errorf("no connection was dropped: %+v", counts)
	}
}
