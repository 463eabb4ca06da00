package transport

import (
	"cmp"
	"context"
	"crypto/tls"
	"crypto/x509"
	"errors"
	"fmt"
	"io/fs"
	"net"
	"net/http"
	"net/url"
	"time"

	"github.com/auditfwd/auditfwd/config"
)

const (
	// expiryWarning is how long before a certificate expires that a check says so.
	expiryWarning         = 14 * 24 * time.Hour
	handshakeProbeTimeout = 5 * time.Second

	proxyRemedy    = "check proxy, and the user and password in its URL"
	strangerRemedy = "check that the URL is the receiver's own, and that no proxy or sign-in page responds in its place"
)

// WatchRemedy is the remedy of a check that could not tell.
const WatchRemedy = `run the forwarder, and see in "auditfwd spool inspect" that this destination's cursor moves`

// Probe sends a request that holds no entry, and reports on the connection and TLS. The answer is
// nil if there was none to judge.
func (c *Client) Probe(ctx context.Context, r *Request) ([]config.Finding, *Answer) {
	answer, err := c.Do(ctx, r)
	if err != nil || answer.Status == http.StatusBadRequest {
		if finding, wrong := c.WrongScheme(ctx, r.URL); wrong {
			return []config.Finding{finding}, nil
		}
	}
	if err != nil {
		return []config.Finding{Diagnose(err)}, nil
	}
	return c.Reached(r.where(), answer.attempt), answer
}

// WrongScheme finds out whether an http:// URL leads to a port that speaks TLS. Such a server hangs
// up or answers 400, each in words of its own, so the port is asked for a handshake.
func (c *Client) WrongScheme(ctx context.Context, u *url.URL) (finding config.Finding, wrong bool) {
	if proxy, _ := c.proxy(&http.Request{URL: u}); u.Scheme != "http" || proxy != nil {
		return finding, false
	}
	address := net.JoinHostPort(u.Hostname(), cmp.Or(u.Port(), "80"))
	if c.allowPlaintext(u.Hostname()) != nil || !speaksTLS(ctx, address) {
		return finding, false
	}
	return config.Finding{Check: "TLS", Detail: address + " speaks TLS, but the URL starts with http://", Remedy: "start the URL with https://"}, true
}

// speaksTLS tries a handshake, and sends nothing after it. With no authority to trust it cannot
// succeed, but how it fails tells.
func speaksTLS(ctx context.Context, address string) bool {
	ctx, cancel := context.WithTimeout(ctx, handshakeProbeTimeout)
	defer cancel()
	conn, err := (&tls.Dialer{Config: &tls.Config{RootCAs: x509.NewCertPool()}}).DialContext(ctx, "tcp", address)
	if err == nil {
		conn.Close()
	}
	return err == nil || is[*tls.CertificateVerificationError](err) || isTLSAlert(err)
}

// Check is Probe with the answer judged by the rule of plain HTTP. The remedy is for refused credentials.
func (c *Client) Check(ctx context.Context, r *Request, remedy string) []config.Finding {
	findings, answer := c.Probe(ctx, r)
	if answer == nil {
		return findings
	}
	return append(findings, answer.PlainFinding(remedy))
}

// PlainFinding judges the answer to an empty batch by the rule of plain HTTP. The remedy is for
// refused credentials.
func (a *Answer) PlainFinding(remedy string) config.Finding {
	switch doubt := a.doubt(0); {
	case a.OK() && doubt != "":
		return config.Finding{Check: "answer", Detail: fmt.Sprintf("%s (%s)", a.describe(), doubt), Remedy: strangerRemedy}
	case a.OK() && a.Whole():
		return a.Passed()
	case a.OK(), a.refusesContent() && !a.IsPage():
		return a.Inconclusive()
	}
	return a.Failed("a receiver", remedy)
}

// Passed is the finding for an answer that the right server gives to an empty batch with the right credentials.
func (a *Answer) Passed() config.Finding {
	return config.Finding{Check: "credentials", OK: true, Detail: "not refused: an empty batch got " + statusText(a.Status)}
}

// Inconclusive is the warning for an answer that a server in order may give to an empty batch, and
// one that will take nothing may give too.
func (a *Answer) Inconclusive() config.Finding {
	return config.Finding{
		Check: "answer", OK: true, Detail: "could not tell whether entries will be accepted: an empty batch got " + a.describe().Error(),
		Remedy: WatchRemedy,
	}
}

// Failed is the finding for any answer that the sender does not know to be good. The expected server
// is named as for Unrecognised, and the remedy is for refused credentials.
func (a *Answer) Failed(expected, remedy string) config.Finding {
	failed := config.Finding{Check: "answer", Detail: a.describe().Error()}
	switch {
	case a.OK(), a.refusesContent():
		failed.Detail, failed.Remedy = a.Unrecognised(expected).Error(), strangerRemedy
	case a.Status == http.StatusUnauthorized, a.Status == http.StatusForbidden:
		failed.Check, failed.Remedy = "credentials", remedy
	case a.Status == http.StatusProxyAuthRequired:
		failed.Check, failed.Remedy = "proxy", proxyRemedy
	case a.Status < http.StatusInternalServerError && a.Status != http.StatusTooManyRequests && a.attempt.RetryAfter == 0:
		failed.Remedy = "check the URL and its path, and that the server takes this encoding and compression"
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

// Diagnose explains why a destination gave no answer.
func Diagnose(err error) config.Finding {
	check, remedy := "TLS", ""
	invalid, isInvalid := errors.AsType[x509.CertificateInvalidError](err)
	switch {
	case isInvalid && invalid.Reason == x509.Expired:
		remedy = "renew the server's certificate, or correct this machine's clock"
	case is[x509.HostnameError](err):
		remedy = "use a host name that is in the server's certificate, or add this name or address to its subjectAltName"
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
