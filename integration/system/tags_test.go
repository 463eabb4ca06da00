//go:build system

package system

import (
	_ "embed"
	"slices"
	"strings"
	"testing"

	"github.com/tidwall/gjson"

	"github.com/auditfwd/auditfwd/internal/tag"
)

//go:embed testdata/tags.sh
var tagsScript string

var tagPrograms = []string{
	"/sbin/useradd", "/usr/bin/sudo", "/usr/libexec/sudo/sudoers.so", "/usr/sbin/sshd", "/usr/bin/ssh", "/usr/bin/ssh-keygen",
	"/lib/x86_64-linux-gnu/security/pam_unix.so",
}

// kernelTags has the type and the object of every event that is to get each tag.
var kernelTags = map[string][]string{
	"login":        {"USER_LOGIN ana"},
	"login-failed": {"USER_AUTH ?", "USER_AUTH ana", "USER_LOGIN (invalid user)", "USER_LOGIN ana"},
	"sudo":         {"SYSCALL /bin/su", "SYSCALL /usr/bin/sudo", "USER_CMD /bin/id", "USER_CMD /bin/true"},
	"account-change": {
		"ADD_USER", "SYSCALL /etc/group", "SYSCALL /etc/gshadow", "SYSCALL /etc/passwd", "SYSCALL /etc/passwd+",
		"SYSCALL /etc/shadow", "SYSCALL /etc/shadow+", "SYSCALL /etc/sudoers.d/newbie",
	},
	"audit-change":  {"CONFIG_CHANGE", "SYSCALL /etc/audit/auditd.conf"},
	"kernel-module": {"SYSCALL virtio_net"},
}

func wantKernelTags(t *testing.T, out map[string]string) {
	if strings.Contains(out["example.log"], "source failed") {
		t.Errorf("the rules were not all accepted:\n%s", out["example.log"])
	}
	tagged := map[string][]string{}
	for line := range strings.Lines(out["example"]) {
		e := gjson.Parse(line)
		event := e.Get("event_type").Str
		// useradd reports an id, which has a name only once it has written its files.
		if event != "CONFIG_CHANGE" && event != "ADD_USER" {
			event += " " + e.Get("object").Str
		}
		for _, name := range e.Get("detail.tags").Array() {
			tagged[name.Str] = append(tagged[name.Str], event)
		}
		if e.Get("detail.comm").Str == "cat" && e.Get("detail.tags").Exists() {
			t.Errorf("reading /etc/passwd has a tag: %s", line)
		}
	}
	for _, name := range tag.Names() {
		slices.Sort(tagged[name])
		if got := slices.Compact(tagged[name]); !slices.Equal(got, kernelTags[name]) {
			t.Errorf("%s: got %q, want %q", name, got, kernelTags[name])
		}
	}
	// The manual warns that sshd reports no login for a command without a terminal.
	if logins := strings.Count(out["sentences"], "logged in"); logins != 1 {
		t.Errorf("%d logins, want only the one with a terminal", logins)
	}
	wantText(t, strings.Join(strings.Fields(out["sentences"]), " "), "ana ran /bin/uname ok",
		"ana tried to log in from 127.0.0.1 with sshd failed", "ana logged in from 127.0.0.1 with sshd ok", "ana ran /bin/cat /etc/passwd ok",
		"ana ran /bin/true with sudo ok", "ana tried to run /bin/id with sudo failed",
		"root removed module virtio_net", "root loaded module virtio_net")
}
