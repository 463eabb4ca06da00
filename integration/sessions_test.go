package integration

import (
	"bytes"
	"cmp"
	"encoding/json"
	"fmt"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/tidwall/gjson"

	"github.com/auditfwd/auditfwd/deliver"
	"github.com/auditfwd/auditfwd/integration/internal/harness"
	"github.com/auditfwd/auditfwd/internal/mapping"
	"github.com/auditfwd/auditfwd/spool/entry"
)

// nodeEntries returns what a node gives for an exec in shop/web that runs a program, and then a further
// one each second. They are made here, since only a live kernel gives detail.exec.
func nodeEntries(start time.Time, programs ...string) (entries []entry.Entry) {
	exec := fmt.Sprintf(`{"id":"x-%d","argv":[%s],"start":%q}`, start.Unix(), quoted(programs[0]), start.Format(time.RFC3339))
	if len(programs[0]) > 512 {
		exec = fmt.Sprintf(`{"id":"x-%d","argv":[],"argv_incomplete":true,"start":%q}`, start.Unix(), start.Format(time.RFC3339))
	}
	for i, program := range programs {
		at := start.Add(time.Duration(i) * time.Second)
		stamp := fmt.Sprintf("msg=audit(%d.000:1):", at.Unix())
		entries = append(entries, entry.Entry{
			Labels: entry.Labels{Source: entry.SourceAuditd, EventType: "SYSCALL", Action: "execve", Result: entry.ResultSuccess, Outcome: entry.Success},
			Seq:    uint64(at.Unix()), Timestamp: at, ObservedAt: at, Mapping: mapping.Latest,
			Subject: []byte(`{"uid":0,"gid":0,"pid":9}`), Object: []byte(quoted("/bin/" + program)),
			Detail: fmt.Appendf(nil, `{"argv":[%s],"container":{"id":%q,"runtime":"containerd","name":"app","pod":"web","namespace":"shop"},"exec":%s}`,
				quoted(program), strings.Repeat("a", 64), exec),
			Raw: fmt.Appendf(nil, "type=SYSCALL %s arch=c000003e syscall=59 success=yes pid=9 uid=0 gid=0\ntype=EXECVE %[1]s argc=1 a0=%X\n"+
				"type=PATH %[1]s item=0 name=%[3]X nametype=NORMAL", stamp, program, "/bin/"+program),
		})
	}
	return entries
}

func quoted(text string) string {
	encoded, _ := json.Marshal(text) // a string always can be
	return string(encoded)
}

func TestSessionsPairsRequestsWithWhatTheNodeSaw(t *testing.T) {
	t.Parallel()
	n := harness.NewNode(t, harness.K8sLog)
	at := func(minutes, seconds int) time.Time { return time.Date(2026, 3, 1, 14, minutes, seconds, 0, time.UTC) }
	long := strings.Repeat("x", 600)
	refused := strings.ReplaceAll(strings.Join(execStages(at(0, 0), "1", "mallory", "sh"), ""), `"code":101`, `"code":403`)
	n.Put("audit.log", refused+strings.Join(slices.Concat(
		execStages(at(0, 0), "1", "ana", "sh"), execStages(at(5, 0), "2", "ana", "bash"), execStages(at(5, 0), "3", "bo", "bash"),
		execStages(at(10, 0), "4", "bo", long), execStages(at(10, 0), "5", "cy", long+"y"),
	), ""))
	// The node's clock is three seconds behind.
	entries := slices.Concat(nodeEntries(at(0, -3), "sh", "curl", "\x1b[2J"), nodeEntries(at(5, -3), "bash"), nodeEntries(at(5, -2), "bash"),
		nodeEntries(at(7, 0), "sh"), nodeEntries(at(10, -3), long))
	slices.Reverse(entries)
	for name, write := range map[string]func([]byte, *entry.Entry, string, string, string) []byte{"full": deliver.AppendFull, "ecs": deliver.AppendECS} {
		var text []byte
		for _, e := range slices.Concat(entries, entries) {
			text = append(write(text, &e, "0123456789abcdef", "edge-01", ""), '\n')
		}
		n.Put(name+".jsonl", string(text))
		sessions := func(flags string) (stdout, stderr string) {
			return n.Run(0, strings.Fields("sessions --k8s-log audit.log "+name+".jsonl "+flags)...)
		}
		out, stderr := sessions("--until 2026-03-01T14:09")
		const want = `2026-03-01 13:59:57  edge-01  shop/web (app)  ana
    13:59:57  sh
    13:59:58  curl
    13:59:59  '\x1b[2J'
2026-03-01 14:04:57  edge-01  shop/web (app)  uncertain: ana or bo
    14:04:57  bash
2026-03-01 14:04:58  edge-01  shop/web (app)  uncertain: ana or bo
    14:04:58  bash
2026-03-01 14:07:00  edge-01  shop/web (app)  no API request
    14:07:00  sh
`
		if out != want || strings.Contains(stderr, "no session") {
			t.Errorf("%s: got\n%s%s", name, out, stderr)
		}
		for flags, want := range map[string]string{
			"":                           `[["ana",["ana"],3],[null,["ana","bo"],1],[null,["ana","bo"],1],[null,[],1],["bo",["bo"],1]]`,
			"--user bo":                  `[[null,["ana","bo"],1],[null,["ana","bo"],1],["bo",["bo"],1]]`,
			"--user ana --object */curl": `[["ana",["ana"],3]]`,
			"--since 2026-03-01T13:59:59 --until 2026-03-01T14:01": `[["ana",["ana"],3]]`,
			"--pod db": `[]`,
		} {
			out, _ := sessions("--json " + flags)
			if got := gjson.Get(out, "sessions.#.[user,candidates,commands.#]|@ugly").Raw; got != want {
				t.Errorf("%s %s: got %s", name, flags, got)
			}
		}
	}
}

