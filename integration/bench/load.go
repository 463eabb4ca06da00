package main

import (
	"bufio"
	"fmt"
	"os"
	"path/filepath"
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

func (l load) source() string {
	return fmt.Sprintf("[[source]]\ntype = %q\npath = %q\n", l.kind, l.path)
}

var (
	kubernetes = sync.OnceValue(func() load { return newKubernetesLoad(events.Kubernetes, *count) })
	token      = sync.OnceValue(func() string {
		path := filepath.Join(workDir, "token")
		check(os.WriteFile(path, []byte("token"), 0o600))
		return path
	})
)
