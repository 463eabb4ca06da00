package main

import (
	"fmt"
	"io"
	"log"
	"net"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"syscall"
	"time"

	"golang.org/x/sys/unix"

	"github.com/auditfwd/auditfwd"
)

// node is a directory in which one process at a time runs.
type node struct {
	dir     string
	cmd     *exec.Cmd
	started time.Time
	input   io.Reader // its standard input, if any
}

func newNode() *node { return &node{dir: must(os.MkdirTemp(workDir, "node-"))} }

func (n *node) path(name string) string { return filepath.Join(n.dir, name) }

// start runs a program on a configuration.
func (n *node) start(config, program string, args ...string) *node {
	check(os.WriteFile(n.path("config"), []byte(config), 0o600))
	unix.Sync() // or its fsyncs would pay for what was written before
	n.cmd = exec.Command(must(filepath.Abs(program)), append(args, "--config", "config")...)
	output := must(os.Create(n.path("log")))
	defer output.Close()
	n.cmd.Dir, n.cmd.Stderr, n.cmd.SysProcAttr = n.dir, output, &syscall.SysProcAttr{Pdeathsig: syscall.SIGKILL}
	n.cmd.Stdin, n.started = n.input, time.Now()
	check(n.cmd.Start())
	return n
}

// forward starts the forwarder with its defaults, but for the given parts of a configuration.
func (n *node) forward(maxSize string, parts ...string) *node {
	return n.start(fmt.Sprintf("node_id = 'edge-01'\n[spool]\ndir = 'spool'\nmax_size = %q\n%s", maxSize, strings.Join(parts, "\n")), *binary, "run")
}

// status is zero while there is no spool.
func (n *node) status() auditfwd.Status {
	status, _ := auditfwd.ReadStatus(n.path("spool"))
	return status
}

// proc reads a number from one of the process's files in /proc.
func (n *node) proc(file, key string) (value float64) {
	text := must(os.ReadFile(fmt.Sprintf("/proc/%d/%s", n.cmd.Process.Pid, file)))
	_, rest, found := strings.Cut(string(text), "\n"+key+":")
	if !found {
		log.Panicf("the process has ended:\n%s", must(os.ReadFile(n.path("log"))))
	}
	must(fmt.Sscan(rest, &value))
	return value
}

// cpu is the process's seconds so far, in all its threads.
func (n *node) cpu() float64 {
	var used unix.Timespec
	check(unix.ClockGettime(int32(^n.cmd.Process.Pid<<3|2), &used)) // as clock_getcpuclockid makes it
	return time.Duration(used.Nano()).Seconds()
}

// stop ends a run whose work was done at the given time.
func (n *node) stop(events int, done time.Time) sample {
	s := sample{events: events, seconds: done.Sub(n.started).Seconds(), cpu: n.cpu(), peak: n.proc("status", "VmHWM") / 1024}
	check(n.cmd.Process.Signal(syscall.SIGTERM))
	_ = n.cmd.Wait()
	return s
}

func (n *node) remove() {
	_ = n.cmd.Process.Kill()
	check(os.RemoveAll(n.dir))
}

// chill drops the spool from the page cache.
func (n *node) chill() {
	for _, path := range must(filepath.Glob(n.path("spool/*.seg"))) {
		file := must(os.Open(path))
		check(unix.Fadvise(int(file.Fd()), 0, 0, unix.FADV_DONTNEED))
		check(file.Close())
	}
}

func freeAddress() string {
	listener := must(net.Listen("tcp", "127.0.0.1:0"))
	defer listener.Close()
	return listener.Addr().String()
}
