package guest

import (
	"bytes"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"sync"
	"syscall"
)

const (
	kernelImage = "vmlinuz"
	// moduleDir has deviceModules, under names that sort in that order.
	moduleDir = "modules"
	// overlayModule is for the containers of a Host.
	overlayModule = "overlay.ko"
)

// deviceModules are in the order in which they must be loaded.
var deviceModules = []string{
	"virtio_ring", "virtio", "virtio_pci_modern_dev", "virtio_pci_legacy_dev", "virtio_pci", "virtio_blk", "failover", "net_failover", "virtio_net",
}

// debianRoot returns a directory with the kernel, BusyBox, auditd, passwd, sudo, OpenSSH and their libraries.
// They are unpacked and never installed: installing auditd would change the host's own auditing.
var debianRoot = cached("auditfwd-guest-v6", unpack)

// cached returns a function that finds a directory in the user's cache, where build first makes it if
// need be. A change to what build makes needs a new name.
func cached(name string, build func(scratch, dir string) error) func() (string, error) {
	return sync.OnceValues(func() (string, error) {
		cache, err := os.UserCacheDir()
		if err == nil {
			err = os.MkdirAll(cache, 0o700)
		}
		if err != nil {
			return "", err
		}
		dir := filepath.Join(cache, name)
		// Other test processes wait for the one that builds.
		lock, err := os.Create(dir + ".lock")
		if err != nil {
			return "", err
		}
		defer lock.Close()
		if err := syscall.Flock(int(lock.Fd()), syscall.LOCK_EX); err != nil {
			return "", err
		}
		if _, err := os.Stat(dir); err == nil {
			return dir, nil
		}
		scratch, err := os.MkdirTemp(cache, name+"-staging")
		if err != nil {
			return "", err
		}
		defer os.RemoveAll(scratch)
		built := filepath.Join(scratch, "built")
		if err := build(scratch, built); err != nil {
			return "", err
		}
		return dir, os.Rename(built, dir)
	})
}

func unpack(downloads, root string) error {
	kernel, err := dependencies("linux-image-cloud-amd64", "linux-image-")
	if err != nil {
		return err
	}
	packages := []string{"auditd", "passwd", "sudo", "openssh-server", "openssh-client", "zlib1g"}
	for i := 0; i < len(packages); i++ {
		libraries, err := dependencies(packages[i], "lib")
		if err != nil {
			return err
		}
		for _, library := range libraries {
			if !slices.Contains(packages, library) {
				packages = append(packages, library)
			}
		}
	}
	download := exec.Command("apt-get", slices.Concat([]string{"download", "busybox-static"}, kernel, packages)...)
	download.Dir = downloads
	if _, err := run(download); err != nil {
		return err
	}
	archives, _ := filepath.Glob(filepath.Join(downloads, "*.deb"))
	for _, archive := range archives {
		if _, err := run(exec.Command("dpkg-deb", "--extract", archive, root)); err != nil {
			return err
		}
	}
	images, _ := filepath.Glob(filepath.Join(root, "boot", "vmlinuz-*"))
	if len(images) != 1 {
		return fmt.Errorf("want one kernel in %v, found %v", kernel, images)
	}
	if err := keepModules(root); err != nil {
		return err
	}
	return os.Rename(images[0], filepath.Join(root, kernelImage))
}

// keepModules removes the modules that no guest needs. One that is not found is built in.
func keepModules(root string) error {
	all := filepath.Join(root, "lib", "modules")
	if err := os.Mkdir(filepath.Join(root, moduleDir), 0o755); err != nil {
		return err
	}
	for i, name := range deviceModules {
		files, _ := filepath.Glob(filepath.Join(all, "*", "kernel", "*", "*", name+".ko*"))
		for _, file := range files {
			if err := os.Rename(file, filepath.Join(root, moduleDir, fmt.Sprint(i, "-", filepath.Base(file)))); err != nil {
				return err
			}
		}
	}
	files, _ := filepath.Glob(filepath.Join(all, "*", "kernel", "fs", "overlayfs", overlayModule+"*"))
	for _, file := range files {
		if err := os.Rename(file, filepath.Join(root, overlayModule)); err != nil {
			return err
		}
	}
	return os.RemoveAll(all)
}

// dependencies lists the packages that pkg depends on and whose names start with prefix.
func dependencies(pkg, prefix string) ([]string, error) {
	out, err := run(exec.Command("env", "LC_ALL=C", "apt-cache", "depends", pkg))
	var names []string
	for line := range strings.Lines(out) {
		if name, ok := strings.CutPrefix(strings.TrimSpace(line), "Depends: "); ok && strings.HasPrefix(name, prefix) {
			names = append(names, name)
		}
	}
	return names, err
}

func run(cmd *exec.Cmd) (string, error) {
	var stderr bytes.Buffer
	cmd.Stderr = &stderr
	out, err := cmd.Output()
	if err != nil {
		return "", fmt.Errorf("%s: %w\n%s", cmd, err, stderr.Bytes())
	}
	return string(out), nil
}
