package kubelet

import (
	"bufio"
	"encoding/json"
	"flag"
	"fmt"
	"io"
	"os"
	"slices"
	"strconv"
	"strings"
	"testing"

	"github.com/auditfwd/auditfwd/integration/internal/harness"
	"github.com/auditfwd/auditfwd/integration/peers/internal/programs"
)

var keepIn = flag.String("keep-in", "", "a `directory` for the API server's log and the node's entries")

// Each command of the test is "/bin/true by WHO N", and so says who really ran it.
const shop = `
apiVersion: v1
kind: ServiceAccount
metadata: {name: app}
---
apiVersion: v1
kind: Pod
metadata: {name: web}
spec:
  nodeName: localhost
  hostNetwork: true
  serviceAccountName: app
  automountServiceAccountToken: false
  volumes: [{name: shared, hostPath: {path: /shared}}]
  containers:
    - {name: app, image: box, imagePullPolicy: Never, volumeMounts: [{name: shared, mountPath: /shared}]}
---
apiVersion: v1
kind: Pod
metadata: {name: db}
spec:
  nodeName: localhost
  hostNetwork: true
  serviceAccountName: app
  automountServiceAccountToken: false
  containers:
    - name: app
      image: box
      imagePullPolicy: Never
      readinessProbe: {exec: {command: [sh]}, periodSeconds: 60, timeoutSeconds: 300}
`

// user is a service account that may exec.
type user struct {
	*node
	name, token string
}

func (n *node) newUser(name string) user {
	n.Kubectl(0, "", "-n", "shop", "create", "serviceaccount", name)
	n.Kubectl(0, "", "-n", "shop", "create", "rolebinding", name, "--clusterrole=cluster-admin", "--serviceaccount=shop:"+name)
	return user{n, name, strings.TrimSpace(n.Kubectl(0, "", "-n", "shop", "create", "token", name))}
}

func (u user) execArgs(pod string, argv ...string) []string {
	return append([]string{"--token", u.token, "-n", "shop", "exec", "--stdin", pod, "--"}, argv...)
}

func (u user) exec(pod string, argv ...string) {
	u.run(programs.Find(u.t, "kubectl"), u.execArgs(pod, argv...)...)
}

// shell is an open "kubectl exec".
type shell struct {
	user
	in   io.WriteCloser
	out  *bufio.Reader
	wait func() error
}

func (u user) open(pod string, argv ...string) *shell {
	cmd := u.command(programs.Find(u.t, "kubectl"), u.execArgs(pod, argv...)...)
	in, err := cmd.StdinPipe()
	harness.Must(u.t, err)
	out, err := cmd.StdoutPipe()
	harness.Must(u.t, err)
	cmd.Stderr = os.Stderr
	harness.Must(u.t, cmd.Start())
	return &shell{u, in, bufio.NewReader(out), cmd.Wait}
}

// forms run a command directly, in a pipeline, in a subshell, under a second shell and from a script.
var forms = []string{"/bin/true %s", "echo | /bin/true %s", "x=$(/bin/true %s)", "sh -c '/bin/true %s; :'", "report %s"}

// do runs one command, and waits for its end.
func (s *shell) do(number int) {
	fmt.Fprintf(s.in, forms[number%len(forms)]+"; echo\n", fmt.Sprint("by ", s.name, " ", number))
	_, err := s.out.ReadString('\n')
	harness.Must(s.t, err)
}

func (s *shell) close() {
	fmt.Fprintln(s.in, "exit")
	harness.Must(s.t, s.wait())
}

const (
	// The commands numbered below certain have only one possible user, and doubtful more may have several.
	certain, doubtful = 200, 4
	// bypassing commands are run on the node, without the API server.
	bypassing = 2
)

