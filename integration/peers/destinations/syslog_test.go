package destinations

import (
	"encoding/json"
	"fmt"
	"io"
	"net"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/auditfwd/auditfwd/integration/internal/events"
	"github.com/auditfwd/auditfwd/integration/internal/harness"
	"github.com/auditfwd/auditfwd/integration/internal/oracle"
	"github.com/auditfwd/auditfwd/integration/peers/internal/programs"
)

// With a direct queue, rsyslog has written a message by the time that it answers for it.
const rsyslogConfig = `
global(workDirectory="DIR" defaultNetstreamDriverCAFile="DIR/ca" defaultNetstreamDriverCertFile="DIR/cert" defaultNetstreamDriverKeyFile="DIR/key")
module(load="imrelp")
module(load="imtcp")
template(name="fields" type="string" string="%pri%\t%timereported:::date-rfc3339%\t%hostname%\t%app-name%\t%msgid%\t%structured-data%\t%msg%\n")
ruleset(name="audit" queue.type="Direct") { action(type="omfile" file="OUTPUT" template="fields") }
input(address="HOST" port="PORT" ruleset="audit" INPUT)
`

var rsyslogInputs = map[string]string{
	"relp": `type="imrelp"`,
	"relp+tls": `type="imrelp" tls="on" tls.caCert="DIR/ca" tls.myCert="DIR/cert" tls.myPrivKey="DIR/key"
		tls.authMode="name" tls.permittedPeer="edge-01"`,
	"tcp": `type="imtcp"`,
	"tls": `type="imtcp" streamDriver.name="gtls" streamDriver.mode="1" streamDriver.authMode="x509/name" permittedPeer="edge-01"`,
}

// rsyslog is the real server with one input, at its default size limit.
type rsyslog struct {
	*programs.Server
	t                    *testing.T
	scheme, address, dir string
	ca                   *harness.Authority
	// outputs has a file for each start.
	outputs []string
}

func startRsyslog(t *testing.T, scheme string) *rsyslog {
	r := &rsyslog{t: t, scheme: scheme, address: harness.FreeAddress(t), dir: t.TempDir(), ca: harness.NewAuthority(t)}
	host, _, _ := net.SplitHostPort(r.address)
	cert := r.ca.Issue(host, time.Hour)
	for name, text := range map[string]string{"ca": r.ca.PEM, "cert": cert.PEM, "key": cert.KeyPEM} {
		harness.Must(t, os.WriteFile(filepath.Join(r.dir, name), []byte(text), 0o600))
	}
	r.start()
	return r
}

func (r *rsyslog) start() {
	host, port, _ := net.SplitHostPort(r.address)
	output, path := filepath.Join(r.dir, fmt.Sprint("messages-", len(r.outputs))), filepath.Join(r.dir, "rsyslog.conf")
	r.outputs = append(r.outputs, output)
	config := strings.Replace(rsyslogConfig, "INPUT", rsyslogInputs[r.scheme], 1)
	harness.Must(r.t, os.WriteFile(path, []byte(strings.NewReplacer("DIR", r.dir, "HOST", host, "PORT", port, "OUTPUT", output).Replace(config)), 0o600))
	r.Server = programs.Start(r.t, "rsyslogd", "-n", "-i", "NONE", "-f", path)
	r.Await(func() bool {
		conn, err := net.Dial("tcp", r.address)
		return err == nil && conn.Close() == nil
	})
}

// messages returns the template's fields for each line, but for one that a kill tore.
func (r *rsyslog) messages() (messages [][]string) {
	for _, output := range r.outputs {
		text, _ := os.ReadFile(output)
		for line := range strings.Lines(string(text)) {
			if line, whole := strings.CutSuffix(line, "\n"); whole {
				messages = append(messages, strings.Split(line, "\t"))
			}
		}
	}
	return messages
}

func (r *rsyslog) peer() *peer {
	p := destination("syslog", "url = '%s://%s'\n", r.scheme, r.address)
	p.address = r.address
	if strings.HasSuffix(r.scheme, "tls") {
		cert := r.ca.Issue("edge-01", time.Hour)
		p.section += "ca_file = 'ca'\ncert_file = 'cert'\nkey_file = 'key'\n"
		p.files = map[string]string{"ca": r.ca.PEM, "cert": cert.PEM, "key": cert.KeyPEM}
	}
	p.received = func() (entries []oracle.Entry) {
		for _, fields := range r.messages() {
			entries = append(entries, harness.Parse(r.t, fields[6])...)
		}
		return entries
	}
	return p
}

// relpPeer is rsyslog behind the gate.
func relpPeer(t *testing.T) *peer {
	r := startRsyslog(t, "relp")
	p := r.peer()
	listener, err := p.listen("tcp", "127.0.0.1:0")
	harness.Must(t, err)
	t.Cleanup(func() {
		listener.Close()
		p.closeAll()
	})
	p.section = strings.Replace(p.section, r.address, listener.Addr().String(), 1)
	relay := func(to, from net.Conn) {
		defer to.Close()
		_, _ = io.CopyBuffer(to, struct{ io.Reader }{from}, make([]byte, 1<<20))
	}
	go func() {
		for client, err := listener.Accept(); err == nil; client, err = listener.Accept() {
			if server, err := net.Dial("tcp", r.address); err == nil {
				go relay(server, client)
				go relay(client, server)
			}
		}
	}()
	return p
}

