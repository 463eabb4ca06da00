package guest

import (
	"os"
	"path/filepath"
	"testing"
)

// SampleRules returns the rules files that Debian's auditd package ships, by name.
func SampleRules(t testing.TB) map[string]string {
	t.Helper()
	root, err := debianRoot()
	if err != nil {
		t.Fatalf("fetch the guest's packages (run apt-get update first): %v", err)
	}
	samples := map[string]string{}
	files, _ := filepath.Glob(filepath.Join(root, "usr/share/doc/auditd/examples/*rules/*.rules"))
	for _, file := range files {
		text, err := os.ReadFile(file)
		if err != nil {
			t.Fatal(err)
		}
		samples[filepath.Base(file)] = string(text)
	}
	return samples
}
