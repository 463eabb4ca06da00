package integration

import (
	"fmt"
	"os"
	"testing"

	"github.com/auditfwd/auditfwd/integration/internal/harness"
)

func TestTheFilesOfBatchNamesCountTowardTheCap(t *testing.T) {
	t.Parallel()
	const limit = 1 << 20
	n := harness.NewNode(t, harness.Quick, "[spool]\ndir = 'spool'\nmax_size = '1MiB'", harness.K8sLog)
	harness.Must(t, os.MkdirAll(n.Path("spool"), 0o700))
	for i := range limit * 3 / 4 / 4096 {
		harness.Must(t, os.WriteFile(n.Path(fmt.Sprintf("spool/names-%016x", i)), make([]byte, 4096), 0o600))
	}
	n.Write(30000)
	n.Once(0)
	files, err := os.ReadDir(n.Path("spool"))
	harness.Must(t, err)
	var size int64
	for _, file := range files {
		info, err := file.Info()
		harness.Must(t, err)
		size += info.Size()
	}
	if size > limit {
		t.Errorf("the files take %d bytes", size)
	}
}