// Syslog has no secret to get wrong, and shortens an oversized entry. Both have tests of their own.
func TestRELPPassesTheSuite(t *testing.T) {
	t.Parallel()
	for scenario, run := range scenarios {
		if scenario != "bad credentials" && scenario != "oversized entry" {
			t.Run(scenario, func(t *testing.T) {
				t.Parallel()
				run(t, relpPeer(t))
			})
		}
	}
}

// The rest of the suite needs acknowledgements, which only RELP has.
func TestSyslogOverTCPCrossesBadLinks(t *testing.T) {
	t.Parallel()
	for _, scenario := range []string{"slow link that is cut", "dropped connection"} {
		t.Run(scenario, func(t *testing.T) {
			t.Parallel()
			p := startRsyslog(t, "tcp").peer()
			scenarios[scenario](t, p)
		})
	}
}

func TestAKilledRsyslogLacksNothingThatItAnsweredFor(t *testing.T) {
	t.Parallel()
	for scheme := range rsyslogInputs {
		t.Run(scheme, func(t *testing.T) {
			t.Parallel()
			r := startRsyslog(t, scheme)
			p := r.peer()
			n := p.node(t, "max_rate = '1MB'")
			n.Write(1000)
			n.Run(0, "doctor", "auditfwd.toml")
			n.Start()
			harness.Await(t, "the first messages", func() bool { return len(r.messages()) > 50 })
			r.Kill()
			n.Write(20)
			n.AwaitError("peer", "")
			if cursor, has := n.Destination("peer").Cursor, len(r.messages()); uint64(has) < cursor {
				t.Errorf("the cursor is at %d, and rsyslog has %d messages", cursor, has)
			}
			n.Run(1, "doctor", "auditfwd.toml")
			r.start()
			p.recover(t, n, 20)
		})
	}
}

func TestRsyslogRefusingACertificateMovesNoCursor(t *testing.T) {
	t.Parallel()
	for _, scheme := range []string{"relp+tls", "tls"} {
		t.Run(scheme, func(t *testing.T) {
			t.Parallel()
			r := startRsyslog(t, scheme)
			p := r.peer()
			n, stranger := p.node(t), r.ca.Issue("stranger", time.Hour)
			n.Put("cert", stranger.PEM)
			n.Put("key", stranger.KeyPEM)
			n.Format = events.Short
			n.Write(1)
			n.Start().AwaitError("peer", "")
			if scheme == "relp+tls" {
				n.Run(1, "doctor", "auditfwd.toml")
			}
			p.authorize(n, secret)
			p.recover(t, n, 0)
		})
	}
}

func TestEveryMessageIsWholeAtRsyslogsLimitAndHostileTextStaysText(t *testing.T) {
	t.Parallel()
	for _, schema := range []string{"full", "raw", "ecs"} {
		r := startRsyslog(t, "tcp")
		n := harness.NewNode(t, `hostname = 'a b"] c'`, harness.Quick, harness.Roomy, harness.K8sLog, kernelLog, r.peer().section,
			fmt.Sprintf("own_events = false\nfacility = 'local3'\nschema = %q", schema))
		n.Put("kernel.log", shellStarted+"\n")
		for size := 5000; size < 9000; size += 20 {
			n.Format = events.Padded(size)
			n.Write(1)
		}
		n.Format = func(dst []byte, number int) []byte {
			return append(dst, strings.Replace(string(events.Short(nil, number)), "ana", `\"]\n99 <13>1 - - - - - - `+events.Noise(1, 9000*(number%2)), 1)...)
		}
		n.Write(2)
		n.Once(0)
		messages, shortened := r.messages(), 0
		for _, m := range messages {
			var e struct{ Omitted []string }
			if len(m) != 7 || m[0] != "158" || !strings.HasPrefix(m[1], "2026-03-01T12:0") || m[2] != "a_b___c" || m[3] != "auditfwd" || !strings.HasPrefix(m[5], `[auditfwd@32473 id="`) {
				t.Fatalf("%s: rsyslog read %.300q", schema, m)
			} else if schema == "raw" && m[4] == "auditd" {
				if m[6] != strings.ReplaceAll(shellStarted, "\n", "#012") {
					t.Errorf("the kernel's event is %q", m[6])
				}
			} else if err := json.Unmarshal([]byte(m[6]), &e); err != nil {
				t.Fatalf("%s: %v in a message of %d bytes", schema, err, len(m[6]))
			} else if slices.Index(e.Omitted, "raw") == 0 {
				shortened++
			}
		}
		if len(messages) != n.Written+1 || shortened < 50 || shortened == n.Written {
			t.Errorf("%s: %d messages for %d events, and %d were shortened", schema, len(messages), n.Written+1, shortened)
		}
	}
}
