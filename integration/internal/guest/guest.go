// Package guest boots Debian's cloud kernel in QEMU and runs a shell script in it, for tests that
// must change a kernel's audit settings or cut a machine's power. Boot starts a small one with
// BusyBox, and a Host is a whole Debian with systemd.
//
// The machine has no network beyond its own loopback and a Host's Ports, and is emulated in software so that it runs
// wherever qemu-system-x86_64 does.
package guest

import (
	"archive/tar"
	"bufio"
	"errors"
	"io"
	"os"
	"os/exec"
	"path"
	"path/filepath"
	"slices"
	"strings"
	"sync"
	"syscall"
	"testing"
	"time"
)

// DiskDevice is where Spec.Disk appears in the guest. The disks are virtio, though that takes
// modules and NVMe would not: QEMU 7.2's NVMe controller now and then stops answering for good.
const DiskDevice = "/dev/vdb"

const (
	resultsDevice = "/dev/vda"
	// patience bounds a guest's life. It is far above what a loaded machine needs.
	patience   = 15 * time.Minute
	exitMarker = "guest: script exited with "
)

// Spec describes one boot.
type Spec struct {
	// Script runs as root under BusyBox's "sh -e", with /proc, /sys, /dev and loopback up.
	Script string
	// Files maps paths in the guest to their contents.
	Files map[string]string
	// Programs maps paths in the guest to statically linked programs on the host.
	Programs map[string]string
	// Auditd adds Debian's auditd, auditctl and ausearch, without configuring or starting them.
	Auditd bool
	// Debian names further programs and plugins of the packages in debianRoot. They need Auditd.
	Debian []string
	// Disk is a raw image to attach as DiskDevice. What the guest has not written out of its page
	// cache when it is killed never reaches the image.
	Disk string
	// KernelArgs are added to the kernel's command line, which has audit=1.
	KernelArgs string
}

// Guest is a running machine. Its methods are for the test's own goroutine.
type Guest struct {
	t       testing.TB
	qemu    *exec.Cmd
	results string

	mu      sync.Mutex
	changed *sync.Cond
	console []string
	read    int
	off     bool
}

// Boot starts a machine. It is killed when the test ends, and its console is logged if that failed.
func Boot(t testing.TB, spec Spec) *Guest {
	t.Helper()
	return start(t, spec.KernelArgs, drive{spec.Disk, "raw"}, nil, func(archive *initramfs) error { return archive.addSpec(spec) })
}

// drive is an image to attach as DiskDevice, unless its path is empty.
type drive struct{ path, format string }

func start(t testing.TB, kernelArgs string, disk drive, ports *Ports, fill func(*initramfs) error) *Guest {
	t.Helper()
	root, err := debianRoot()
	if err != nil {
		t.Fatalf("fetch the guest's packages (run apt-get update first): %v", err)
	}
	dir := t.TempDir()
	g := &Guest{t: t, results: filepath.Join(dir, "results.tar")}
	g.changed = sync.NewCond(&g.mu)
	initramfs := filepath.Join(dir, "initramfs")
	if err := errors.Join(writeInitramfs(initramfs, root, fill), sparseFile(g.results, 256<<20)); err != nil {
		t.Fatal(err)
	}
	args := []string{
		"-accel", "tcg", "-m", "1024", "-nic", ports.device(root), "-nodefaults", "-display", "none", "-no-reboot",
		"-serial", "stdio", "-kernel", filepath.Join(root, kernelImage), "-initrd", initramfs,
		"-append", "console=ttyS0 loglevel=1 panic=-1 audit=1 no_timer_check cryptomgr.notests " + kernelArgs,
	}
	// The host keeps its power, so a write that QEMU has taken is safe without a sync of the image.
	for _, image := range []drive{{g.results, "raw"}, disk} {
		if image.path != "" {
			args = append(args, "-drive", "if=virtio,cache=unsafe,format="+image.format+",file="+strings.ReplaceAll(image.path, ",", ",,"))
		}
	}
	g.qemu = exec.Command("qemu-system-x86_64", args...)
	g.qemu.SysProcAttr = &syscall.SysProcAttr{Pdeathsig: syscall.SIGKILL}
	console, err := g.qemu.StdoutPipe()
	if err != nil {
		t.Fatal(err)
	}
	g.qemu.Stderr = g.qemu.Stdout
	if err := g.qemu.Start(); err != nil {
		t.Fatalf("start QEMU (install qemu-system-x86): %v", err)
	}
	go g.follow(console)
	t.Cleanup(func() {
		g.Kill()
		if t.Failed() {
			t.Logf("the guest's console:\n%s", strings.Join(g.console[max(0, len(g.console)-200):], "\n"))
		}
	})
	return g
}