func TestSessionsClaimsNoMoreThanItsInputShows(t *testing.T) {
	t.Parallel()
	start := time.Date(2026, 3, 1, 14, 0, 0, 0, time.UTC)
	stages, shell := execStages(start, "1", "ana", "sh"), nodeEntries(start, "sh")
	withJob := nodeEntries(start, "sh", "rm")
	withJob[1].Timestamp = start.Add(48 * time.Hour)
	unnamed := nodeEntries(start, "sh")
	unnamed[0].Detail = bytes.Replace(unnamed[0].Detail, []byte(`,"name":"app","pod":"web","namespace":"shop"`), nil, 1)
	const heading, uncertain = "2026-03-01 14:00:00  edge-01  shop/web (app)  ", "uncertain: ana or no API request\n"
	for name, c := range map[string]struct {
		stages      []string
		entries     []entry.Entry
		flags, want string
	}{
		"a request in a log and in its archive": {stages, slices.Concat(shell, nodeEntries(start.Add(time.Second), "sh")), "archive.jsonl", heading + uncertain},
		"a request that has no answer":          {stages[:1], shell, "", heading + uncertain},
		"a shell that is idle in the period":    {stages, shell, "--since 2026-03-01T14:00:01Z", heading + "ana\n"},
		"a command on a later day":              {stages, withJob, "", "    2026-03-03 14:00:00  rm\n"},
		"a start long before the period":        {stages, withJob, "--since 2026-03-03", heading + "unknown: it began long before --since\n"},
		"a container with no names":             {stages, unnamed, "", "unknown: its pod is not known\n"},
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			n := harness.NewNode(t, harness.K8sLog)
			n.Put("audit.log", strings.Join(c.stages, ""))
			archive, _ := n.Run(0, "search", "--json", "--k8s-log", "audit.log")
			n.Put("archive.jsonl", archive)
			var text []byte
			for _, e := range c.entries {
				text = append(deliver.AppendFull(text, &e, "0123456789abcdef", "edge-01", ""), '\n')
			}
			n.Put("node.jsonl", string(text))
			out, _ := n.Run(0, strings.Fields("sessions --k8s-log audit.log node.jsonl "+c.flags)...)
			wantText(t, out, c.want)
		})
	}
}

// The node took from 1 to 19 seconds to start a command. "/bin/true by WHO N" says who really ran it.
func TestSessionsOfARealAndOverloadedKubelet(t *testing.T) {
	t.Parallel()
	n := harness.NewNode(t, harness.K8sLog)
	n.Put("audit.log", readFile(t, "../testdata/kubelet/audit.log"))
	n.Put("entries.jsonl", readFile(t, "../testdata/kubelet/entries.jsonl"))
	out, stderr := n.Run(0, "sessions", "--json", "--k8s-log", "audit.log", "entries.jsonl")
	var got []string
	for _, s := range gjson.Get(strings.ReplaceAll(out, "system:serviceaccount:shop:", ""), "sessions").Array() {
		ranBy := cmp.Or(s.Get(`commands.#(argv.0=="/bin/true").argv.2`).Str, "probe")
		got = append(got, ranBy+": "+cmp.Or(s.Get("user").Str, s.Get("candidates|@ugly").Raw))
	}
	want := []string{
		"probe: []", "probe: []", "bo: bo", "cy: cy", "dana: dana", `bo: ["bo","cy"]`, `cy: ["bo","cy","dana"]`, `dana: ["bo","cy","dana"]`, "bo: bo",
		"probe: []", "probe: []", `cy: ["bo","cy"]`, `bo: ["bo","cy"]`, "probe: []", `cy: ["cy"]`, `nobody: ["cy"]`, "nobody: []",
	}
	if !slices.Equal(got, want) {
		t.Errorf("got\n%q, want\n%q", got, want)
	}
	wantText(t, stderr, "1 exec request has no session")
}
