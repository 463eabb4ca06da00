//go:build packaging

package packaging

import (
	"encoding/json"
	"fmt"
	"regexp"
	"slices"
	"strings"
	"testing"

	"github.com/auditfwd/auditfwd/integration/internal/guest"
	"github.com/auditfwd/auditfwd/integration/internal/harness"
)

// script returns a script of testdata, after the prelude and the given shell variables.
func script(t *testing.T, name string, variables map[string]string) string {
	text := read(t, "integration/packaging/testdata/prelude.sh")
	for variable, value := range variables {
		text += fmt.Sprintf("%s='%s'\n", variable, value)
	}
	return text + read(t, "integration/packaging/testdata/"+name)
}

type container struct{ Runtime, Name, Pod, Namespace string }

type event struct {
	ID, Object, Raw string
	Detail          struct {
		Argv, Keys []string
		Unit       string
		User       string `json:"uid_name"`
		Container  container
	}
}

func events(t *testing.T, lines string) []event {
	t.Helper()
	var all []event
	for line := range strings.Lines(lines) {
		var e event
		harness.Must(t, json.Unmarshal([]byte(line), &e))
		all = append(all, e)
	}
	return all
}

// touching returns the event of the command "touch path".
func touching(t *testing.T, all []event, path string) event {
	t.Helper()
	for _, e := range all {
		if argv := e.Detail.Argv; len(argv) > 1 && slices.Equal(argv[len(argv)-2:], []string{"touch", path}) {
			return e
		}
	}
	t.Fatalf("none of %d events is of touch %s", len(all), path)
	return event{}
}

func wantThePodNamed(t *testing.T, all []event) {
	t.Helper()
	if got := touching(t, all, "/from-the-pod").Detail.Container; got != (container{"containerd", "app", "web", "shop"}) {
		t.Errorf("the pod's command ran in %+v", got)
	}
}

func TestTheUnitKeepsItsBacklogThroughAnUpgradeAndAReboot(t *testing.T) {
	t.Parallel()
	// Each is hidden by some directive that hardened units commonly have.
	const watched = "/usr/lib/modules /home /root /tmp /var/tmp /dev/shm /boot"
	host := guest.NewHost(t)
	before := host.Run(guest.HostSpec{
		Script: script(t, "upgrade.sh", map[string]string{"WATCHED": watched}),
		Copies: map[string]string{"/release.deb": only(t, releaseDist(t), "*.deb"), "/new.deb": only(t, dist(t), "*_amd64.deb")},
		Files: map[string]string{
			"/first-steps":      regexp.MustCompile("(?s)## On a host.*?```sh\n(.*?)```").FindStringSubmatch(read(t, "docs/install.md"))[1],
			"/destination.toml": "[[destination]]\nname = 'siem'\ntype = 'http'\nurl = 'http://127.0.0.1:9000'\nreport_interval = '5s'\n",
		},
	})
	want(t, before["unit"], "^Type=notify$", "^SubState=running$", "^NRestarts=0$", "^WatchdogUSec=1min$",
		`^CapEff:\s0000002040000004$`, `^NoNewPrivs:\s1$`, `^Seccomp:\s2$`, fmt.Sprint("^", 512<<20, "$"))

	want(t, before["hidden-by-release"], "^/usr/lib/modules$")
	// systemd gives any sandbox a /proc and these parts of /run of its own.
	unavoidable := regexp.MustCompile(`^/(proc|run/credentials|run/systemd/incoming)(/|$)`)
	for point := range strings.FieldsSeq(before["hidden"]) {
		if !unavoidable.MatchString(point) {
			t.Errorf("the unit hides %s from watches", point)
		}
	}

	received := events(t, host.Run(guest.HostSpec{Script: script(t, "reboot.sh", nil)})["received"])
	raws := map[string]string{}
	for _, e := range received {
		raws[e.ID] = e.Raw
	}
	for _, e := range events(t, before["held-by-release"]+before["held"]) {
		if raws[e.ID] != e.Raw {
			t.Fatalf("%s was held as %q, and received as %q", e.ID, e.Raw, raws[e.ID])
		}
	}
	for dir := range strings.FieldsSeq(watched) {
		if !slices.ContainsFunc(received, func(e event) bool { return e.Object == dir+"/seen" }) {
			t.Errorf("the watch on %s recorded nothing", dir)
		}
	}
	touching(t, received, "/srv/under-the-release")
	if unit := touching(t, received, "/srv/after-the-reboot").Detail.Unit; unit != "guest-script.service" {
		t.Errorf("the script's command ran in the unit %q", unit)
	}
	wantThePodNamed(t, events(t, before["web"]))
}
