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
)

const (
	kernelImage = "vmlinuz"
	// moduleDir has diskModules, under names that sort in that order.
	moduleDir = "modules"
)

// diskModules are in the order in which they must be loaded.
var diskModules = []string{"virtio_ring", "virtio", "virtio_pci_modern_dev", "virtio_pci_legacy_dev", "virtio_pci", "virtio_blk"}

// debianRoot returns a directory with the kernel, BusyBox, auditd, passwd and their libraries. They are
// unpacked and never installed: installing auditd would change the host's own auditing.
var debianRoot = sync.OnceValues(func() (string, error) {
	cache, err := os.UserCacheDir()
	if err != nil {
		return "", err
	}
	root := filepath.Join(cache, "auditfwd-guest-v3")
	if _, err := os.Stat(root); err == nil {
		return root, nil
	}
	if err := os.MkdirAll(cache, 0o700); err != nil {
		return "", err
	}
	staging, err := os.MkdirTemp(cache, "auditfwd-guest-staging")
	if err != nil {
		return "", err
	}
	defer os.RemoveAll(staging)
	unpacked := filepath.Join(staging, "root")
	if err := unpack(staging, unpacked); err != nil {
		return "", err
	}
	// Another test process may have got there first, with the same result.
	if err := os.Rename(unpacked, root); err != nil && !os.IsExist(err) {
		return "", err
	}
	return root, nil
})

func unpack(downloads, root string) error {
	kernel, err := dependencies("linux-image-cloud-amd64", "linux-image-")
	if err != nil {
		return err
	}
	packages := []string{"auditd", "passwd"}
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
	if err := keepDiskModules(root); err != nil {
		return err
	}
	return os.Rename(images[0], filepath.Join(root, kernelImage))
}

// keepDiskModules removes the kernel's other modules. One that is not found is built in.
func keepDiskModules(root string) error {
	all := filepath.Join(root, "lib", "modules")
	if err := os.Mkdir(filepath.Join(root, moduleDir), 0o755); err != nil {
		return err
	}
	for i, name := range diskModules {
		files, _ := filepath.Glob(filepath.Join(all, "*", "kernel", "drivers", "*", name+".ko*"))
		for _, file := range files {
			if err := os.Rename(file, filepath.Join(root, moduleDir, fmt.Sprint(i, "-", filepath.Base(file)))); err != nil {
				return err
			}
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
