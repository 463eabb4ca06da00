package harness

import (
	"crypto/ecdsa"
	"crypto/elliptic"
	"crypto/rand"
	"crypto/tls"
	"crypto/x509"
	"crypto/x509/pkix"
	"encoding/pem"
	"net"
	"testing"
	"time"
)

// Authority is a private certificate authority.
type Authority struct {
	PEM  string
	Pool *x509.CertPool

	t    testing.TB
	self Certificate
}

// Certificate is a certificate with its key.
type Certificate struct {
	tls.Certificate
	PEM, KeyPEM string
}

// NewAuthority returns a new authority.
func NewAuthority(t testing.TB) *Authority {
	a := &Authority{t: t, Pool: x509.NewCertPool()}
	a.self = a.sign(&x509.Certificate{
		Subject: pkix.Name{CommonName: "test CA " + rand.Text()}, NotAfter: time.Now().Add(24 * time.Hour),
		IsCA: true, BasicConstraintsValid: true, KeyUsage: x509.KeyUsageCertSign,
	})
	a.PEM = a.self.PEM
	a.Pool.AddCert(a.self.Leaf)
	return a
}

// Issue returns a certificate for a server on loopback, or for a client. A lifetime below zero gives
// one that has expired. A name that is an address, as FreeAddress's host is, is covered too.
func (a *Authority) Issue(name string, lifetime time.Duration) Certificate {
	addresses := []net.IP{net.IPv4(127, 0, 0, 1)}
	if ip := net.ParseIP(name); ip != nil {
		addresses = append(addresses, ip)
	}
	return a.sign(&x509.Certificate{
		Subject: pkix.Name{CommonName: name}, NotAfter: time.Now().Add(lifetime),
		DNSNames: []string{"localhost"}, IPAddresses: addresses,
		ExtKeyUsage: []x509.ExtKeyUsage{x509.ExtKeyUsageServerAuth, x509.ExtKeyUsageClientAuth},
	})
}

// Server returns the TLS configuration of a server on loopback.
func (a *Authority) Server() *tls.Config {
	return &tls.Config{Certificates: []tls.Certificate{a.Issue("server", time.Hour).Certificate}}
}

// Client returns the TLS configuration of a client that trusts the authority, at any loopback address.
func (a *Authority) Client() *tls.Config {
	return &tls.Config{RootCAs: a.Pool, ServerName: "localhost"}
}

func (a *Authority) sign(template *x509.Certificate) (c Certificate) {
	key, err := ecdsa.GenerateKey(elliptic.P256(), rand.Reader)
	Must(a.t, err)
	template.NotBefore = time.Now().Add(-48 * time.Hour)
	parent, signer := a.self.Leaf, a.self.PrivateKey
	if parent == nil {
		parent, signer = template, key
	}
	der, err := x509.CreateCertificate(rand.Reader, template, parent, &key.PublicKey, signer)
	Must(a.t, err)
	keyDER, err := x509.MarshalPKCS8PrivateKey(key)
	Must(a.t, err)
	c.PEM = string(pem.EncodeToMemory(&pem.Block{Type: "CERTIFICATE", Bytes: der}))
	c.KeyPEM = string(pem.EncodeToMemory(&pem.Block{Type: "PRIVATE KEY", Bytes: keyDER}))
	c.Certificate, err = tls.X509KeyPair([]byte(c.PEM), []byte(c.KeyPEM))
	Must(a.t, err)
	return c
}
