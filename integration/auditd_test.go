package integration

import (
	"encoding/json"
	"os"
	"path"
	"path/filepath"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"testing"

	"github.com/auditfwd/auditfwd/integration/internal/events"
	"github.com/auditfwd/auditfwd/integration/internal/harness"
	"github.com/auditfwd/auditfwd/integration/internal/oracle"
)

func readFile(t *testing.T, name string) string {
	text, err := os.ReadFile(name)
	harness.Must(t, err)
	return string(text)
}

// readAuditLog returns a log's entries, having checked that each record is in exactly one.
func readAuditLog(t *testing.T, name string) []oracle.Entry {
	n := harness.NewNode(t, harness.AuditdLog)
	n.Run(0, "run", "--once", "--spool", "spool", "--audit-log", name)
	entries := n.Dump("--spool", "spool")
	var kept []string
	for _, e := range entries {
		kept = append(kept, strings.Split(e.Raw, "\n")...)
	}
	records := slices.DeleteFunc(strings.Split(readFile(t, name), "\n"), func(line string) bool {
		return strings.TrimSpace(line) == "" || strings.HasPrefix(line, "type=EOE ")
	})
	if !slices.Equal(slices.Sorted(slices.Values(kept)), slices.Sorted(slices.Values(records))) {
		t.Errorf("%s: %d records gave entries with %d", name, len(records), len(kept))
	}
	return entries
}

func TestEveryRecordOfAnAuditLogIsInExactlyOneEntry(t *testing.T) {
	t.Parallel()
	readAuditLog(t, filepath.Join(harness.Root(), "testdata/auditd/debian12.log"))
	logs, _ := filepath.Glob(harness.Shared(t, "go-libaudit") + "/*.log")
	for _, name := range logs {
		readAuditLog(t, name)
	}
	if len(logs) == 0 {
		t.Error("there are no logs")
	}
}

var (
	searchedRecord   = regexp.MustCompile(`(?m)^node=\S+ type=(\w+) msg=audit\([^)]*:(\d+)\) : (.*)$`)
	searchedArgument = regexp.MustCompile(` (?:argc|a(\d+)(_len|\[\d+\])?)=`)
	searchedPath     = regexp.MustCompile(`^item=\d+ name=(.*?) (?:inode=.* )?nametype=(\w+)`)
	searchedEscape   = regexp.MustCompile(`\\[0-7]{3}`)
)

// searched is one event as "ausearch -i" shows it.
type searched struct {
	cwd   string
	argv  []string
	files []string
}

func parseAusearch(text string) map[int]*searched {
	unescape := func(text string) string {
		return strings.ToValidUTF8(searchedEscape.ReplaceAllStringFunc(text, func(octal string) string {
			c, _ := strconv.ParseUint(octal[1:], 8, 8)
			return string(rune(c))
		}), "\uFFFD")
	}
	bySerial := map[int]*searched{}
	// It prints an event's records last first.
	for _, record := range slices.Backward(searchedRecord.FindAllStringSubmatch(text, -1)) {
		serial, _ := strconv.Atoi(record[2])
		if bySerial[serial] == nil {
			bySerial[serial] = new(searched)
		}
		switch e, body := bySerial[serial], strings.TrimSuffix(record[3], " "); record[1] {
		case "CWD":
			e.cwd = strings.TrimPrefix(body, "cwd=")
		case "PATH":
			if match := searchedPath.FindStringSubmatch(body); match[2] != "PARENT" {
				e.files = append(e.files, unescape(match[1]))
			}
		case "EXECVE":
			values := searchedArgument.Split(" "+body, -1)[1:]
			for i, key := range searchedArgument.FindAllStringSubmatch(" "+body, -1) {
				if index, err := strconv.Atoi(key[1]); err == nil && key[2] != "_len" {
					e.argv = append(e.argv, make([]string, max(0, index+1-len(e.argv)))...)
					e.argv[index] += unescape(values[i])
				}
			}
		}
	}
	return bySerial
}

func TestARealAuditLogAgreesWithAusearch(t *testing.T) {
	t.Parallel()
	entries := readAuditLog(t, harness.Shared(t, "debian12-auditd.log"))
	bySerial := parseAusearch(readFile(t, harness.Shared(t, "debian12-auditd.ausearch.txt")))
	commands, files := 0, 0
	for _, e := range entries {
		var detail struct {
			Serial int
			Argv   []string
		}
		harness.Must(t, json.Unmarshal(e.Detail, &detail))
		want := bySerial[detail.Serial]
		if want == nil || e.EventType == "CONFIG_CHANGE" {
			continue
		}
		// ausearch runs a short argument that follows a split one into it.
		if strings.Join(detail.Argv, " ") != strings.Join(want.argv, " ") || len(detail.Argv) != len(want.argv) && detail.Serial != 51 {
			t.Errorf("%d: argv is %.200q, want %.200q", detail.Serial, detail.Argv, want.argv)
		}
		commands += min(len(want.argv), 1)
		if len(want.files) == 0 {
			continue
		}
		file := want.files[0]
		if e.Operation == "SYMLINK" {
			file = want.files[1] // the first is what the link says
		}
		if !path.IsAbs(file) {
			file = path.Join(want.cwd, file)
		}
		if files++; e.Object != file {
			t.Errorf("%d: the object is %q, want %q", detail.Serial, e.Object, file)
		}
	}
	if len(oracle.Events(entries)) != 101 || len(entries) != 101 || commands < 20 || files < 50 {
		t.Errorf("%d entries, of which %d commands and %d files were compared", len(entries), commands, files)
	}
}

func TestARestartAndARotationWithinAnEventDoNotSplitIt(t *testing.T) {
	t.Parallel()
	n := harness.NewNode(t, harness.Quick, harness.Roomy, harness.AuditdLog)
	n.Format = events.Auditd
	n.Write(1)
	whole := string(events.Auditd(nil, 2))
	records := strings.SplitAfter(whole, "\n")
	n.Append("audit.log", []byte(records[0]))
	n.Start().AwaitLog("spool opened")
	for len(n.Status().Sources) == 0 || n.Status().LastSeq == 0 {
		n.Append("audit.log", []byte(records[1])) // each record keeps the event open
		whole = records[0] + records[1] + whole[len(records[0]):]
	}
	n.Kill()
	n.Append("audit.log", []byte(records[1]))
	harness.Must(t, os.Rename(n.Path("audit.log"), n.Path("audit.log.1")))
	n.Append("audit.log", []byte(records[2]+records[3]))
	n.Written++
	n.Start().AwaitSpooled()
	if got := n.Dump(); len(got) != 2 || got[1].Raw+"\n" != whole {
		t.Errorf("the spool holds %+v", got)
	}
}
