package integration

import (
	"os"
	"path/filepath"
	"regexp"
	"strings"
	"testing"

	"github.com/auditfwd/auditfwd/config"
	"github.com/auditfwd/auditfwd/integration/internal/harness"
	"github.com/auditfwd/auditfwd/spool/entry/kube"
)

// readAll returns the files that match patterns below the top of the checkout, by path.
func readAll(t *testing.T, patterns ...string) map[string]string {
	files := map[string]string{}
	for _, pattern := range patterns {
		paths, _ := filepath.Glob(filepath.Join("..", pattern))
		if len(paths) == 0 {
			t.Fatal("nothing matches ", pattern)
		}
		for _, path := range paths {
			text, err := os.ReadFile(path)
			harness.Must(t, err)
			files[path] = string(text)
		}
	}
	return files
}

func manual(t *testing.T) map[string]string { return readAll(t, "README.md", "docs/*.md") }

func TestEveryConfigurationInTheManualLoads(t *testing.T) {
	examples := 0
	for page, text := range manual(t) {
		for _, block := range regexp.MustCompile("(?s)```(toml|yaml)\n(.*?)```").FindAllStringSubmatch(text, -1) {
			path := filepath.Join(t.TempDir(), "example."+block[1])
			err := os.WriteFile(path, []byte(block[2]), 0o600)
			harness.Must(t, err)
			switch examples++; {
			case strings.Contains(block[2], "kind: Policy"):
				_, err = kube.LoadPolicy(path)
			case strings.Contains(block[2], "kind: Config"): // integration/peers gives it to a real API server
			default:
				_, err = config.Load(path)
			}
			if err != nil {
				t.Errorf("%s: %v\n%s", page, err, block[2])
			}
		}
	}
	if examples < 15 {
		t.Errorf("only %d examples were found", examples)
	}
}

func TestTheManualNamesEveryKeyAndMetric(t *testing.T) {
	var all string
	for _, text := range manual(t) {
		all += text
	}
	for path, source := range readAll(t, "config/*.go", "cmd/auditfwd/internal/monitor/metrics.go") {
		for _, name := range regexp.MustCompile(`(?:toml:|emit\()"(\w+)"`).FindAllStringSubmatch(source, -1) {
			if !regexp.MustCompile("(?m)(^|[`.[]|auditfwd_)" + name[1] + "[`. \\]]").MatchString(all) {
				t.Errorf("%s has %s", path, name[1])
			}
		}
	}
}

func TestEveryLinkInTheManualLeadsSomewhere(t *testing.T) {
	for page, text := range manual(t) {
		for _, link := range regexp.MustCompile(`\]\(([^):#]*)(?:#([^)]+))?\)`).FindAllStringSubmatch(text, -1) {
			path := page
			if link[1] != "" {
				path = filepath.Join(filepath.Dir(page), link[1])
			}
			target, err := os.ReadFile(path)
			headings := strings.NewReplacer(" ", "-", "'", "", "?", "", ",", "").Replace(strings.ToLower(string(target)))
			if err != nil || link[2] != "" && !strings.Contains(headings, "#-"+link[2]+"\n") {
				t.Errorf("%s: %s", page, link[0])
			}
		}
	}
}
