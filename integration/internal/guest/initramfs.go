package guest

import (
	"bytes"
	"debug/elf"
	"errors"
	"fmt"
	"os"
	"path"
	"path/filepath"
	"slices"
	"strings"
	"syscall"
)

const initScript = `#!/bin/busybox sh
/bin/busybox --install -s /bin
export PATH=/sbin:/bin HOME=/root
mkdir -p /proc /sys /tmp /out /mnt /root /var/run /run
chmod 1777 /tmp
mount -t proc proc /proc
mount -t sysfs sysfs /sys
mount -t devtmpfs devtmpfs /dev
ip link set lo up
for module in /` + moduleDir + `/*; do insmod $module || exit; done
for disk in %s; do until [ -b $disk ]; do usleep 20000; done; done
sh -e /script </dev/null
status=$?
tar -c -C /out . | dd of=` + resultsDevice + ` bs=64k conv=fsync 2>/dev/null
echo
echo "` + exitMarker + `$status"
sleep 600
`

const (
	passwd = "root:x:0:0::/root:/bin/sh\nana:x:1000:1000::/tmp:/bin/sh\n"
	group  = "root:x:0:\nadm:x:4:\nana:x:1000:\n"
)

// initramfs is a cpio archive in the "newc" format, in which root owns everything.
type initramfs struct {
	bytes.Buffer
	root string
	has  map[string]bool
}

func writeInitramfs(name, root string, fill func(*initramfs) error) error {
	archive := &initramfs{root: root, has: map[string]bool{"/": true}}
	modules := map[string]string{}
	files, _ := filepath.Glob(filepath.Join(root, moduleDir, "*"))
	for _, file := range files {
		modules[filepath.Base(file)] = file
	}
	if err := errors.Join(fill(archive), archive.addCopies(moduleDir, modules), archive.addDebian("/bin/busybox")); err != nil {
		return err
	}
	archive.write("TRAILER!!!", 0, nil)
	return os.WriteFile(name, archive.Bytes(), 0o600)
}

func (a *initramfs) addSpec(spec Spec) error {
	disks := resultsDevice
	if spec.Disk != "" {
		disks += " " + DiskDevice
	}
	a.add("/init", syscall.S_IFREG|0o755, fmt.Appendf(nil, initScript, disks))
	a.addTexts("/", spec.Files)
	a.addTexts("/", map[string]string{"/script": spec.Script, "/etc/passwd": passwd, "/etc/group": group})
	if err := a.addCopies("/", spec.Programs); err != nil {
		return err
	}
	programs := slices.Clone(spec.Debian)
	if spec.Auditd {
		// The C library opens libgcc_s by itself, when a thread is cancelled.
		programs = append(programs, "/sbin/auditd", "/sbin/auditctl", "/sbin/ausearch",
			"/lib64/ld-linux-x86-64.so.2", "/lib/x86_64-linux-gnu/libgcc_s.so.1")
	}
	for _, program := range programs {
		if err := a.addDebian(program); err != nil {
			return err
		}
	}
	return nil
}

// addTexts adds files below dir, given their contents by name.
func (a *initramfs) addTexts(dir string, texts map[string]string) {
	for name, content := range texts {
		a.add(path.Join(dir, name), syscall.S_IFREG|0o644, []byte(content))
	}
}

// addCopies adds executable files below dir, given their paths on the host by name.
func (a *initramfs) addCopies(dir string, sources map[string]string) error {
	for name, source := range sources {
		content, err := os.ReadFile(source)
		if err != nil {
			return err
		}
		a.add(path.Join(dir, name), syscall.S_IFREG|0o755, content)
	}
	return nil
}

// addDebian adds a program or library from the unpacked packages, with the libraries that it needs.
func (a *initramfs) addDebian(name string) error {
	if a.has[name] {
		return nil
	}
	source := strings.Replace(name, "/lib64/", "/lib/x86_64-linux-gnu/", 1)
	content, err := os.ReadFile(filepath.Join(a.root, source))
	if os.IsNotExist(err) {
		content, err = os.ReadFile(filepath.Join(a.root, "usr", source))
	}
	if err != nil {
		return err
	}
	a.add(name, syscall.S_IFREG|0o755, content)
	program, err := elf.NewFile(bytes.NewReader(content))
	if err != nil {
		return fmt.Errorf("%s: %w", name, err)
	}
	libraries, err := program.ImportedLibraries()
	if err != nil {
		return fmt.Errorf("%s: %w", name, err)
	}
	// A program names the directory of its private libraries in RUNPATH.
	dirs, err := program.DynString(elf.DT_RUNPATH)
	if err != nil {
		return fmt.Errorf("%s: %w", name, err)
	}
	for _, library := range libraries {
		for _, dir := range append(dirs, "/lib/x86_64-linux-gnu") {
			if err = a.addDebian(path.Join(dir, library)); !os.IsNotExist(err) {
				break
			}
		}
		if err != nil {
			return err
		}
	}
	return nil
}

// add adds a file and its parents. The first content given for a name wins.
func (a *initramfs) add(name string, mode int, content []byte) {
	if name = path.Join("/", name); a.has[name] {
		return
	}
	a.add(path.Dir(name), syscall.S_IFDIR|0o755, nil)
	a.has[name] = true
	a.write(name[1:], mode, content)
}

func (a *initramfs) write(name string, mode int, content []byte) {
	a.WriteString("070701")
	// inode, mode, uid, gid, links, mtime, size, four device numbers, name size, checksum
	for _, field := range []int{len(a.has), mode, 0, 0, 1, 0, len(content), 0, 0, 0, 0, len(name) + 1, 0} {
		fmt.Fprintf(a, "%08x", field)
	}
	for _, part := range [][]byte{[]byte(name + "\x00"), content} {
		a.Write(part)
		a.Write(make([]byte, -a.Len()&3))
	}
}