func (g *Guest) follow(console io.Reader) {
	deadline := time.AfterFunc(patience, func() { _ = g.qemu.Process.Kill() })
	defer deadline.Stop()
	for lines := bufio.NewReader(console); ; {
		line, err := lines.ReadString('\n')
		if err != nil {
			break // A line that the power cut short could be mistaken for another, so it is dropped.
		}
		g.mu.Lock()
		g.console = append(g.console, strings.TrimRight(line, "\r\n"))
		g.mu.Unlock()
		g.changed.Broadcast()
	}
	_ = g.qemu.Wait() // Being killed is one of the normal ends.
	g.mu.Lock()
	g.off = true
	g.mu.Unlock()
	g.changed.Broadcast()
}

// Next waits for the next console line. It returns false once the machine is off and all are read.
func (g *Guest) Next() (line string, ok bool) {
	g.mu.Lock()
	defer g.mu.Unlock()
	for g.read == len(g.console) {
		if g.off {
			return "", false
		}
		g.changed.Wait()
	}
	g.read++
	return g.console[g.read-1], true
}

// Expect reads on to the first console line that contains text, and returns it.
func (g *Guest) Expect(text string) string {
	g.t.Helper()
	for {
		line, ok := g.Next()
		if !ok {
			g.t.Fatalf("the guest stopped without printing %q", text)
		}
		if strings.Contains(line, text) {
			return line
		}
	}
}

// Kill cuts the power, and returns the whole console. The disk can then be given to another Boot.
func (g *Guest) Kill() []string {
	_ = g.qemu.Process.Kill() // It fails only if QEMU has already gone.
	g.mu.Lock()
	defer g.mu.Unlock()
	for !g.off {
		g.changed.Wait()
	}
	return slices.Clone(g.console)
}

// Wait waits for the script to succeed, and returns the files that it left in /out, by name.
func (g *Guest) Wait() map[string]string {
	g.t.Helper()
	g.expectSuccess()
	g.Kill()
	return g.collect()
}

func (g *Guest) expectSuccess() {
	g.t.Helper()
	if line := g.Expect(exitMarker); !strings.HasSuffix(line, exitMarker+"0") {
		g.t.Fatal(line)
	}
}

func (g *Guest) collect() map[string]string {
	g.t.Helper()
	file, err := os.Open(g.results)
	if err != nil {
		g.t.Fatal(err)
	}
	defer file.Close()
	out := map[string]string{}
	for archive := tar.NewReader(file); ; {
		header, err := archive.Next()
		if errors.Is(err, io.EOF) {
			return out
		}
		var content []byte
		if err == nil {
			content, err = io.ReadAll(archive)
		}
		if err != nil {
			g.t.Fatalf("read the guest's results: %v", err)
		}
		if header.Typeflag == tar.TypeReg {
			out[path.Clean(header.Name)] = string(content)
		}
	}
}

// NewDisk returns the path of an image with an empty ext4 filesystem.
func NewDisk(t testing.TB, size int64) string {
	t.Helper()
	image := filepath.Join(t.TempDir(), "disk.img")
	if err := sparseFile(image, size); err != nil {
		t.Fatal(err)
	}
	if out, err := exec.Command("mkfs.ext4", "-q", "-F", "-b", "4096", image).CombinedOutput(); err != nil {
		t.Fatalf("mkfs.ext4 (install e2fsprogs): %v\n%s", err, out)
	}
	return image
}

func sparseFile(name string, size int64) error {
	if err := os.WriteFile(name, nil, 0o600); err != nil {
		return err
	}
	return os.Truncate(name, size)
}
