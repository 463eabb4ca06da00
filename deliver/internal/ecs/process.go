package ecs

import (
	"bytes"
	"cmp"
	"encoding/hex"
	"strconv"
	"strings"

	"github.com/tidwall/gjson"

	"github.com/auditfwd/auditfwd/internal/mapping"
)

func (w *writer) process(k *kernelEvent) {
	pid := known(k.subject.Get("pid").Raw)
	c := w.object("process")
	w.number("pid", pid)
	w.text("entity_id", k.entityID(pid))
	w.text("name", k.comm.Str)
	w.text("executable", k.exe.Str)
	w.text("working_directory", k.cwd.Str)
	w.text("title", k.title())
	if k.argv.Exists() {
		list, count, line := w.begin("args", '['), 0, make([]byte, 0, 256)
		k.argv.ForEach(func(_, argument gjson.Result) bool {
			w.anyText("", argument.Str)
			count, line = count+1, append(append(line, ' '), argument.Str...)
			return true
		})
		w.end(list)
		w.number("args_count", strconv.Itoa(count))
		w.text("command_line", strings.TrimPrefix(string(line), " "))
	}
	ppid := cmp.Or(k.parent.Get("pid").Raw, k.ppid.Raw)
	parent := w.object("parent")
	w.number("pid", ppid)
	w.text("entity_id", k.entityID(ppid))
	w.text("name", k.parent.Get("comm").Str)
	w.text("executable", k.parent.Get("exe").Str)
	w.end(parent)
	if k.exec.Exists() {
		leader := w.object("entry_leader")
		w.text("entity_id", k.exec.Get("id").Str)
		w.project(&field{name: "args", kind: keyword}, new(k.exec.Get("argv")))
		w.text("start", k.exec.Get("start").Str)
		w.end(leader)
	}
	w.end(c)
}

// entityID lets a rule join a process to its children. Records do not say when a process began, so
// the id is its pid within a run of the forwarder, a machine and a login session. A pid that is used
// again within all three repeats the id.
func (k *kernelEvent) entityID(pid string) string {
	if k.Mapping < mapping.V2 || pid == "" || pid == "0" {
		return ""
	}
	return k.RunID + ":" + cmp.Or(k.node, k.Hostname) + ":" + k.ses.Raw + ":" + pid
}

// title is the PROCTITLE record's text. The detail of an execve has argv in its place, which is not
// the same: a container's first command has the title "runc init".
func (k *kernelEvent) title() string {
	if k.Mapping < mapping.V2 || !k.argv.Exists() {
		return k.proctitle.Str
	}
	_, value, _ := bytes.Cut(findRecord(k.Raw, "type=PROCTITLE"), []byte(" proctitle="))
	if quoted, isQuoted := bytes.CutPrefix(value, []byte(`"`)); isQuoted {
		text, _, _ := bytes.Cut(quoted, []byte(`"`))
		return string(text)
	}
	text, err := hex.AppendDecode(nil, bytes.TrimSpace(value))
	if err != nil {
		return ""
	}
	return string(bytes.ReplaceAll(text, []byte{0}, []byte(" ")))
}
