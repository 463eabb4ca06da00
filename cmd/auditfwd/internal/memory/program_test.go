package memory

import (
	"os"
	"reflect"
	"slices"
	"testing"
)

func TestOnlyPagesThatTheFileCanGiveBackAreUnmapped(t *testing.T) {
	mapping := func(head, anonymous, swap string) string {
		return head + "\nRss:   64 kB\nAnonymous:   " + anonymous + " kB\nSwap:   " + swap + " kB\nVmFlags: rd mr\n"
	}
	smaps := mapping("1000-2000 r-xp 00000000 fe:00 7   /opt/my bin/auditfwd", "0", "0") +
		mapping("2000-3000 r--p 00001000 fe:00 7   /opt/my bin/auditfwd", "0", "0") +
		mapping("3000-4000 r--p 00002000 fe:00 7   /opt/my bin/auditfwd", "40", "0") +
		mapping("4000-5000 r--p 00003000 fe:00 7   /opt/my bin/auditfwd", "0", "40") +
		mapping("5000-6000 rw-p 00004000 fe:00 7   /opt/my bin/auditfwd", "0", "0") +
		mapping("a000-b000 r--s 00000000 fe:00 8   /var/lib/auditfwd/cursors.db", "0", "0") +
		mapping("c000-d000 r--p 00000000 00:00 0 ", "0", "0")
	if got, want := unchanged(smaps, "/opt/my bin/auditfwd", 0x1234), []region{{0x1000, 0x2000}, {0x2000, 0x3000}}; !slices.Equal(got, want) {
		t.Errorf("got %x, want %x", got, want)
	}
	if got := unchanged(smaps, "/opt/my bin/auditfwd", 0x9000); got != nil {
		t.Errorf("got %x of addresses that are not this process's", got)
	}
}

func TestThisKernelsMapsAreUnderstood(t *testing.T) {
	program, _ := os.Readlink("/proc/self/exe")
	smaps, err := os.ReadFile("/proc/self/smaps")
	if err != nil || len(unchanged(string(smaps), program, reflect.ValueOf(Tend).Pointer())) == 0 {
		t.Errorf("%s was not found: %v\n%.2000s", program, err, smaps)
	}
	unmapProgram()
}
