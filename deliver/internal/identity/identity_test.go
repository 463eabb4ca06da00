package identity

import (
	"bytes"
	"crypto/aes"
	"crypto/cipher"
	"encoding/base64"
	"fmt"
	"strings"
	"testing"

	"github.com/auditfwd/auditfwd/deliver/internal/sendertest"
)

const (
	textKey = "0123456789abcdef0123456789abcdef"
	// zeroKey is 32 zero bytes.
	zeroKey = "AAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAA="
	uuid    = "ffffffff-ffff-ffff-ffff-ffffffffffff"
)

func TestLoadTellsTheTwoFormsApart(t *testing.T) {
	for _, c := range []struct{ nodeID, key, bearer, failure string }{
		{"node-1", textKey + "\n", textKey, ""},
		{uuid, textKey, textKey, ""},
		{uuid, zeroKey + "\n", "nsk_auditfwd_" + strings.Repeat("_", 21) + "w" + strings.Repeat("A", 42), ""},
		{"", textKey, "", "identity.json is not a JSON object with a node_id"},
		{"node-1", "", "", "node_secret_key does not hold a key"},
		{"node-1", "two\nlines", "", "node_secret_key does not hold a key"},
	} {
		dir := t.TempDir()
		sendertest.WriteFile(t, dir, "identity.json", fmt.Sprintf(`{"node_id":%q,"mesh_ip":"10.0.0.1"}`, c.nodeID))
		sendertest.WriteFile(t, dir, "node_secret_key", c.key)
		id, err := Load(dir)
		if c.failure != "" {
			if err == nil || !strings.Contains(err.Error(), c.failure) {
				t.Errorf("%v: error %v", c, err)
			}
		} else if err != nil || id.Bearer("") != c.bearer || len(id.Key) != keySize || id.Plexsphere != strings.HasPrefix(c.bearer, "nsk_") {
			t.Errorf("%v: got %+v, %v", c, id, err)
		}
	}
}

func FuzzSecretOpensOnlyToWhatWasEncrypted(f *testing.F) {
	block, _ := aes.NewCipher([]byte(textKey))
	gcm, _ := cipher.NewGCM(block)
	nonce := []byte("twelve bytes")
	ciphertext := gcm.Seal(nil, nonce, []byte("token"), nil)
	encode := base64.StdEncoding.EncodeToString
	envelopes := [][]byte{
		append(nonce, ciphertext...),
		fmt.Appendf(nil, `{"key":"k","version":3,"nonce":%q,"ciphertext":%q}`, encode(nonce), encode(ciphertext)),
	}
	for _, seed := range append(envelopes, nil, []byte(`{"nonce":"AA=="}`), envelopes[0][:30]) {
		f.Add(seed)
	}
	f.Fuzz(func(t *testing.T, body []byte) {
		var plain []byte
		secret, err := ParseSecret(body)
		if err == nil {
			plain, err = secret.Open([]byte(textKey))
		}
		genuine := bytes.Equal(body, envelopes[0]) || bytes.Equal(body, envelopes[1])
		if (genuine || err == nil) && string(plain) != "token" {
			t.Errorf("opened to %q, %v", plain, err)
		}
	})
}
