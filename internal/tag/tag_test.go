package tag

import (
	"testing"

	"github.com/auditfwd/auditfwd/spool/entry"
)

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
