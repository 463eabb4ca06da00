package main

import (
	"bufio"
	"bytes"
	"encoding/json"
	"fmt"
	"io"
	"log"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"time"

	"golang.org/x/sys/unix"

	"github.com/auditfwd/auditfwd/integration/internal/events"
)

// Each node of the fleet has sent entriesEach entries, with a heartbeat after every beatEvery. Every
// tenth sequence number was filtered, and one node in lossyEvery lacks an entry.
const (
	entriesEach = 1000
	beatEvery   = 100
	lossyEvery  = 100
)

// fleetOf returns the benchmark that pipes so many nodes' entries to "reconcile", in scattered order.
func fleetOf(nodes int) func() {
	return func() {
		lines := sampleEntries()
		repeat(min(*runs, 3), func() sample { return reconcileFleet(lines, nodes) })[0].print(fmt.Sprintf("reconcile, %d nodes", nodes))
	}
}

// sampleEntries returns the main load as the forwarder writes it, each line cut where its id begins and ends.
func sampleEntries() (lines [][2][]byte) {
	n := newNode()
	defer n.remove()
	n.cmd = exec.Command(must(filepath.Abs(*binary)), "run", "--once", "--spool", n.path("spool"),
		"--k8s-log", newKubernetesLoad(events.Kubernetes, entriesEach).path, "--to", "-")
	identity := regexp.MustCompile(`"id":"\w+:\d+","seq":\d+,"node_id":"[^"]*","observed_at":"[^"]*"`)
	for line := range bytes.Lines(must(n.cmd.Output())) {
		if at := identity.FindIndex(line); bytes.Contains(line, []byte("auditID")) {
			lines = append(lines, [2][]byte{line[:at[0]], line[at[1]:]})
		}
	}
	return lines
}

func writeFleet(w io.Writer, lines [][2][]byte, nodes int) {
	const stride = 6_180_341 // it shares no factor with the total, so every entry comes once
	out, start := bufio.NewWriterSize(w, 1<<16), time.Date(2026, 3, 1, 12, 0, 0, 0, time.UTC)
	for i := range nodes * entriesEach {
		place := i * stride % (nodes * entriesEach)
		node, index := place%nodes, place/nodes
		seq := index + index/9 + 1
		at := start.Add(time.Duration(seq) * time.Second).Format(time.RFC3339)
		if node%lossyEvery != 0 || index != entriesEach/2 {
			line := lines[i%len(lines)]
			must(out.Write(line[0]))
			must(fmt.Fprintf(out, `"id":"%016x:%d","seq":%[2]d,"node_id":"edge-%[1]d","observed_at":%[3]q`, node, seq, at))
			must(out.Write(line[1]))
		}
		if index%beatEvery == beatEvery-1 {
			text := fmt.Sprintf(`{"last_seq":%d,"pending":0,"destination":"siem","account":{"origin_seq":1,`+
				`"tallies":[{"spool_id":"%016x","pass":"first","first_seq":1,"last_seq":%[1]d,"filtered":%[3]d}]}}`, seq, node, seq/10)
			must(fmt.Fprintf(out, `{"timestamp":%q,"source":"auditfwd","event_type":"HEARTBEAT","raw":%q,"id":"%016x:heartbeat-%d",`+
				`"node_id":"edge-%[3]d","observed_at":%[1]q}`+"\n", at, text, node, index))
		}
	}
	check(out.Flush())
}

func reconcileFleet(lines [][2][]byte, nodes int) sample {
	var out bytes.Buffer
	cmd := exec.Command(must(filepath.Abs(*binary)), "reconcile", "--json", "-")
	cmd.Stdout, cmd.Stderr = &out, os.Stderr
	piped, input, err := os.Pipe()
	check(err)
	// Through a pipe of the usual size, each process would spend much of its time waiting for the other.
	must(unix.FcntlInt(input.Fd(), unix.F_SETPIPE_SZ, 1<<20))
	cmd.Stdin = piped
	started := time.Now()
	check(cmd.Start())
	check(piped.Close())
	peak := make(chan float64)
	go func() { peak <- watchPeak(cmd.Process.Pid) }()
	writeFleet(input, lines, nodes)
	check(input.Close())
	_ = cmd.Wait() // the exit code is 1, since entries are missing
	cpu := cmd.ProcessState.UserTime() + cmd.ProcessState.SystemTime()
	s := sample{events: nodes * entriesEach, seconds: time.Since(started).Seconds(), cpu: cpu.Seconds(), peak: <-peak}

	var report struct {
		Nodes []struct{ Received, Missing int }
	}
	check(json.Unmarshal(out.Bytes(), &report))
	received, missing := 0, 0
	for _, n := range report.Nodes {
		received, missing = received+n.Received, missing+n.Missing
	}
	if len(report.Nodes) != nodes || missing != nodes/lossyEvery || received+missing != s.events {
		log.Panicf("of %d nodes, %d entries were received and %d missing", len(report.Nodes), received, missing)
	}
	return s
}

// watchPeak returns a process's peak memory in MiB, once it has ended. Its rusage would include the
// memory of this process, which it was forked from.
func watchPeak(pid int) (peak float64) {
	for ; ; time.Sleep(10 * time.Millisecond) {
		status, _ := os.ReadFile(fmt.Sprintf("/proc/%d/status", pid))
		_, rest, running := bytes.Cut(status, []byte("\nVmHWM:"))
		if !running {
			return peak / 1024
		}
		must(fmt.Sscan(string(rest), &peak))
	}
}
