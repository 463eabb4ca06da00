package integration

import (
	"context"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"syscall"
	"testing"
	"time"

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

// codeBlock is a fenced block of a page. A comment above it may mark it as commands to "run", or
// as their "output".
type codeBlock struct{ mark, language, text string }

var fencedBlock = regexp.MustCompile("(?s)(?:<!-- (run|output) -->\n *)?```(\\w*)\n(.*?)```")

func codeBlocks(page string) (blocks []codeBlock) {
	for _, found := range fencedBlock.FindAllStringSubmatch(page, -1) {
		blocks = append(blocks, codeBlock{mark: found[1], language: found[2], text: found[3]})
	}
	return blocks
}

// filesThatAreChecked has contents for the keys whose files "config check" reads.
var filesThatAreChecked = map[string]string{
	"policy_file": "apiVersion: audit.k8s.io/v1\nkind: Policy\nrules: [{level: Metadata}]\n",
	"rules_file":  "-a always,exit -F arch=b64 -S execve -k exec\n",
}

func TestEveryConfigurationInTheManualPassesConfigCheck(t *testing.T) {
	dir := t.TempDir()
	put := func(name, text string) string {
		path := filepath.Join(dir, name)
		harness.Must(t, os.WriteFile(path, []byte(text), 0o600))
		return path
	}
	var provided []string
	for key, contents := range filesThatAreChecked {
		put(key, contents)
		provided = append(provided, key)
	}
	namedFile := regexp.MustCompile(`\b(` + strings.Join(provided, "|") + `) *= *"[^"]*"`)
	examples := 0
	for page, text := range manual(t) {
		for _, block := range codeBlocks(text) {
			if block.language != "toml" && block.language != "yaml" {
				continue
			}
			examples++
			path := put("example."+block.language, namedFile.ReplaceAllString(block.text, `$1 = "$1"`))
			var output []byte
			var err error
			switch {
			case strings.Contains(block.text, "kind: Policy"):
				_, err = kube.LoadPolicy(path)
			case strings.Contains(block.text, "kind: Config"): // integration/peers gives it to a real API server
			default:
				output, err = exec.Command(harness.Binary(t), "config", "check", path).CombinedOutput()
			}
			if err != nil {
				t.Errorf("%s: %v\n%s%s", page, err, output, block.text)
			}
		}
	}
	if examples < 15 {
		t.Errorf("only %d examples were found", examples)
	}
}

// A page's commands are one script, which must succeed and print the page's outputs.
func TestTheManualsCommandsRun(t *testing.T) {
	pages := 0
	for page, text := range manual(t) {
		var script string
		var outputs []string
		for _, block := range codeBlocks(text) {
			switch block.mark {
			case "run":
				script += block.text
			case "output":
				outputs = append(outputs, block.text)
			}
		}
		if script == "" {
			continue
		}
		pages++
		t.Run(filepath.Base(page), func(t *testing.T) {
			t.Parallel()
			printed := runScript(t, script)
			for _, output := range outputs {
				if !strings.Contains(printed, output) {
					t.Errorf("the commands did not print %q, but:\n%s", output, printed)
				}
			}
		})
	}
	if pages < 3 {
		t.Errorf("only %d pages have runnable commands", pages)
	}
}

// runScript runs a script in an empty directory that has the checkout's testdata, with free ports in
// place of those that the script names, and returns what it printed.
func runScript(t *testing.T, script string) string {
	dir, bin := t.TempDir(), t.TempDir()
	harness.Must(t, os.Symlink(harness.Binary(t), filepath.Join(bin, "auditfwd")))
	harness.Must(t, os.Symlink(filepath.Join(harness.Root(), "testdata"), filepath.Join(dir, "testdata")))
	addresses := map[string]string{}
	script = regexp.MustCompile(`127\.0\.0\.1:\d+`).ReplaceAllStringFunc(script, func(written string) string {
		if addresses[written] == "" {
			addresses[written] = harness.FreeAddress(t)
		}
		return addresses[written]
	})
	script = strings.ReplaceAll(script, "go run ./cmd/auditfwd", "auditfwd")

	// A file, unlike a pipe, does not make Run wait for the script's background jobs.
	output, err := os.Create(filepath.Join(bin, "output"))
	harness.Must(t, err)
	defer output.Close()
	ctx, cancel := context.WithTimeout(t.Context(), 3*time.Minute)
	defer cancel()
	cmd := exec.CommandContext(ctx, "bash", "-ec", script)
	cmd.Dir, cmd.Stdout, cmd.Stderr = dir, output, output
	cmd.Env = []string{"PATH=" + bin + ":" + os.Getenv("PATH"), "HOME=" + dir, "TMPDIR=" + dir, "TZ=UTC"}
	cmd.SysProcAttr = &syscall.SysProcAttr{Setpgid: true}
	harness.Must(t, cmd.Start())
	failure := cmd.Wait()
	_ = syscall.Kill(-cmd.Process.Pid, syscall.SIGKILL) // there may be no job left
	printed, err := os.ReadFile(output.Name())
	harness.Must(t, err)
	if failure != nil {
		t.Fatalf("%v\n%s\n%s", failure, script, printed)
	}
	return string(printed)
}

// The page's commands are followed by the steps that it gives in prose, for a hub that is reached by address.
func TestTheRecipeForAHubAdmitsANode(t *testing.T) {
	t.Parallel()
	recipe := codeBlocks(manual(t)["../docs/hubs.md"])[0].text
	recipe = strings.Replace(recipe, "DNS:hub.example.com", "IP:${address%:*}", 1)
	printed := runScript(t, "address=127.0.0.1:9815\n"+recipe+`
sed -i -e 's/^#dir/dir/' -e "s/:9815/$address/" -e 's/path = "-"/path = "archive.jsonl"/' -e '/^\[monitor\]/,$d' auditfwd.toml

mkdir node
cp hub.crt node/
cp edge-01.token node/token
auditfwd config example node >node/auditfwd.toml
sed -i -e 's/^#dir/dir/' -e 's/^#node_id/node_id/' -e "s/hub.example.com:9815/$address/" node/auditfwd.toml
sed -i 's,^#path = .*,path = "../testdata/k8s/audit.log",' node/auditfwd.toml
sed -i -z 's/\[\[source\]\]\ntype = "auditd-netlink"\noptional = true//' node/auditfwd.toml

# Neither may use this machine's kernel, spool or network.
if grep netlink node/auditfwd.toml; then exit 1; fi
for file in auditfwd.toml node/auditfwd.toml; do
  grep '^dir' $file
  grep "$address" $file
done

auditfwd run --config auditfwd.toml 2>hub.log &
until grep listening hub.log; do kill -0 $!; sleep 0.05; done
auditfwd doctor --config node/auditfwd.toml
auditfwd run --once --config node/auditfwd.toml
auditfwd spool key --config node/auditfwd.toml >edge-01.pub
kill $! && wait
auditfwd reconcile --key edge-01.pub archive.jsonl
`)
	if !strings.Contains(printed, "complete: Every entry arrived, and is proved") {
		t.Error(printed)
	}
}

// Many commands need a cluster, a store or root, and cannot be run. Their names and flags must still exist.
func TestEveryCommandAndFlagInTheManualExists(t *testing.T) {
	t.Parallel()
	commandLine := regexp.MustCompile("(?m)(?:^|`|\\$ |sudo )auditfwd ((?:spool |config )?[a-z]+)([^`|#\n]*)")
	helps := map[string]string{}
	for page, text := range manual(t) {
		for _, line := range commandLines(text) {
			for _, found := range commandLine.FindAllStringSubmatch(line, -1) {
				command, arguments := found[1], found[2]
				if helps[command] == "" {
					help, _ := exec.Command(harness.Binary(t), append(strings.Fields(command), "--help")...).CombinedOutput()
					helps[command] = string(help) // an unknown command prints no usage of its own
				}
				if !strings.Contains(helps[command], "Usage:\n  auditfwd "+command) {
					t.Errorf("%s: there is no command %q", page, command)
				}
				for _, flag := range regexp.MustCompile(`--[\w-]+`).FindAllString(arguments, -1) {
					if !strings.Contains(helps[command], " "+flag+" ") {
						t.Errorf("%s: %q has no flag %s", page, command, flag)
					}
				}
			}
		}
	}
	if len(helps) < 15 {
		t.Errorf("only %d commands were found", len(helps))
	}
}

// commandLines returns a page's shell blocks and its inline code.
func commandLines(page string) []string {
	lines := regexp.MustCompile("`[^`]+`").FindAllString(fencedBlock.ReplaceAllString(page, ""), -1)
	for _, block := range codeBlocks(page) {
		if block.language == "sh" || block.language == "console" {
			lines = append(lines, block.text)
		}
	}
	return lines
}

func TestTheManualNamesEveryMetric(t *testing.T) {
	var all string
	for _, text := range manual(t) {
		all += text
	}
	metrics := 0
	for path, source := range readAll(t, "cmd/auditfwd/internal/monitor/*.go") {
		for _, name := range regexp.MustCompile(`emit\("(\w+)"`).FindAllStringSubmatch(source, -1) {
			metrics++
			if !strings.Contains(all, "`auditfwd_"+name[1]+"`") {
				t.Errorf("%s has auditfwd_%s", path, name[1])
			}
		}
	}
	if metrics < 20 {
		t.Errorf("only %d metrics were found", metrics)
	}
}

// anchors returns the fragments that lead to a page's headings, as GitHub spells them.
func anchors(page string) (all []string) {
	dropped := regexp.MustCompile(`[^\pL\pN _-]`)
	for _, heading := range regexp.MustCompile(`(?m)^#+ (.*)$`).FindAllStringSubmatch(fencedBlock.ReplaceAllString(page, ""), -1) {
		all = append(all, strings.ReplaceAll(dropped.ReplaceAllString(strings.ToLower(heading[1]), ""), " ", "-"))
	}
	return all
}

func TestEveryLinkInTheManualLeadsSomewhere(t *testing.T) {
	for page, text := range manual(t) {
		for _, link := range regexp.MustCompile(`\]\(([^):#]*)(?:#([^)]+))?\)`).FindAllStringSubmatch(text, -1) {
			path := page
			if link[1] != "" {
				path = filepath.Join(filepath.Dir(page), link[1])
			}
			_, err := os.Stat(path)
			target, _ := os.ReadFile(path) // a directory has no headings
			if err != nil || link[2] != "" && !slices.Contains(anchors(string(target)), link[2]) {
				t.Errorf("%s: %s", page, link[0])
			}
		}
	}
}

func TestTheREADMELeadsToEveryPageOfTheManual(t *testing.T) {
	readme := manual(t)["../README.md"]
	for page := range readAll(t, "docs/*.md") {
		if !strings.Contains(readme, "(docs/"+filepath.Base(page)+")") {
			t.Errorf("README.md does not link %s", page)
		}
	}
}
