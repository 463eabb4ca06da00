//go:build system

package system

import (
	"testing"

	"github.com/auditfwd/auditfwd/integration/internal/guest"
)

// Power-cut tests prove nothing unless killing the guest really loses its page cache.
func TestKillingTheGuestLosesOnlyWhatWasNotSynced(t *testing.T) {
	t.Parallel()
	disk := guest.NewDisk(t, 32<<20)
	mount := "mount -o commit=600 " + guest.DiskDevice + " /mnt\n"
	first := guest.Boot(t, guest.Spec{Disk: disk, Script: mount +
		"echo kept >/mnt/a; sync; echo lost >/mnt/b; echo written; sleep 600"})
	first.Expect("written")
	first.Kill()

	out := guest.Boot(t, guest.Spec{Disk: disk, Script: mount + "cat /mnt/? >/out/files"}).Wait()
	if out["files"] != "kept\n" {
		t.Errorf("after the cut the disk holds %q, want only the synced file", out["files"])
	}
}
