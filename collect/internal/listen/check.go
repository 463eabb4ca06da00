package listen

import (
	"cmp"
	"context"
	"errors"
	"io/fs"
	"net"
	"path/filepath"
	"strings"
	"time"

	"golang.org/x/sys/unix"

	"github.com/auditfwd/auditfwd/config"
)

// expiryWarning is how long before the certificate expires that a check says so.
const expiryWarning = 14 * 24 * time.Hour

// Check tries the address, the TLS files and the token. It serves nothing and makes no file.
func (s *Source) Check(context.Context) []config.Finding {
	findings := []config.Finding{checkAddress(s.config.Listen)}
	if s.tls != nil {
		findings = append(findings, s.checkTLS())
	}
	if s.token != nil {
		finding := config.Finding{Check: "token", OK: true, Detail: "read from " + s.config.TokenFile}
		if _, err := s.token.Get(); cmp.Or(err, s.token.Stale()) != nil {
			finding.OK, finding.Detail = false, cmp.Or(err, s.token.Stale()).Error()
			finding.Remedy = "write the token in token_file, readable by the forwarder's user"
		}
		findings = append(findings, finding)
	}
	return findings
}

func checkAddress(address string) config.Finding {
	finding := config.Finding{Check: "address", OK: true, Detail: "can listen on " + address}
	switch err := tryAddress(address); {
	case errors.Is(err, unix.EADDRINUSE):
		finding.Detail = address + " is in use, as it is while the forwarder runs"
	case err != nil:
		finding.OK, finding.Detail, finding.Remedy = false, err.Error(), bindRemedy(err)
	}
	return finding
}

func tryAddress(address string) error {
	path, isUnix := strings.CutPrefix(address, unixScheme)
	if !isUnix {
		listener, err := net.Listen("tcp", address)
		if err != nil {
			return err
		}
		return listener.Close()
	}
	if len(path) >= len(unix.RawSockaddrUnix{}.Path) {
		return &fs.PathError{Op: "listen unix", Path: path, Err: unix.ENAMETOOLONG}
	}
	if _, err := isAbandoned(path); err != nil {
		return err
	}
	if err := unix.Access(filepath.Dir(path), unix.W_OK|unix.X_OK); err != nil {
		return &fs.PathError{Op: "write in", Path: filepath.Dir(path), Err: err}
	}
	return nil
}

func (s *Source) checkTLS() config.Finding {
	server, err := s.tls.Server()
	if err = cmp.Or(err, s.tls.Stale()); err != nil {
		return config.Finding{
			Check: "TLS", Detail: err.Error(),
			Remedy: "name PEM files that the forwarder's user can read in cert_file, key_file and client_ca_file",
		}
	}
	leaf := server.Certificates[0].Leaf
	finding := config.Finding{
		Check: "TLS", OK: time.Now().After(leaf.NotBefore) && time.Now().Before(leaf.NotAfter),
		Detail: "the certificate is valid from " + leaf.NotBefore.Format(time.DateOnly) + " until " + leaf.NotAfter.Format(time.DateOnly),
	}
	switch {
	case !finding.OK:
		finding.Remedy = "renew the certificate, or correct this machine's clock"
	case len(leaf.DNSNames)+len(leaf.IPAddresses) == 0:
		finding.OK, finding.Detail = false, "the certificate has no subject alternative name, so senders refuse it"
		finding.Remedy = "issue one with the name or address that senders use as its subjectAltName"
	case time.Until(leaf.NotAfter) < expiryWarning:
		finding.Remedy = "renew the certificate"
	}
	return finding
}
