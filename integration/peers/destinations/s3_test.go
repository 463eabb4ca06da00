package destinations

import (
	"fmt"
	"net/http/httputil"
	"net/url"
	"os"
	"regexp"
	"strings"
	"testing"

	"github.com/auditfwd/auditfwd/integration/internal/harness"
	"github.com/auditfwd/auditfwd/integration/internal/oracle"
	"github.com/auditfwd/auditfwd/integration/peers/internal/minio"
)

type store struct {
	*peer
	*minio.Server
}

// startStore starts MinIO, with no bucket, behind the suite's gate.
func startStore(t *testing.T) *store {
	s := &store{destination("s3", "bucket = 'archive'\nprefix = 'prod'\nregion = 'us-east-1'\ncredentials_file = 'keys'\n"), minio.Start(t)}
	s.files = map[string]string{"keys": strings.ReplaceAll(minio.Credentials, minio.Key, "SECRET")}
	target, err := url.Parse(s.URL)
	harness.Must(t, err)
	proxy := httputil.NewSingleHostReverseProxy(target) // keeps Host, which is signed
	proxy.Transport, proxy.ErrorLog = s.Transport, quiet
	s.section += fmt.Sprintf("endpoint = %q", s.serve(t, nil, proxy))
	s.received = func() []oracle.Entry { return s.Entries("archive") }
	return s
}

func s3Peer(t *testing.T) *peer {
	s := startStore(t)
	s.MakeBucket("archive")
	return s.peer
}

func TestAResendKeepsItsObjectAndNoOtherSpoolReusesItsKey(t *testing.T) {
	t.Parallel()
	s := startStore(t)
	// This is a node of its own, since failures shrink a batch.
	early := s.node(t)
	early.Write(1)
	early.Start().AwaitError("peer", "bucket")
	early.Stop()
	s.MakeBucket("archive")
	s.set(mute)
	n := s.node(t, "seal = true")
	n.Write(15)
	n.Start()
	harness.Await(t, "an object", func() bool { return len(s.Keys("archive")) == 1 })
	key, first := s.Keys("archive")[0], string(s.Get("archive", s.Keys("archive")[0]))
	n.Kill()
	s.set(none)
	n.Write(15)
	n.Once(0)
	n.WantOnce(s.received())
	if !regexp.MustCompile(`^prod/\d{4}/\d\d/\d\d/edge-01/`+n.Status().SpoolID+`/0+1-0+15\.jsonl\.gz$`).MatchString(key) || string(s.Get("archive", key)) != first {
		t.Errorf("%s changed, or is misnamed; the keys are %v", key, s.Keys("archive"))
	}

	s.Download("archive", n.Path("copy"))
	n.Run(0, "verify", "--key", "spool/seal.pub", "copy")
	harness.Must(t, os.Remove(n.Path("copy/"+key)))
	if out, _ := n.Run(1, "verify", "--key", "spool/seal.pub", "copy"); !strings.Contains(out, "1-15") {
		t.Errorf("the missing batch is not named:\n%s", out)
	}

	harness.Must(t, os.RemoveAll(n.Path("spool")))
	n.Once(0)
	if len(s.Keys("archive")) != 4 || string(s.Get("archive", key)) != first {
		t.Errorf("after the spool was wiped the keys are %v", s.Keys("archive"))
	}
}
