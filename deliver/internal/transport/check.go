package transport

import (
	"context"
	"crypto/tls"
	"crypto/x509"
	"errors"
	"fmt"
	"io/fs"
	"net"
	"net/http"
	"time"

	"github.com/auditfwd/auditfwd/config"
)

// expiryWarning is how long before a certificate expires that a check says so.
const expiryWarning = 14 * 24 * time.Hour

// Probe sends a request that holds no entry, and reports on the connection and TLS. The answer is
// nil if there was none.
func (c *Client) Probe(ctx context.Context, r *Request) ([]config.Finding, *Answer) {
	answer, err := c.Do(ctx, r)
	if err != nil {
		return []config.Finding{Diagnose(err)}, nil
	}
	return c.Reached(Display(r.URL), answer.attempt), answer
}

// Check is Probe with the answer judged by its status. The remedy is for refused credentials.
func (c *Client) Check(ctx context.Context, r *Request, remedy string) []config.Finding {
	findings, answer := c.Probe(ctx, r)
	if answer == nil {
		return findings
	}
	return append(findings, answer.Finding(remedy))
}

// Finding judges the answer to a request with no entries. The remedy is for refused credentials.
func (a *Answer) Finding(remedy string) config.Finding {
	failed := config.Finding{Check: "answer", Detail: a.describe().Error()}
	switch {
	case a.OK(), a.Status == http.StatusBadRequest, a.Status == http.StatusUnprocessableEntity:
		// Servers authenticate before they parse, so refusing an empty batch is a pass too.
		return config.Finding{Check: "credentials", OK: true, Detail: "not refused: an empty batch got " + statusText(a.Status)}
	case a.Status == http.StatusUnauthorized, a.Status == http.StatusForbidden:
		failed.Check, failed.Remedy = "credentials", remedy
	case a.Status == http.StatusProxyAuthRequired:
		failed.Check, failed.Remedy = "proxy", proxyRemedy
	case a.Status < http.StatusInternalServerError && a.Status != http.StatusTooManyRequests:
		failed.Remedy = "check the URL and its path, and that the server takes this encoding"
	default:
		failed.Remedy = "see the server's own log; entries wait in the spool meanwhile"
	}
	return failed
}

// Reached reports on a connection that worked.
func (c *Client) Reached(where string, attempt *Attempt) []config.Finding {
	return c.Connected(where, attempt.tls)
}

// Connected reports on a connection that worked. The state is nil without TLS.
func (c *Client) Connected(where string, state *tls.ConnectionState) []config.Finding {
	findings := []config.Finding{{Check: "connection", OK: true, Detail: "reached " + where}}
	if state == nil || len(state.PeerCertificates) == 0 {
		return findings
	}
	expires := state.PeerCertificates[0].NotAfter
	finding := config.Finding{
		Check: "TLS", OK: true,
		Detail: fmt.Sprintf("%s, the server's certificate is valid until %s", tls.VersionName(state.Version), expires.Format(time.DateOnly)),
	}
	switch {
	case c.insecure:
		finding.Detail = "the server's certificate is not verified"
		finding.Remedy = "set ca_file in place of tls_insecure_skip_verify"
	case time.Until(expires) < expiryWarning:
		finding.Remedy = "renew the server's certificate"
	}
	return append(findings, finding)
}

const proxyRemedy = "check proxy, and the user and password in its URL"

// Diagnose explains why a destination gave no answer.
func Diagnose(err error) config.Finding {
	check, remedy := "TLS", ""
	invalid, isInvalid := errors.AsType[x509.CertificateInvalidError](err)
	switch {
	case isInvalid && invalid.Reason == x509.Expired:
		remedy = "renew the server's certificate, or correct this machine's clock"
	case is[x509.HostnameError](err):
		remedy = "use a host name that is in the server's certificate"
	case is[*tls.CertificateVerificationError](err):
		remedy = "set ca_file to the authority that signed the server's certificate"
	case is[tls.RecordHeaderError](err):
		remedy = "this port does not speak TLS; check the scheme and the port"
	case isTLSAlert(err):
		remedy = "the server refused the handshake; check cert_file and key_file"
	case is[*fs.PathError](err):
		remedy = "make the file exist, and readable by the forwarder's user"
	case errors.Is(err, errProxyRefused):
		check, remedy = "proxy", proxyRemedy
	case is[*net.DNSError](err):
		check, remedy = "DNS", "check the host name and this machine's resolver"
	default:
		check, remedy = "connection", "check the address, the TLS files, any firewall or proxy, and that the server runs"
	}
	return config.Finding{Check: check, Detail: err.Error(), Remedy: remedy}
}

func is[E error](err error) bool {
	_, ok := errors.AsType[E](err)
	return ok
}

// NoCredentials is the report for credentials that could not be read.
func NoCredentials(err error, remedy string) []config.Finding {
	return []config.Finding{{Check: "credentials", Detail: err.Error(), Remedy: remedy}}
}
