package guest

import (
	"errors"
	"os/exec"
	"path/filepath"
	"syscall"
	"testing"
)

// hostInit copies a boot's files to the disk, and hands over to systemd. There is no udev, as the
// kernel's own devtmpfs is enough and is far quicker.
const hostInit = `#!/bin/busybox sh
set -e
/bin/busybox --install -s /bin
mount -t devtmpfs devtmpfs /dev
for module in /` + moduleDir + `/* /` + overlayModule + `; do insmod $module; done
until [ -b ` + DiskDevice + ` ]; do usleep 20000; done
mkdir /disk
mount -t ext4 -o noatime ` + DiskDevice + ` /disk
rm -rf /disk/out
mkdir /disk/out
cd /files
find . -type f | while read -r file; do
	mkdir -p "/disk/${file%/*}"
	cp -p "$file" "/disk/$file"
done
exec switch_root /disk /lib/systemd/systemd
`

const hostRunner = `sh -e /script
status=$?
[ $status = 0 ] || SYSTEMD_COLORS=0 journalctl --boot --no-pager --lines 60
tar -c -C /out . | dd of=` + resultsDevice + ` bs=64k conv=fsync 2>/dev/null
echo
echo "` + exitMarker + `$status"
systemctl start --no-block reboot.target
`

// With Type=simple, the boot ends while the script runs, so the script can wait for that.
const hostRunnerUnit = `[Unit]
Wants=multi-user.target
[Service]
ExecStart=/bin/sh /runner
Environment=HOME=/root SYSTEMD_PAGER= SYSTEMD_COLORS=0
StandardOutput=file:/dev/ttyS0
TasksMax=infinity
`

// Host is the disk of a Debian that boots systemd, with cgroup v2. It has dpkg, BusyBox, auditd,
// Laurel, containerd with runc, and Podman with crun; none of their services is enabled.
type Host struct {
	t    testing.TB
	disk string
}

// HostSpec describes one boot of a Host.
type HostSpec struct {
	// Script runs as root under "sh -e", in guest-script.service.
	Script string
	// Files maps paths in the guest to their contents.
	Files map[string]string
	// Copies maps paths in the guest to files on this machine. The copies are executable.
	Copies map[string]string
	// KernelArgs are added to the kernel's command line, which has audit=1.
	KernelArgs string
	// Ports, if set, gives the guest an eth0, which the script must bring up as Address.
	Ports *Ports
}

// NewHost returns a disk of the test's own, as yet unbooted.
func NewHost(t testing.TB) *Host {
	t.Helper()
	dir, err := hostRoot()
	if err != nil {
		t.Fatalf("build the guest's root (install mmdebstrap, and run apt-get update first): %v", err)
	}
	h := &Host{t: t, disk: filepath.Join(t.TempDir(), "root.qcow2")}
	if _, err := run(exec.Command("qemu-img", "create", "-f", "qcow2", "-F", "raw", "-b", filepath.Join(dir, hostImage), h.disk)); err != nil {
		t.Fatalf("make the guest's disk (install qemu-utils): %v", err)
	}
	return h
}

// Run boots, waits for the script to succeed and for systemd to shut down, and returns the files
// that the script left in /out, by name. The next Run finds the disk as it was, but for /out.
func (h *Host) Run(spec HostSpec) map[string]string {
	h.t.Helper()
	g := h.Boot(spec)
	g.expectSuccess()
	g.Expect("reboot: Restarting system")
	g.Kill()
	return g.collect()
}

// Boot starts the machine, for a test that acts while the script runs.
func (h *Host) Boot(spec HostSpec) *Guest {
	h.t.Helper()
	args := "systemd.show_status=0 systemd.unit=guest-script.service mitigations=off " + spec.KernelArgs
	return start(h.t, args, drive{h.disk, "qcow2"}, spec.Ports, func(archive *initramfs) error {
		archive.add("/init", syscall.S_IFREG|0o755, []byte(hostInit))
		archive.addTexts("/files", spec.Files)
		archive.addTexts("/files", map[string]string{
			"/script": spec.Script, "/runner": hostRunner, "/etc/systemd/system/guest-script.service": hostRunnerUnit,
		})
		return errors.Join(archive.addCopies("/files", spec.Copies),
			archive.addCopies("/", map[string]string{overlayModule: filepath.Join(archive.root, overlayModule)}))
	})
}
