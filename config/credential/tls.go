package credential

import (
	"bytes"
	"cmp"
	"crypto/tls"
	"crypto/x509"
	"errors"
	"fmt"
)

// TLS is a set of PEM files for one end of a connection. It is safe for concurrent use.
//
// Its methods return the same configuration until a file changes, so call them for each connection
// or attempt, and clone the result before changing it.
type TLS struct {
	caFile, certFile, keyFile    string
	verifying, trusting, serving reloader[*tls.Config]
}

// NewTLS returns the set of the given files, which it does not open yet. Any may be empty.
func NewTLS(caFile, certFile, keyFile string) *TLS {
	return &TLS{caFile: caFile, certFile: certFile, keyFile: keyFile}
}

// Client returns a configuration that trusts the CA file alone, or the system's roots if there is
// none, and presents the certificate if there is one.
func (t *TLS) Client(insecureSkipVerify bool) (*tls.Config, error) {
	state := &t.verifying
	if insecureSkipVerify {
		state = &t.trusting
	}
	return t.load(state, func(c *tls.Config, authorities *x509.CertPool) {
		c.RootCAs, c.InsecureSkipVerify = authorities, insecureSkipVerify
	})
}

// Server returns a configuration that presents the certificate and, if there is a CA file, requires
// a client certificate that it signed.
func (t *TLS) Server() (*tls.Config, error) {
	if t.certFile == "" {
		return nil, errors.New("TLS: a server needs cert_file and key_file")
	}
	return t.load(&t.serving, func(c *tls.Config, authorities *x509.CertPool) {
		if authorities != nil {
			c.ClientCAs, c.ClientAuth = authorities, tls.RequireAndVerifyClientCert
		}
	})
}

// Stale returns why the last Client or Server could not use the files as they then were, or nil.
func (t *TLS) Stale() error {
	return cmp.Or(t.verifying.stale(), t.trusting.stale(), t.serving.stale())
}

func (t *TLS) load(state *reloader[*tls.Config], finish func(*tls.Config, *x509.CertPool)) (*tls.Config, error) {
	if (t.certFile == "") != (t.keyFile == "") {
		return nil, errors.New("TLS: cert_file and key_file go together: set both")
	}
	c, err := state.get([]string{t.caFile, t.certFile, t.keyFile}, func(contents [][]byte) (*tls.Config, error) {
		ca, cert, key := contents[0], contents[1], contents[2]
		c := &tls.Config{MinVersion: tls.VersionTLS12}
		var authorities *x509.CertPool
		if t.caFile != "" {
			authorities = x509.NewCertPool()
			if !authorities.AppendCertsFromPEM(ca) || endsMidBlock(ca) {
				return nil, fmt.Errorf("the CA file %s holds no PEM certificate, or is cut short", t.caFile)
			}
		}
		if t.certFile != "" {
			pair, err := tls.X509KeyPair(cert, key)
			if err == nil && endsMidBlock(cert) {
				err = errors.New("the chain is cut short")
			}
			if err != nil {
				return nil, fmt.Errorf("cert_file %s and key_file %s are not a PEM certificate and its key: %w", t.certFile, t.keyFile, err)
			}
			c.Certificates = []tls.Certificate{pair}
		}
		finish(c, authorities)
		return c, nil
	})
	if err != nil {
		return nil, fmt.Errorf("TLS: %w", err)
	}
	return c, nil
}

// endsMidBlock notices a bundle that is still being written, whose first blocks would parse.
func endsMidBlock(pem []byte) bool {
	return bytes.LastIndex(pem, []byte("-----BEGIN")) > bytes.LastIndex(pem, []byte("-----END"))
}