func TestCommandsInPodsGetTheirUserAndNeverAnother(t *testing.T) {
	if os.Getenv("SOAK") == "" {
		t.Skip("it takes minutes, and is part of make soak")
	}
	n := startNode(t)
	n.installChart()
	n.Kubectl(0, "", "create", "namespace", "shop")
	bo, cy, dana := n.newUser("bo"), n.newUser("cy"), n.newUser("dana")
	n.guest.Expect("the kubelet has started")
	n.awaitReady("auditfwd", 1)
	t.Log("the chart's pod is ready")
	n.Kubectl(0, shop, "-n", "shop", "create", "-f", "-")
	n.awaitReady("shop", 2)
	t.Log("the shop's pods are ready")

	number := 0
	next := func() int {
		number++
		return number - 1
	}
	// Single commands, a script, and a shell that is replaced by its command.
	bo.exec("web", "/bin/true", "by", "bo", strconv.Itoa(next()))
	cy.exec("db", "report", "by", "cy", strconv.Itoa(next()))
	dana.exec("web", "sh", "-c", fmt.Sprint("exec /bin/true by dana ", next()))
	// This shell has the probe's command, and is open while the probe runs.
	likeProbe := dana.open("db", "sh")
	likeProbe.do(certain)
	// Overlapping shells. Those in web have the same command, so each is busy for a while before the next opens.
	var shells []*shell
	for _, u := range []user{bo, cy, dana} {
		s := u.open("web", "sh")
		for range 30 {
			s.do(next())
		}
		shells = append(shells, s)
	}
	shells = append(shells, bo.open("db", "/bin/sh"))
	for number < certain {
		shells[number%len(shells)].do(next())
	}
	number++ // likeProbe's
	for _, s := range append(shells, likeProbe) {
		s.close()
	}
	// Two shells that open together.
	for _, s := range []*shell{bo.open("web", "sh", "-s"), cy.open("web", "sh", "-s")} {
		s.do(next())
		s.close()
	}
	// Someone on the node runs the command of a shell that is open.
	open := cy.open("web", "sh")
	open.do(next())
	fmt.Fprintln(open.in, "echo >/shared/bypass")
	n.guest.Expect("the API server was bypassed")
	fmt.Fprintln(open.in, "echo >/shared/finish")
	open.close()

	out := n.guest.Wait()
	n.put("entries.jsonl", out["entries.jsonl"])
	if *keepIn != "" {
		for _, name := range []string{"kubelet.log", "auditfwd.log"} {
			n.put(name, out[name])
		}
		n.run("cp", n.path("audit.log"), n.path("entries.jsonl"), n.path("kubelet.log"), n.path("auditfwd.log"), *keepIn)
	}
	judge(t, n.run(harness.Binary(t), "sessions", "--json", "--k8s-log", n.path("audit.log"), n.path("entries.jsonl")))
}

func judge(t *testing.T, report string) {
	var got struct {
		Sessions []struct {
			User       *string
			Candidates []string
			Pod        string
			Argv       []string
			Commands   []struct{ Argv []string }
		}
	}
	harness.Must(t, json.Unmarshal([]byte(report), &got))
	var named, doubted, bypasses, probes int
	for _, s := range got.Sessions {
		if slices.Contains(s.Argv, "sleep") || slices.Contains(s.Argv, "init") {
			t.Errorf("%v in %s is taken for an exec", s.Argv, s.Pod)
		}
		if s.Pod == "db" && slices.Equal(s.Argv, []string{"sh"}) && len(s.Commands) == 1 {
			probes++
			if s.User != nil {
				t.Errorf("a probe is taken for %s", *s.User)
			}
		}
		for _, c := range s.Commands {
			if len(c.Argv) != 4 || c.Argv[0] != "/bin/true" {
				continue
			}
			number, err := strconv.Atoi(c.Argv[3])
			harness.Must(t, err)
			want := "system:serviceaccount:shop:" + c.Argv[2]
			switch {
			case s.User != nil && *s.User != want:
				t.Errorf("%v is taken for %s", c.Argv, *s.User)
			case c.Argv[2] == "nobody":
				bypasses++
			case s.User != nil && number < certain:
				named++
			case s.User == nil && !slices.Contains(s.Candidates, want):
				t.Errorf("%v has the candidates %v", c.Argv, s.Candidates)
			case number >= certain:
				doubted++
			}
		}
	}
	t.Logf("%d of %d commands have their user; %d commands that bypassed the API server and %d probes have none", named, certain, bypasses, probes)
	if named < certain*95/100 || doubted != doubtful || bypasses != bypassing || probes == 0 {
		t.Errorf("too few were found in\n%s", report)
	}
}
