//go:build system

package system

import (
	_ "embed"
	"encoding/json"
	"io"
	"maps"
	"net/http"
	"net/http/httptest"
	"regexp"
	"slices"
	"strings"
	"sync"
	"testing"

	"github.com/auditfwd/auditfwd/integration/internal/guest"
	"github.com/auditfwd/auditfwd/integration/internal/harness"
)

//go:embed testdata/attribution.sh
var attributionScript string

var (
	removedFile     = regexp.MustCompile(`/tmp/([a-z]+)\.([a-z]+)\.\d+`)
	laurelContainer = regexp.MustCompile(`"CONTAINER_INFO":\[?\{"ID":"([0-9a-f]+)"`)
)

type attributed struct {
	Object  string
	Input   struct{ Name string }
	Subject struct{ PID int }
	Detail  struct {
		PPID      int
		Parent    struct{ Comm string }
		Unit      string
		Container struct {
			ID, Runtime, Name, Pod, Namespace string
			Inherited                         bool
		}
	}
}

// score counts one reader's events: those from containers, those of them named rightly, and all named wrongly.
type score struct{ contained, right, wrong int }

func (s score) plus(want, got string) score {
	if want != "" {
		s.contained++
	}
	if got != "" && got == want {
		s.right++
	} else if got != "" {
		s.wrong++
	}
	return s
}

func TestShortLivedProcessesNameTheirContainerAndNeverAnother(t *testing.T) {
	t.Parallel()
	out := guest.NewHost(t).Run(guest.HostSpec{
		Script: prelude + attributionScript, Copies: map[string]string{"/usr/bin/auditfwd": harness.Build(t, "./cmd/auditfwd", harness.AMD64)},
	})
	wantNamesInOtherSchemas(t, out["backlog.tar"])
	scores := map[string]score{}
	// count returns where an event really ran, and its kind. Both are "" if it is not one of the test's.
	count := func(reader, text, named string) (where, kind string) {
		file := removedFile.FindStringSubmatch(text)
		if file == nil {
			return "", ""
		}
		where, kind = file[1], file[2]
		want := strings.TrimSpace(out[where+".id"])
		scores[reader+" "+kind] = scores[reader+" "+kind].plus(want, named)
		if kind != "parent" && kind != "impostor" {
			scores[reader] = scores[reader].plus(want, named)
		}
		return where, kind
	}
	for line := range strings.Lines(out["laurel"]) {
		var named string
		if found := laurelContainer.FindStringSubmatch(line); found != nil {
			named = found[1]
		}
		count("laurel", line, named)
	}

	holders, reused, inherited, hostUnits := map[int]string{}, map[string]int{}, 0, 0
	for line := range strings.Lines(out["entries"]) {
		var e attributed
		harness.Must(t, json.Unmarshal([]byte(line), &e))
		c := e.Detail.Container
		where, kind := count(e.Input.Name, e.Object, c.ID)
		ok := true
		switch {
		case where == "host":
			unit := map[bool]string{false: "guest-script.service", true: "impostor.service"}[kind == "impostor"]
			if ok = c.ID == "" && (e.Detail.Unit == unit || e.Detail.Unit == ""); e.Detail.Unit != "" {
				hostUnits++
			}
		case where == "" || c.ID == "":
		case where == "pod" || where == "once":
			ok = c.Runtime == "podman" && c.Pod == ""
		default:
			ok = c.Runtime == "containerd" && c.Pod == where && c.Namespace == "shop" && c.Name == "app"
		}
		if !ok || kind == "late" && (e.Detail.Parent.Comm == "" || c.ID != "" && !c.Inherited) {
			t.Errorf("wrongly attributed: %+v", e)
		}
		if c.Inherited {
			inherited++
		}
		if pid, forced := map[string]int{"reused": e.Subject.PID, "parent": e.Detail.PPID}[kind]; forced && e.Input.Name == "netlink" {
			if holders[pid] != "" && holders[pid] != where {
				reused[kind]++
			}
			holders[pid] = where
		}
	}
	for _, name := range slices.Sorted(maps.Keys(scores)) {
		s := scores[name]
		t.Logf("%-17s %4d of %4d right, %d wrong", name, s.right, s.contained, s.wrong)
		if s.wrong > 0 && !strings.HasPrefix(name, "laurel") {
			t.Errorf("%s: %d events name a wrong container", name, s.wrong)
		}
	}
	t.Logf("%d inherited; pids reused: %v", inherited, reused)
	// An auditd that falls behind logs some events before those of their parents.
	for source, least := range map[string]int{"netlink": 990, "log": 950} {
		// On a slow guest the forwarder can be kept from running for all of a runtime's few milliseconds.
		if s := scores[source]; s.contained > 1000 || s.right < least || scores[source+" first"].right < 2 || scores[source+" impostor"].right == 0 {
			t.Errorf("%s named too few", source)
		}
	}
	if reused["reused"] < 40 || reused["parent"] < 10 || hostUnits < 150 || scores["laurel"].right == 0 {
		t.Errorf("the run proves too little: pids reused %v, %d units on the host, Laurel %+v", reused, hostUnits, scores["laurel"])
	}
}

// wantNamesInOtherSchemas delivers one pod's part of the guest's backlog as ecs and as OTLP.
func wantNamesInOtherSchemas(t *testing.T, backlog string) {
	var mu sync.Mutex
	var otlp []byte
	collector := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		body, _ := io.ReadAll(r.Body) // What is missing is reported below.
		mu.Lock()
		defer mu.Unlock()
		otlp = append(otlp, body...)
		w.WriteHeader(http.StatusNoContent)
	}))
	defer collector.Close()
	const only = "include = { namespace = ['shop'], pod = ['web'], container = ['app'], key = ['removed'] }\nown_events = false\nreport_interval = '1m'"
	n := harness.NewNode(t, harness.Roomy, harness.AuditdLog,
		"[[destination]]\nname = 'ecs'\ntype = 'file'\npath = 'ecs.jsonl'\nschema = 'ecs'", only,
		"[[destination]]\nname = 'otlp'\ntype = 'otlp'\ncompression = 'none'\nurl = '"+collector.URL+"'", only)
	n.Run(0, "spool", "send", n.Put("backlog.tar", backlog), "--config", n.Path("auditfwd.toml"))
	wantText(t, n.Read("ecs.jsonl"), `"name":"app","runtime":"containerd"}`, `"kubernetes":{"namespace":"shop","pod":{"name":"web","uid":"`,
		`"name":"busybox","executable":"`, `"systemd":{"unit":"cri-containerd-`)
	if strings.Contains(n.Read("ecs.jsonl"), "/tmp/db.") {
		t.Error("the filter passed another pod's events")
	}
	mu.Lock()
	defer mu.Unlock()
	for name, value := range map[string]string{
		"k8s.pod.name": "web", "k8s.namespace.name": "shop", "k8s.container.name": "app", "container.runtime.name": "containerd",
		"auditfwd.parent.comm": "busybox", "systemd.unit.name": "cri-containerd-",
	} {
		// Between an attribute's key and its text are two tags and two lengths.
		if !regexp.MustCompile(`(?s)` + regexp.QuoteMeta(name) + `\x12.\x0a.` + value).Match(otlp) {
			t.Errorf("OTLP has no %s of %s", name, value)
		}
	}
}
