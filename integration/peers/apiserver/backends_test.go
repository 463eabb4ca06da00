// Package apiserver has the log and webhook backends of k8s.io/apiserver feed the built forwarder.
package apiserver

import (
	"fmt"
	"math/rand/v2"
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"sync"
	"testing"
	"time"

	"gopkg.in/natefinch/lumberjack.v2"
	"k8s.io/apimachinery/pkg/util/wait"
	auditinternal "k8s.io/apiserver/pkg/apis/audit"
	auditv1 "k8s.io/apiserver/pkg/apis/audit/v1"
	logbackend "k8s.io/apiserver/plugin/pkg/audit/log"
	"k8s.io/apiserver/plugin/pkg/audit/webhook"
	"k8s.io/klog/v2"

	"github.com/auditfwd/auditfwd/integration/internal/harness"
	"github.com/auditfwd/auditfwd/integration/internal/oracle"
)

const eventCount, batchSize = 200_000, 400

func TestMain(m *testing.M) {
	klog.SetLogger(klog.Logger{}) // The webhook backend logs every event that it gives up on.
	harness.Main(m)
}

// killDuring kills and restarts the forwarder at random until produce has returned.
func killDuring(t *testing.T, n *harness.Node, produce func()) {
	done := make(chan struct{})
	go func() {
		defer close(done)
		produce()
	}()
	for kills := 0; ; kills++ {
		select {
		case <-done:
			if t.Logf("%d kills", kills); kills == 0 {
				t.Error("the forwarder was never killed")
			}
			return
		case <-time.After(50*time.Millisecond + rand.N(500*time.Millisecond)):
			n.Kill()
			time.Sleep(rand.N(300 * time.Millisecond))
			n.Start()
		}
	}
}

func TestEveryLineOfALogThatLumberjackRotatesAndCompressesArrivesOnceInOrder(t *testing.T) {
	t.Parallel()
	r := harness.NewReceiver(t, nil)
	r.Answer(503)
	n := harness.NewNode(t, harness.Quick, harness.Roomy, harness.K8sLog, r.Destination("siem"))
	n.Once(0) // From now on, what is rotated away is to be read.
	n.Start()
	log := &lumberjack.Logger{Filename: n.Path("audit.log"), MaxSize: 2, Compress: true}
	backend := logbackend.NewBackend(log, logbackend.FormatJson, auditv1.SchemeGroupVersion)
	killDuring(t, n, func() {
		for number := 1; number <= eventCount; number++ {
			if !backend.ProcessEvents(event(number)) {
				t.Error("the log backend failed")
			}
			if number%batchSize == 0 {
				time.Sleep(10 * time.Millisecond)
			}
		}
	})
	harness.Must(t, log.Close())
	n.Written = eventCount
	r.Answer(200)
	n.AwaitCursor("siem")
	n.WantOnce(r.Entries())
	if zipped, _ := filepath.Glob(n.Path("audit-*.log.gz")); len(zipped) < 20 || len(oracle.Losses(r.Entries())) > 0 {
		t.Errorf("%d compressed backups; notices: %+v", len(zipped), oracle.Losses(r.Entries()))
	}
}

func TestEveryEventThatTheWebhookAcknowledgedArrives(t *testing.T) {
	t.Parallel()
	r, ca, address := harness.NewReceiver(t, nil), harness.NewAuthority(t), harness.FreeAddress(t)
	n := harness.NewNode(t, harness.Quick, harness.Roomy, r.Destination("siem"),
		fmt.Sprintf("[[source]]\ntype = 'k8s-webhook'\nlisten = %q\ncert_file = 'cert'\nkey_file = 'key'\ntoken_file = 'token'", address))
	server := ca.Issue("auditfwd", time.Hour)
	n.Put("cert", server.PEM)
	n.Put("key", server.KeyPEM)
	manual, err := os.ReadFile(filepath.Join(harness.Root(), "docs/webhook.md"))
	harness.Must(t, err)
	kubeconfig := strings.NewReplacer("127.0.0.1:9815/", address+"/\n    tls-server-name: localhost",
		"/etc/kubernetes/audit/webhook.crt", n.Put("ca", ca.PEM), "/etc/kubernetes/audit/webhook.token", n.Put("token", "a-static-token"),
	).Replace(regexp.MustCompile("apiVersion: v1\nkind: Config[^`]*").FindString(string(manual)))
	backend, err := webhook.NewBackend(n.Put("kubeconfig", kubeconfig), auditv1.SchemeGroupVersion, wait.Backoff{Duration: 100 * time.Millisecond, Factor: 1.5, Steps: 5}, nil)
	harness.Must(t, err)
	n.Start()

	acknowledged := make([]bool, eventCount/batchSize)
	killDuring(t, n, func() {
		var senders sync.WaitGroup
		for sender := range 4 {
			senders.Go(func() {
				for i := sender; i < len(acknowledged); i += 4 {
					var batch []*auditinternal.Event
					for number := range batchSize {
						batch = append(batch, event(i*batchSize+number+1))
					}
					acknowledged[i] = backend.ProcessEvents(batch...)
				}
			})
		}
		senders.Wait()
	})
	n.Kill()
	n.Once(0)
	arrived := map[int]bool{}
	for _, e := range r.Entries() {
		arrived[e.Number()] = true
	}
	for number := 1; number <= eventCount; number++ {
		if acknowledged[(number-1)/batchSize] && !arrived[number] {
			t.Fatalf("event %d was acknowledged, and never arrived", number)
		}
	}
	if t.Logf("%d events arrived", len(arrived)); !slices.Contains(acknowledged, true) || arrived[0] {
		t.Error("nothing was acknowledged, or something was not understood")
	}
}

// UPDATE_FIXTURES=1 rewrites the files.
func TestTheBundledSamplesAreWhatTheLogBackendWrites(t *testing.T) {
	for format, name := range map[string]string{logbackend.FormatJson: "audit.log", logbackend.FormatLegacy: "legacy.log"} {
		n := harness.NewNode(t, harness.Roomy, harness.K8sLog)
		log := &lumberjack.Logger{Filename: n.Path("audit.log")}
		logbackend.NewBackend(log, format, auditv1.SchemeGroupVersion).ProcessEvents(sample()...)
		harness.Must(t, log.Close())
		path := filepath.Join(harness.Root(), "testdata/k8s", name)
		if os.Getenv("UPDATE_FIXTURES") != "" {
			harness.Must(t, os.WriteFile(path, []byte(n.Read("audit.log")), 0o644))
		}
		if bundled, _ := os.ReadFile(path); string(bundled) != n.Read("audit.log") {
			t.Errorf("%s is not what the backend writes", path)
		}
		n.Once(0)
		var got []string
		for _, e := range n.Dump() {
			got = append(got, e.Action+" "+e.Object+" "+e.Outcome)
		}
		want := []string{
			"list shop/pods success", "create shop/configmaps/prices success", "get shop/secrets/database denied",
			"create shop/pods/web-1 unknown", "create shop/pods/web-1 success", "patch shop/deployments/web success",
			"delete shop/pods/web-2 failure", "list nodes denied",
		}
		if format == logbackend.FormatLegacy {
			want[1] = "create shop/configmaps success" // only the body had the name
		}
		if !slices.Equal(got, want) {
			t.Errorf("%s gave %q", name, got)
		}
	}
}
