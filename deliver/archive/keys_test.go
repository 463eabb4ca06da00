package archive

import (
	"os"
	"path/filepath"
	"strings"
	"testing"
)

// A key that is passed over is a node whose silence nobody would notice.
func TestADamagedKeyAmongWholeOnesIsRefused(t *testing.T) {
	const key = "-----BEGIN PUBLIC KEY-----\nMCowBQYDK2VwAyEANqbWsPX/iSk7wQw0PI5GmOci4R1VhedVAClOTV6ZCrY=\n-----END PUBLIC KEY-----\n"
	path := filepath.Join(t.TempDir(), "fleet.pub")
	for text, want := range map[string]int{
		"# edge-01\n" + key + "\n# edge-02\n" + key: 2,
		key + key[:60]: 0,
		key[30:] + key: 0,
		key + strings.Replace(key, "MC", "M?", 1): 0,
		key + strings.TrimSpace(key) + key + key:  0,
	} {
		if err := os.WriteFile(path, []byte(text), 0o600); err != nil {
			t.Fatal(err)
		}
		if keys, err := ReadKeys(path); len(keys) != want || (err == nil) != (want > 0) {
			t.Errorf("%d keys and the error %v, of\n%s", len(keys), err, text)
		}
	}
}
