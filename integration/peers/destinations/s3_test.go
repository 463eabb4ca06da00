package destinations

import (
	"fmt"
	"io"
	"net/http"
	"os"
	"regexp"
	"strings"
	"testing"

	"github.com/johannesboyne/gofakes3"
	"github.com/johannesboyne/gofakes3/backend/s3mem"

	"github.com/auditfwd/auditfwd/integration/internal/harness"
	"github.com/auditfwd/auditfwd/integration/internal/oracle"
)

type store struct {
	*peer
	*s3mem.Backend
	t *testing.T
}

// startStore starts gofakes3 with no bucket. As with Object Lock, an upload needs a checksum, which
// gofakes3 verifies.
func startStore(t *testing.T) *store {
	s := &store{t: t, Backend: s3mem.New(), peer: destination("s3", "bucket = 'archive'\nprefix = 'prod'\nregion = 'us-east-1'\ncredentials_file = 'keys'\n")}
	s.files = map[string]string{"keys": "[default]\naws_access_key_id = SECRET\naws_secret_access_key = SECRET\n"}
	server := gofakes3.New(s.Backend).Server()
	s.section += fmt.Sprintf("endpoint = %q", s.serve(t, nil, http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		if r.Method == http.MethodPut && r.Header.Get("Content-MD5") == "" {
			t.Error("an upload has no Content-MD5")
		}
		server.ServeHTTP(w, r)
	})))
	s.received = func() (entries []oracle.Entry) {
		for _, key := range s.keys() {
			entries = append(entries, harness.Parse(t, string(harness.Gunzip(t, s.get(key))))...)
		}
		return entries
	}
	return s
}

func s3Peer(t *testing.T) *peer {
	s := startStore(t)
	harness.Must(t, s.CreateBucket("archive"))
	return s.peer
}

func (s *store) keys() (keys []string) {
	list, err := s.ListBucket("archive", nil, gofakes3.ListBucketPage{})
	harness.Must(s.t, err)
	for _, object := range list.Contents {
		keys = append(keys, object.Key)
	}
	return keys
}

func (s *store) get(key string) []byte {
	object, err := s.GetObject("archive", key, nil)
	harness.Must(s.t, err)
	defer object.Contents.Close()
	data, err := io.ReadAll(object.Contents)
	harness.Must(s.t, err)
	return data
}

func TestAnObjectIsOverwrittenWithTheSameBytesAndNoOtherSpoolReusesItsKey(t *testing.T) {
	t.Parallel()
	s := startStore(t)
	n := s.node(t, "seal = true")
	n.Write(15)
	n.Start().AwaitError("peer", "bucket")
	n.Stop()
	harness.Must(t, s.CreateBucket("archive"))
	s.set(mute)
	n.Start()
	harness.Await(t, "an object", func() bool { return len(s.keys()) == 1 })
	key, first := s.keys()[0], string(s.get(s.keys()[0]))
	n.Kill()
	s.set(none)
	n.Write(15)
	n.Once(0)
	n.WantOnce(s.received())
	if !regexp.MustCompile(`^prod/\d{4}/\d\d/\d\d/edge-01/`+n.Status().SpoolID+`/0+1-0+15\.jsonl\.gz$`).MatchString(key) || string(s.get(key)) != first {
		t.Errorf("%s changed, or is misnamed; the keys are %v", key, s.keys())
	}

	for _, key := range s.keys() {
		n.Put("copy/"+key, string(s.get(key)))
	}
	n.Run(0, "verify", "--key", "spool/seal.pub", "copy")
	harness.Must(t, os.Remove(n.Path("copy/"+key)))
	if out, _ := n.Run(1, "verify", "--key", "spool/seal.pub", "copy"); !strings.Contains(out, "1-15") {
		t.Errorf("the missing batch is not named:\n%s", out)
	}

	harness.Must(t, os.RemoveAll(n.Path("spool")))
	n.Once(0)
	if len(s.keys()) != 4 || string(s.get(key)) != first {
		t.Errorf("after the spool was wiped the keys are %v", s.keys())
	}
}
