package credential

import (
	"crypto/ed25519"
	"crypto/rand"
	"crypto/tls"
	"crypto/x509"
	"encoding/pem"
	"os"
	"path/filepath"
	"strings"
	"testing"
)

func write(t *testing.T, path, text string) {
	t.Helper()
	if err := os.WriteFile(path, []byte(text), 0o600); err != nil {
		t.Fatal(err)
	}
}

func selfSigned(t *testing.T, name string) (cert, key string) {
	t.Helper()
	public, private, _ := ed25519.GenerateKey(nil)
	template := &x509.Certificate{DNSNames: []string{name}}
	certDER, err := x509.CreateCertificate(rand.Reader, template, template, public, private)
	if err != nil {
		t.Fatal(err)
	}
	keyDER, _ := x509.MarshalPKCS8PrivateKey(private)
	return string(pem.EncodeToMemory(&pem.Block{Type: "CERTIFICATE", Bytes: certDER})),
		string(pem.EncodeToMemory(&pem.Block{Type: "PRIVATE KEY", Bytes: keyDER}))
}

func TestTokenFollowsItsFileAndOutlivesABadOne(t *testing.T) {
	path := filepath.Join(t.TempDir(), "token")
	token := NewToken(path)
	if _, err := token.Get(); err == nil {
		t.Fatal("a missing file gave a token")
	}
	write(t, path, "hunter2\nhunter3\n")
	if _, err := token.Get(); err == nil || strings.Contains(err.Error(), "hunter") {
		t.Fatalf("two lines: %v", err)
	}
	for _, step := range []struct{ text, want string }{{"one\n", "one"}, {"two\n", "two"}, {"", "two"}, {" three\r\n", "three"}} {
		write(t, path, step.text)
		if got, err := token.Get(); got != step.want || err != nil || (token.Stale() != nil) != (step.text == "") {
			t.Fatalf("after %q: %q, %v, stale %v", step.text, got, err, token.Stale())
		}
	}
}

func TestTLSKeepsTheLastGoodPairThroughARotation(t *testing.T) {
	for name, get := range map[string]func(*TLS) (*tls.Config, error){
		"server": (*TLS).Server,
		"client": func(files *TLS) (*tls.Config, error) { return files.Client(false) },
	} {
		t.Run(name, func(t *testing.T) {
			dir := t.TempDir()
			caFile, certFile, keyFile := dir+"/ca", dir+"/cert", dir+"/key"
			oldCert, oldKey := selfSigned(t, "old")
			newCert, newKey := selfSigned(t, "new")
			files := NewTLS(caFile, certFile, keyFile)
			write(t, caFile, oldCert)
			write(t, certFile, oldCert)
			write(t, keyFile, newKey)
			if _, err := get(files); err == nil || !strings.Contains(err.Error(), keyFile) {
				t.Fatalf("a mismatched first pair: %v", err)
			}
			write(t, keyFile, oldKey)
			first, err := get(files)
			if err != nil {
				t.Fatal(err)
			}
			for _, step := range [][2]string{{keyFile, oldKey}, {certFile, newCert}, {caFile, oldCert + newCert[:99]}, {keyFile, newKey}} {
				write(t, step[0], step[1])
				if got, err := get(files); got != first || err != nil {
					t.Fatalf("writing %s changed the configuration: %v", step[0], err)
				}
			}
			write(t, caFile, newCert)
			if got, err := get(files); err != nil || files.Stale() != nil || got.Certificates[0].Leaf.DNSNames[0] != "new" {
				t.Fatalf("the new pair is not in use: %v", err)
			}
		})
	}
}

func TestClientVerifiesUnlessToldNotTo(t *testing.T) {
	files := NewTLS("", "", "")
	for _, skip := range []bool{true, false} {
		if c, err := files.Client(skip); err != nil || c.InsecureSkipVerify != skip || c.RootCAs != nil {
			t.Errorf("Client(%v) = %+v, %v", skip, c, err)
		}
	}
}
