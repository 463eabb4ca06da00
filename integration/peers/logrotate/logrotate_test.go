// Package logrotate has the real logrotate, with the real compressors, rotate a log that is being read.
package logrotate

import (
	"fmt"
	"os"
	"os/exec"
	"strings"
	"testing"

	"github.com/auditfwd/auditfwd/integration/internal/harness"
	"github.com/auditfwd/auditfwd/integration/internal/oracle"
)

func TestMain(m *testing.M) { harness.Main(m) }

func TestEveryLineIsReadOnceHoweverLogrotateIsSet(t *testing.T) {
	compressWith := func(program, extension string) string {
		path, err := exec.LookPath(program)
		harness.Must(t, err)
		return fmt.Sprintf("compress\ncompresscmd %s\ncompressext %s", path, extension)
	}
	for name, settings := range map[string]string{
		"olddir":              "olddir old\ncompress\ndelaycompress",
		"extension":           "extension .log\ncompress",
		"dateext":             "dateext\ndateformat -%Y%m%d-NUMBER\nextension .log",
		"zstd":                compressWith("zstd", ".zst"),
		"xz":                  compressWith("xz", ".xz"),
		"bzip2 called gzip":   compressWith("bzip2", ".gz"),
		"copytruncate olddir": "copytruncate\nolddir old\n" + compressWith("zstd", ".zst"),
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			n := harness.NewNode(t, harness.Quick, harness.Roomy, harness.K8sLog, "backup_dir = 'old'")
			harness.Must(t, os.Mkdir(n.Path("old"), 0o700))
			rotateThrice := func() {
				for range 3 {
					n.Write(20)
					text := strings.ReplaceAll(settings, "NUMBER", fmt.Sprintf("%04d", n.Written)) // as the date is the same
					config := n.Put("logrotate.conf", fmt.Sprintf("%q {\nrotate 9\ncreate\n%s\n}\n", n.Path("audit.log"), text))
					if out, err := exec.CommandContext(t.Context(), "logrotate", "--force", "--state", n.Path("state"), config).CombinedOutput(); err != nil {
						t.Fatalf("logrotate: %v\n%s", err, out)
					}
					n.Write(20)
				}
			}
			n.Write(20)
			n.Once(0)
			rotateThrice()
			n.Start().AwaitSpooled()
			rotateThrice()
			n.AwaitSpooled()
			n.Stop()
			n.Once(0)
			got := n.Dump()
			if n.WantOnce(got); len(oracle.Losses(got)) > 0 {
				t.Errorf("notices: %+v", oracle.Losses(got))
			}
		})
	}
}
