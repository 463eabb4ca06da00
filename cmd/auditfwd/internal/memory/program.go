package memory

import (
	"fmt"
	"os"
	"reflect"
	"strings"

	"golang.org/x/sys/unix"
)

// unmapProgram takes the program's code and constants out of the resident set. They stay in the page
// cache, where the kernel may now reclaim them first, and those in use come back by minor faults.
// It is only a saving, so it does nothing where it cannot work.
func unmapProgram() {
	program, _ := os.Readlink("/proc/self/exe")
	smaps, _ := os.ReadFile("/proc/self/smaps")
	for _, r := range unchanged(string(smaps), program, reflect.ValueOf(Tend).Pointer()) {
		_, _, _ = unix.Syscall(unix.SYS_MADVISE, r.start, r.end-r.start, unix.MADV_DONTNEED)
	}
}

type region struct{ start, end uintptr }

// unchanged returns the read-only mappings of program that hold just what the file does. A loader's
// relocations, or a debugger's breakpoints, would be lost with their pages. It returns none unless code
// is in one of them, since an emulator may show addresses that are not this process's.
func unchanged(smaps, program string, code uintptr) (regions []region) {
	var current region
	ours := false
	for line := range strings.Lines(smaps) {
		switch name, value, _ := strings.Cut(line, " "); {
		case !strings.HasSuffix(name, ":"): // a mapping's first line
			_, err := fmt.Sscanf(name, "%x-%x", &current.start, &current.end)
			if err != nil || !strings.HasPrefix(value, "r-") || !strings.HasSuffix(value, " "+program+"\n") {
				current = region{}
			}
		case (name == "Anonymous:" || name == "Swap:") && strings.TrimSpace(value) != "0 kB":
			current = region{}
		case name == "VmFlags:" && current.end != 0: // and its last
			regions, ours = append(regions, current), ours || current.start <= code && code < current.end
		}
	}
	if !ours {
		return nil
	}
	return regions
}
