package auditd

import (
	"os"
	"path/filepath"
	"testing"
)

func TestOnlyTheLogThatAuditdWritesIsTakenForThisMachines(t *testing.T) {
	conf := filepath.Join(t.TempDir(), "auditd.conf")
	check := func(path string, want bool) {
		t.Helper()
		if isOwnLog(path, conf) != want {
			t.Errorf("%s: want %v", path, want)
		}
	}
	check("/var/log/audit/audit.log", true)
	check("/host/var/log/audit/audit.log", true)
	check("/mnt/web1/var/log/audit/audit.log", false)
	check("/var/log/audit/*.log", false)
	if err := os.WriteFile(conf, []byte("# log_file = /old.log\nlog_file = /data/audit.log\n"), 0o600); err != nil {
		t.Fatal(err)
	}
	check("/data/audit.log", true)
	check("/var/log/audit/audit.log", false)
}
