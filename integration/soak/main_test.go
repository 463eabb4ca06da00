package soak

import (
	"math/rand/v2"
	"os"
	"strconv"
	"testing"

	"github.com/auditfwd/auditfwd/integration/internal/harness"
)

func TestMain(m *testing.M) { harness.Main(m) }

// seeded returns random numbers that SEED in the environment repeats.
func seeded(t *testing.T) *rand.Rand {
	seed, err := strconv.ParseUint(os.Getenv("SEED"), 10, 64)
	if err != nil {
		seed = rand.Uint64()
	}
	t.Logf("SEED=%d", seed)
	return rand.New(rand.NewPCG(seed, 0))
}

// copyNode gives a node the log and the spool of another.
func copyNode(t *testing.T, to, from *harness.Node) {
	to.Written, to.Format = from.Written, from.Format
	to.Put("audit.log", from.Read("audit.log"))
	files, err := os.ReadDir(from.Path("spool"))
	harness.Must(t, err)
	for _, file := range files {
		if file.Type().IsRegular() {
			to.Put("spool/"+file.Name(), from.Read("spool/"+file.Name()))
		}
	}
}
