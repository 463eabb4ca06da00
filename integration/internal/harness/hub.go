package harness

import (
	"fmt"
	"net"
	"strings"
	"testing"
	"time"
)

// Hub is a node with a relay source.
type Hub struct {
	*Node
	Address string
	// authority is nil for a hub with neither TLS nor tokens.
	authority *Authority
}

// Named gives the node another id.
func (n *Node) Named(id string) *Node {
	_, rest, _ := strings.Cut(n.Read("auditfwd.toml"), "\n")
	n.Put("auditfwd.toml", fmt.Sprintf("node_id = %q\n%s", id, rest))
	return n
}

// NewHub returns a hub that is not started. With an authority it has TLS, and takes the tokens that Admit
// lists. The configuration goes on with further keys of the source.
func NewHub(t testing.TB, id string, authority *Authority, config ...string) *Hub {
	t.Helper()
	h := &Hub{Address: FreeAddress(t), authority: authority}
	source := fmt.Sprintf("[[source]]\ntype = 'relay'\nlisten = %q\n", h.Address)
	if authority != nil {
		source += "cert_file = 'hub.pem'\nkey_file = 'hub.key'\ntokens_file = 'nodes'\n"
	}
	h.Node = NewNode(t, append([]string{source}, config...)...).Named(id)
	if authority != nil {
		host, _, _ := net.SplitHostPort(h.Address)
		certificate := authority.Issue(host, 24*time.Hour)
		h.Put("hub.pem", certificate.PEM)
		h.Put("hub.key", certificate.KeyPEM)
		h.Put("ca.pem", authority.PEM)
		h.Admit()
	}
	return h
}

// TokenOf is a node's token at every hub.
func TokenOf(id string) string { return "secret-of-" + id }

// Admit makes these the nodes of tokens_file.
func (h *Hub) Admit(ids ...string) {
	var text string
	for _, id := range ids {
		text += id + " " + TokenOf(id) + "\n"
		h.Put(id+".token", TokenOf(id))
	}
	h.Put("nodes", text)
}

// Up starts the hub, and waits until it listens.
func (h *Hub) Up() *Hub {
	h.t.Helper()
	h.Start()
	Await(h.t, "the hub listening", func() bool { return strings.Contains(h.Log()[h.logStart:], "msg=listening") })
	return h
}

// As is the hub as the [[destination]] named hub, for the node with that id. Further keys may follow.
func (h *Hub) As(id string) string { return h.At(h.Address, id) }

// At is As for a node that reaches the hub at another address, such as a link's.
func (h *Hub) At(address, id string) string {
	const start = "[[destination]]\nname = 'hub'\ntype = 'relay'\n"
	if h.authority == nil {
		return fmt.Sprintf("%surl = 'http://%s'\n", start, address)
	}
	return fmt.Sprintf("%surl = 'https://%s'\nca_file = %q\ntoken_file = %q\n", start, address, h.Path("ca.pem"), h.Path(id+".token"))
}

// AwaitDrained waits until the node's destinations have all that its spool holds now.
func (n *Node) AwaitDrained() {
	n.t.Helper()
	last := n.Status().LastSeq
	Await(n.t, "every destination drained", func() bool {
		status := n.Status()
		for _, d := range status.Destinations {
			if d.Cursor < last {
				return false
			}
		}
		return len(status.Destinations) > 0
	})
}
