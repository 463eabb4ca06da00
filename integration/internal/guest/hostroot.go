package guest

import (
	"os"
	"os/exec"
	"path/filepath"
	"strings"
)

const hostImage = "root.img"

const hostPackages = "systemd,dbus,busybox,auditd,laurel,containerd,runc,podman,crun,conmon,ca-certificates"

// trimHost runs in the new root's directory. Under emulation every unit and generator costs seconds,
// and time limits that suit real machines are too short.
const trimHost = `
rm -rf etc/systemd/system/*.wants lib/systemd/system-generators/* lib/systemd/system/timers.target.wants
for unit in getty.target systemd-logind.service systemd-user-sessions.service systemd-update-utmp.service \
	systemd-update-utmp-runlevel.service systemd-journald-audit.socket systemd-journal-flush.service \
	systemd-journal-catalog-update.service systemd-modules-load.service systemd-random-seed.service \
	systemd-sysusers.service systemd-firstboot.service systemd-update-done.service systemd-remount-fs.service \
	systemd-tmpfiles-setup-dev.service systemd-binfmt.service systemd-sysctl.service ldconfig.service \
	modprobe@.service proc-sys-fs-binfmt_misc.automount dev-hugepages.mount dev-mqueue.mount \
	sys-kernel-debug.mount sys-kernel-tracing.mount sys-kernel-config.mount sys-fs-fuse-connections.mount; do
	ln -s /dev/null etc/systemd/system/$unit
done
ln -s /lib/systemd/system/multi-user.target etc/systemd/system/default.target
echo DefaultTimeoutStartSec=10min >>etc/systemd/system.conf
echo 0123456789abcdef0123456789abcdef >etc/machine-id
echo guest >etc/hostname
echo '127.0.0.1 localhost guest' >etc/hosts
: >etc/resolv.conf
mkdir -p usr/lib/modules
`

// hostRoot returns a directory with hostImage. mmdebstrap installs into a directory, and lets no
// package start a service.
var hostRoot = cached("auditfwd-host-v1", func(scratch, dir string) error {
	sources, err := run(exec.Command("apt-get", "indextargets", "--format", "deb $(REPO_URI) $(RELEASE) main",
		"Origin: Debian", "Identifier: Packages", "Component: main"))
	if err != nil {
		return err
	}
	root := filepath.Join(scratch, "root")
	// The suite is left empty, so that the packages come from where this machine's own do.
	install := exec.Command("mmdebstrap", "--variant=essential", "--architectures=amd64", "--include="+hostPackages,
		"--hook-dir=/usr/share/mmdebstrap/hooks/merged-usr", "--dpkgopt=force-unsafe-io",
		"--dpkgopt=path-exclude=/usr/share/locale/*", "--dpkgopt=path-exclude=/usr/share/man/*", "", root, "-")
	install.Stdin = strings.NewReader(sources)
	if _, err := run(install); err != nil {
		return err
	}
	trim := exec.Command("sh", "-ec", trimHost)
	trim.Dir = root
	if _, err := run(trim); err != nil {
		return err
	}
	if err := os.Mkdir(dir, 0o755); err != nil {
		return err
	}
	_, err = run(exec.Command("mkfs.ext4", "-q", "-E", "lazy_itable_init=0", "-d", root, filepath.Join(dir, hostImage), "3G"))
	return err
})
