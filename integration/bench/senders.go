package main

import (
	"fmt"
	"log"
	"net/netip"
	"os"
	"os/exec"
	"strings"
	"time"
)

// sender is a program, with its settings, that sends a log over a link.
type sender struct {
	name string
	// keys are auditfwd's, beside the defaults.
	keys        string
	isFluentBit bool
}

var (
	defaultSender   = sender{name: "auditfwd"}
	urgentSender    = sender{name: "auditfwd, urgent", keys: fmt.Sprintf("urgent = { user = [%q] }", probeUser)}
	parallelSender  = sender{name: "auditfwd, 8 in flight", keys: "max_in_flight = 8"}
	fluentBitSender = sender{name: "Fluent Bit", isFluentBit: true}
)

// obstacle says why the sender cannot be run, or nothing if it can.
func (s sender) obstacle() string {
	if s.isFluentBit && *fluentBit == "" {
		return "there is no -fluent-bit"
	}
	if s.keys == "" {
		return ""
	}
	output, err := checkDestination(s.keys)
	if err == nil {
		return ""
	}
	if !strings.Contains(output, "unknown key") {
		log.Panicf("%v: %s", err, output)
	}
	key, _, _ := strings.Cut(s.keys, " ")
	return "this binary has no " + key
}

// checkDestination runs "config check" on an http destination with the given keys.
func checkDestination(keys string) (output string, err error) {
	n := newNode()
	defer os.RemoveAll(n.dir)
	config := "node_id = 'edge-01'\n[spool]\ndir = 'spool'\nmax_size = '1GiB'\n[[source]]\ntype = 'k8s-log'\npath = 'audit.log'\n" +
		"[[destination]]\nname = 'remote'\ntype = 'http'\nurl = 'http://127.0.0.1'\n" + keys
	check(os.WriteFile(n.path("config"), []byte(config), 0o600))
	text, err := exec.Command(*binary, "config", "check", n.path("config")).CombinedOutput()
	return string(text), err
}

func (s sender) start(l load, r *remote) *node {
	n := newNode()
	if !s.isFluentBit {
		return n.forward("1GiB", l.source(), r.destination(n), s.keys)
	}
	port := netip.MustParseAddrPort(r.link.Address()).Port()
	// By default it drops a chunk after one retry.
	return n.start(fmt.Sprintf(fluentBitConfig, l.path, port)+"    retry_limit no_limits\n", *fluentBit)
}

// runUntil waits until a condition holds or -link-time is over, and reports which. The process must not end.
func (n *node) runUntil(holds func() bool) bool {
	for !holds() {
		if time.Since(n.started) > *linkTime {
			return false
		}
		n.proc("status", "VmRSS") // panics with the log of a process that has ended
		time.Sleep(20 * time.Millisecond)
	}
	return true
}

// runFor waits until the process has run for so long, or for -link-time.
func (n *node) runFor(duration time.Duration) {
	n.runUntil(func() bool { return time.Since(n.started) >= duration })
}
