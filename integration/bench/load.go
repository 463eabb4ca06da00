package main

import (
	"bufio"
	"bytes"
	"fmt"
	"io"
	"log"
	"os"
	"path/filepath"
	"slices"
	"sync"

	"github.com/auditfwd/auditfwd/integration/internal/events"
)

// load is a log of numbered events.
type load struct {
	kind, path, marker string
	events             int
	size               int64
}

func newLoad(kind, marker string, format events.Format, count int) load {
	file := must(os.Create(filepath.Join(must(os.MkdirTemp(workDir, "log-")), "audit.log")))
	defer file.Close()
	out := bufio.NewWriterSize(file, 1<<20)
	for n := 1; n <= count; n++ {
		must(out.Write(format(out.AvailableBuffer(), n)))
	}
	check(out.Flush())
	return load{kind, file.Name(), marker, count, must(file.Stat()).Size()}
}

func newKubernetesLoad(format events.Format, count int) load {
	return newLoad("k8s-log", "auditID", format, count)
}

// newRecordedLoad repeats a real log until it is as large as the generated one.
func newRecordedLoad() load {
	const leastSize = 16 << 20 // twice the largest window of any compressor here
	const batchSize = 500
	text := must(os.ReadFile(*recorded))
	lines := bytes.Count(text, []byte("\n"))
	if len(text) < leastSize || !bytes.HasSuffix(text, []byte("\n")) || bytes.Count(text, []byte("auditID")) != lines {
		log.Panicf("%s must have whole lines of one event each, and %d MiB of them so that repeats do not compress", *recorded, leastSize>>20)
	}
	for ; lines%batchSize != 0; lines-- { // or the last batch would wait for report_interval
		text = text[:bytes.LastIndexByte(text[:len(text)-1], '\n')+1]
	}
	repeats := max(1, int(kubernetes().size)/len(text))
	l := newKubernetesLoad(func([]byte, int) []byte { return text }, repeats)
	l.events *= lines
	return l
}

// eachKubernetesLoad names the generated load and the real one in turn, and has it measured.
func eachKubernetesLoad(measure func(load)) {
	run := func(name string, l load) {
		fmt.Printf("%s: %d events, %d MiB\n", name, l.events, l.size>>20)
		measure(l)
	}
	if run("generated", kubernetes()); *recorded == "" {
		fmt.Println("a real API server's log: left out, as there is no -apiserver-log")
		return
	}
	run("a real API server's log", apiServer())
}

// warm reads the log into the page cache, where a log that is being written is. A virtual machine may
// drop idle pages within seconds, and the process that follows the longest pause would pay to get them back.
func (l load) warm() {
	file := must(os.Open(l.path))
	defer file.Close()
	must(io.Copy(io.Discard, file))
}

func (l load) source() string {
	return fmt.Sprintf("[[source]]\ntype = %q\npath = %q\n", l.kind, l.path)
}

var (
	kubernetes = sync.OnceValue(func() load { return newKubernetesLoad(events.Kubernetes, *count) })
	apiServer  = sync.OnceValue(newRecordedLoad)
	token      = sync.OnceValue(func() string {
		path := filepath.Join(workDir, "token")
		check(os.WriteFile(path, []byte("token"), 0o600))
		return path
	})
)

// newBacklogLoad is so many distinct events of the real log, or generated ones if there is none.
func newBacklogLoad(count int) load {
	if *recorded == "" {
		return newKubernetesLoad(events.Kubernetes, count)
	}
	lines := slices.Collect(bytes.Lines(must(os.ReadFile(*recorded))))
	return newKubernetesLoad(func(dst []byte, n int) []byte {
		line, repeat := lines[(n-1)%len(lines)], (n-1)/len(lines)
		if repeat > 0 {
			const key = `"auditID":"`
			line = bytes.Replace(line, []byte(key), fmt.Appendf(nil, "%s%d-", key, repeat), 1)
		}
		return append(dst, line...)
	}, count)
}
