package harness

import (
	"crypto/aes"
	"crypto/cipher"
	"encoding/json"
	"fmt"
	"net/http"
	"testing"
)

// The secrets of a node from NewPlexdNode.
const (
	NodeKey    = "0123456789abcdefghijklmnopqrstuv"
	LocalToken = "token-of-the-local-endpoint"
)

// EncryptedLocalToken is LocalToken as the control plane hands it to the node.
func EncryptedLocalToken(t testing.TB) (nonce, ciphertext []byte) {
	block, err := aes.NewCipher([]byte(NodeKey))
	Must(t, err)
	gcm, err := cipher.NewGCM(block)
	Must(t, err)
	nonce = []byte("twelve bytes")
	return nonce, gcm.Seal(nil, nonce, []byte(LocalToken), nil)
}

// WithToken accepts the posts that bear a token.
func WithToken(token string) func(*Post) int {
	return func(p *Post) int {
		if p.Header.Get("Authorization") != "Bearer "+token {
			return http.StatusUnauthorized
		}
		return http.StatusOK
	}
}

// NewPlexdNode returns a node that reads its log for a control plane and a local endpoint, both as plexd's
// specification has them. Further keys of the local endpoint may follow, and then further sections.
func NewPlexdNode(t testing.TB, more ...string) (n *Node, controlPlane, local *Receiver) {
	ca := NewAuthority(t)
	controlPlane, local = NewReceiver(t, nil), NewReceiver(t, ca.Server())
	controlPlane.Decide(WithToken(NodeKey))
	local.Decide(WithToken(LocalToken))
	nonce, ciphertext := EncryptedLocalToken(t)
	controlPlane.Mux.HandleFunc("GET /v1/nodes/edge-01/secrets/local-audit-token", func(w http.ResponseWriter, r *http.Request) {
		if r.Header.Get("Authorization") == "Bearer "+NodeKey {
			_ = json.NewEncoder(w).Encode(map[string][]byte{"nonce": nonce, "ciphertext": ciphertext})
		}
	})
	n = NewNode(t, append([]string{
		Quick, Roomy, K8sLog,
		fmt.Sprintf("[control_plane]\nurl = %q\nidentity_dir = 'plexd'", controlPlane.URL),
		fmt.Sprintf("[audit_fwd.local_endpoint]\nurl = '%s/ingest'\nsecret_key = 'local-audit-token'\nca_file = 'ca.pem'", local.URL),
	}, more...)...)
	n.Put("ca.pem", ca.PEM)
	n.Put("plexd/identity.json", `{"node_id":"edge-01"}`)
	n.Put("plexd/node_secret_key", NodeKey+"\n")
	return n, controlPlane, local
}
