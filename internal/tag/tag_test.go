package tag

import (
	"strings"
	"testing"

	"github.com/auditfwd/auditfwd/spool/entry"
)

func TestPrivilegeGoesByWhatABodyMeans(t *testing.T) {
	for body, want := range map[string]bool{
		`{"spec":{"\u0070rivilege\u0064" : true}}`:                            true,
		`[{"path":"\/spec\/host\u0050ID","note":"{}","value":true}]`:          true,
		strings.Repeat("[", 1e6) + `{"hostPID":true}`:                         true,
		`{"privileged":false,"a\"privileged":true,"b":"\"privileged\":true"}`: false,
		`[{"path":"/spec/hostPID","value":false},{"path":"/a","value":true}]`: false,
		`{"privileged":[true],"hostPID":[[{`:                                  false,
	} {
		if got := asksForPrivilege(Request{Verb: []byte("patch"), Resource: []byte("pods"), Body: []byte(body)}); got != want {
			t.Errorf("%.80s: got %t", body, got)
		}
	}
}

func TestKernelTagsGoByDecodedText(t *testing.T) {
	for detail, want := range map[string]string{
		`{"keys":["\u0069dentity"]}`:    "sudo account-change",
		`{"\u006beys":["auditconfig"]}`: "sudo audit-change",
		`{"comm":"\u0069dentity"}`:      "sudo",
	} {
		e := entry.Entry{Labels: entry.Labels{Action: "execve", Operation: "FILEOPEN"}, Object: []byte(`"/bin\u002f\u0073u"`), Detail: []byte(detail)}
		if got := strings.Join(OfKernel(&e).Names(), " "); got != want {
			t.Errorf("%s: got %q, want %q", detail, got, want)
		}
	}
}

// BenchmarkUntagged is the cost to an ordinary event. testdata/values has events for the tags.
func BenchmarkUntagged(b *testing.B) {
	b.Run("request", func(b *testing.B) {
		request := Request{Verb: []byte("get"), Resource: []byte("pods")}
		for b.Loop() {
			OfRequest(request)
		}
	})
	b.Run("kernel", func(b *testing.B) {
		e := entry.Entry{
			Labels: entry.Labels{EventType: "SYSCALL", Action: "openat", Operation: "FILEOPEN"},
			Detail: []byte(`{"serial":7,"auid":1000,"euid":1000,"ppid":812,"ses":3,"uid_name":"ana","auid_name":"ana","tty":"pts0",` +
				`"comm":"cat","exe":"/usr/bin/cat","cwd":"/home/ana","keys":["files"],"device":"08:01","inode":131090}`),
		}
		for b.Loop() {
			OfKernel(&e)
		}
	})
}
