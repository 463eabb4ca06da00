package integration

import (
	"bytes"
	"fmt"
	"net/http"
	"strings"
	"testing"

	"github.com/auditfwd/auditfwd/integration/internal/harness"
)

func lastPost(r *harness.Receiver) *harness.Post { return r.Posts()[len(r.Posts())-1] }

func TestHeadersPasswordsAndURLsFollowTheirFilesAndAreShownNowhere(t *testing.T) {
	t.Parallel()
	for _, kind := range []string{"http", "splunk"} {
		t.Run(kind, func(t *testing.T) {
			t.Parallel()
			n := harness.NewNode(t, harness.Quick, harness.Roomy, harness.K8sLog, fmt.Sprintf(`[[destination]]
				name = 'peer'
				type = %q
				own_events = false
				url_file = 'url'
				username = 'ana'
				password_file = 'password'
				headers = { x-scope-orgid = 'canary-tenant', Host = 'logs.example.com', Content-Type = 'text/plain' }
				header_files = { X-API-Key = 'key' }`, kind))
			n.Write(1)
			n.Start().AwaitError("peer", "url_file")
			wantText(t, doctor(n, 1), "url_file")
			for _, round := range []string{"canary1", "canary2"} {
				r := harness.NewReceiver(t, nil)
				r.Decide(func(p *harness.Post) int {
					_, password, _ := p.BasicAuth()
					p.ReplyBody = fmt.Sprintln(p.URL, password, p.Header["Authorization"], p.Header["X-Api-Key"], p.Header["X-Scope-Orgid"], round+"-key")
					return http.StatusForbidden
				})
				n.Put("password", round+" password\n")
				n.Put("key", "Key "+round+"-key\r\n")
				n.Put("url", r.URL+"/"+round+"-path\n")
				n.Write(1)
				n.AwaitError("peer", r.URL)
				printed, _ := n.Run(0, "config", "print", "auditfwd.toml")
				wantText(t, printed, `"x-scope-orgid" = "REDACTED"`, n.Path("key"))
				wantNoText(t, printed+doctor(n, 1)+n.Spool("inspect")+n.Log(), "canary", "YW5h")

				r.Decide(func(p *harness.Post) int {
					p.ReplyBody = `{"code":0}`
					return http.StatusOK
				})
				n.AwaitCursor("peer")
				p := lastPost(r)
				user, password, _ := p.BasicAuth()
				got := fmt.Sprintln(p.Host, strings.TrimSuffix(p.URL.Path, "/services/collector/event"), user, password,
					p.Header["X-Api-Key"], p.Header["X-Scope-Orgid"], p.Header["Content-Type"])
				if want := fmt.Sprintf("logs.example.com /%s-path ana %[1]s password [Key %[1]s-key] [canary-tenant] [text/plain]\n", round); got != want {
					t.Errorf("got %swant %s", got, want)
				}
			}
		})
	}
}

func TestAFileCannotAddAHeaderOrLeadToPlaintext(t *testing.T) {
	t.Parallel()
	r := harness.NewReceiver(t, nil)
	n := harness.NewNode(t, harness.Quick, harness.Roomy, harness.K8sLog, anHTTP+"own_events = false\nurl_file = 'url'\nheader_files.X-Key = 'key'")
	n.Put("url", r.URL)
	n.Put("key", "canary\r\nX-Admin: yes")
	n.Write(1)
	n.Start().AwaitError("peer", "header_files.X-Key: "+n.Path("key")+" has several lines")
	n.Put("url", "ftp://canary")
	n.AwaitError("peer", "does not hold a URL")
	// This address would reach the receiver, but is not loopback's by name.
	n.Put("url", strings.Replace(r.URL, "127.0.0.1", "0.0.0.0", 1))
	n.Put("key", "canary")
	n.AwaitError("peer", "unencrypted")
	if wantNoText(t, n.Log(), "canary"); len(r.Posts()) > 0 {
		t.Errorf("a request was sent, with %v", lastPost(r).Header)
	}
	n.Put("url", r.URL)
	n.AwaitCursor("peer")
	n.WantOnce(r.Entries())
}

func TestTheControlPlaneAndTheLocalEndpointTakeHeaders(t *testing.T) {
	t.Parallel()
	n, controlPlane, local := harness.NewPlexdNode(t,
		"[control_plane.headers]\nX-Gate = 'outer'", "[audit_fwd.local_endpoint.header_files]\nX-Gate = 'gate'")
	n.Put("gate", "inner\n")
	n.Write(1)
	n.Once(0)
	if outer, inner := lastPost(controlPlane).Header.Get("X-Gate"), lastPost(local).Header.Get("X-Gate"); outer != "outer" || inner != "inner" {
		t.Errorf("got %q and %q", outer, inner)
	}
}

func TestAZstdBatchIsTheSameWhenResentByAnotherRun(t *testing.T) {
	t.Parallel()
	n, r := deliveringNode(t, "compression = 'zstd'\nbatch_size = 1000")
	r.Decide(func(p *harness.Post) int {
		if p.Entries[0].Seq > 1 {
			return harness.TakeAndHang
		}
		return http.StatusOK
	})
	n.Write(2000)
	n.Start()
	harness.Await(t, "a second batch", func() bool { return len(r.Posts()) >= 2 })
	n.Kill()
	r.Answer(http.StatusOK)
	n.Once(0)
	n.WantAll(r.Entries())
	// The first of these came from a compressor that had been used, and the second from a new one.
	if p := r.Posts(); p[1].Header.Get("Content-Encoding") != "zstd" || !bytes.Equal(p[1].Wire, p[2].Wire) || len(p[1].Wire) > len(p[1].Text)/4 {
		t.Errorf("%d bytes as %d and %d, with %v", len(p[1].Text), len(p[1].Wire), len(p[2].Wire), p[1].Header)
	}
	if doctor(n, 0); lastPost(r).Header.Get("Content-Encoding") != "zstd" {
		t.Error("doctor did not try the compression")
	}
}

func TestDestinationsWhoseFilesHoldOneURLShareNoKey(t *testing.T) {
	t.Parallel()
	n, r := deliveringNode(t,
		"[[destination]]\nname = 'a'\ntype = 'http'\nurl_file = 'url'\nschema = 'plexd'",
		"[[destination]]\nname = 'b'\ntype = 'http'\nurl_file = 'url'\nschema = 'plexsphere'")
	n.Put("url", r.URL)
	n.Write(3)
	n.Once(0)
	keys := map[string]bool{}
	for _, p := range r.Posts() {
		keys[p.Header.Get("Idempotency-Key")] = true
	}
	if len(keys) != 3 {
		t.Errorf("three bodies had the keys %v", keys)
	}
}
