package ecs

import (
	"bytes"
	"cmp"
	"path"
	"strconv"
	"strings"

	"github.com/tidwall/gjson"

	"github.com/auditfwd/auditfwd/internal/mapping"
	"github.com/auditfwd/auditfwd/spool/entry"
)

const kernelDataset = "auditd_manager.auditd"

// kernelDetail holds the members of a kernel event's detail that have a name in Auditbeat's documents.
type kernelDetail struct {
	serial, auid, euid, ppid, ses, uidName, gidName, auidName, euidName gjson.Result
	comm, exe, cwd, argv, proctitle, keys, tty, subj, op, fields        gjson.Result
	device, inode, targetPath, address, parent, unit, container         gjson.Result
	tags, exec                                                          gjson.Result
}

// place returns where a member belongs, or nil.
func (d *kernelDetail) place(name string) *gjson.Result {
	switch name {
	case "serial":
		return &d.serial
	case "auid":
		return &d.auid
	case "euid":
		return &d.euid
	case "ppid":
		return &d.ppid
	case "ses":
		return &d.ses
	case "uid_name":
		return &d.uidName
	case "gid_name":
		return &d.gidName
	case "auid_name":
		return &d.auidName
	case "euid_name":
		return &d.euidName
	case "comm":
		return &d.comm
	case "exe":
		return &d.exe
	case "cwd":
		return &d.cwd
	case "argv":
		return &d.argv
	case "proctitle":
		return &d.proctitle
	case "keys":
		return &d.keys
	case "tty":
		return &d.tty
	case "subj":
		return &d.subj
	case "op":
		return &d.op
	case "fields":
		return &d.fields
	case "device":
		return &d.device
	case "inode":
		return &d.inode
	case "target_path":
		return &d.targetPath
	case "address":
		return &d.address
	case "parent":
		return &d.parent
	case "unit":
		return &d.unit
	case "container":
		return &d.container
	case "tags":
		return &d.tags
	case "exec":
		return &d.exec
	}
	return nil
}

// kernelEvent is an entry taken apart.
type kernelEvent struct {
	*entry.Entry
	kernelDetail
	subject gjson.Result
	object  string
	// node is the name that the records give their machine, if any.
	node string
	// syscall is empty for an event that is none. arguments are its first four, in hexadecimal.
	syscall   string
	arguments [4]string
}

func (w *writer) kernel(e *entry.Entry) event {
	k := kernelEvent{Entry: e, subject: parse(e.Subject), object: parse(e.Object).Str}
	parse(e.Detail).ForEach(func(key, value gjson.Result) bool {
		if place := k.place(key.Str); place != nil {
			*place = value
		} else if key.Str == "node" {
			k.node = value.Str
		}
		return true
	})
	if e.Action != e.EventType {
		k.syscall, k.arguments = e.Action, syscallArguments(e.Raw)
	}
	ev := k.meaning()
	ev.kind, ev.module, ev.dataset = "event", "auditd", kernelDataset

	w.process(&k)
	isLoginAnomaly := e.Mapping >= mapping.V2 && strings.HasPrefix(e.EventType, "ANOM_LOGIN_")
	w.users(&k, ev.categories == iam || ev.categories == authentication || ev.categories == session || isLoginAnomaly)
	w.file(&k)
	switch ev.action {
	case connected, sent:
		w.endpoint("destination", k.address.Str)
		w.only("network", "direction", "egress")
	case accepted, received:
		w.endpoint("source", k.address.Str)
		w.only("network", "direction", "ingress")
	default:
		w.endpoint("source", k.address.Str)
	}
	w.container(&k.container)
	w.only("systemd", "unit", k.unit.Str)
	w.tags(&k)
	w.auditd(&k)
	w.only("data_stream", "dataset", kernelDataset)
	return ev
}

// findRecord returns what follows "msg=" in the first record of a type, such as "type=SYSCALL".
func findRecord(raw []byte, typeField string) []byte {
	for line := range bytes.Lines(raw) {
		head, rest, _ := bytes.Cut(line, []byte(" msg="))
		if bytes.HasSuffix(head, []byte(typeField)) {
			return rest
		}
	}
	return nil
}

// tags appends the keys of the rules that matched, as Auditbeat does, and then the event's own tags.
func (w *writer) tags(k *kernelEvent) {
	list := w.begin("tags", '[')
	for _, names := range [...]*gjson.Result{&k.keys, &k.tags} {
		for _, name := range names.ForEach {
			w.projectOne("", &field{kind: keyword}, &name)
		}
	}
	w.end(list)
}

// syscallArguments reads a0 to a3 from the SYSCALL record, where they stand before any audited text.
func syscallArguments(raw []byte) (arguments [4]string) {
	rest := findRecord(raw, "type=SYSCALL")
	for i, key := range [...]string{" a0=", " a1=", " a2=", " a3="} {
		_, rest, _ = bytes.Cut(rest, []byte(key))
		value, _, _ := bytes.Cut(rest, []byte(" "))
		arguments[i] = string(value)
	}
	return arguments
}

// opensToWrite reports whether the call's flags ask to write a file.
func (k *kernelEvent) opensToWrite() bool {
	const accessMode, truncate = 3, 0x200 // O_ACCMODE and O_TRUNC
	var flags string
	switch k.syscall {
	case "open":
		flags = k.arguments[1]
	case "openat", "open_by_handle_at":
		flags = k.arguments[2]
	}
	bits, _ := strconv.ParseUint(cmp.Or(flags, "0"), 16, 64)
	if k.Mapping < mapping.V2 {
		return bits&accessMode != 0
	}
	if k.syscall == "openat2" { // Its flags are in a record of their own.
		bits, _ = strconv.ParseUint(k.fields.Get("oflag").Str, 8, 64)
	}
	return bits&(accessMode|truncate) != 0
}

func (w *writer) users(k *kernelEvent, objectIsAccount bool) {
	account := func(name, id, accountName string) {
		c := w.object(name)
		w.text("id", known(id))
		w.text("name", accountName)
		w.end(c)
	}
	c := w.object("user")
	w.text("id", known(k.subject.Get("uid").Raw))
	w.text("name", k.uidName.Str)
	account("group", k.subject.Get("gid").Raw, k.gidName.Str)
	account("audit", k.auid.Raw, k.auidName.Str)
	account("effective", k.euid.Raw, k.euidName.Str)
	isGroup := strings.HasSuffix(k.EventType, "_GROUP") || strings.HasPrefix(k.EventType, "GRP_")
	if objectIsAccount && !isGroup {
		w.only("target", "name", k.object)
	}
	w.end(c)
	if isGroup {
		w.only("group", "name", k.object)
	}
}

func (w *writer) file(k *kernelEvent) {
	if k.object == "" || k.Operation == "" && !k.inode.Exists() {
		return
	}
	c := w.object("file")
	w.text("path", k.object)
	name := path.Base(k.object)
	w.text("name", name)
	// The dot that hides a file begins no extension.
	if extension := path.Ext(name); k.Mapping >= mapping.V2 && extension != name {
		w.text("extension", strings.TrimPrefix(extension, "."))
	}
	w.text("target_path", k.targetPath.Str)
	w.text("device", k.device.Str)
	w.text("inode", k.inode.Raw)
	w.end(c)
}

// container appends the names of ECS, and those that Elastic's agents give a pod.
func (w *writer) container(container *gjson.Result) {
	if !container.Exists() {
		return
	}
	c := w.object("container")
	for _, name := range [...]string{"id", "name", "runtime"} {
		w.text(name, container.Get(name).Str)
	}
	w.end(c)
	pod, uid, namespace := container.Get("pod").Str, container.Get("pod_uid").Str, container.Get("namespace").Str
	if pod == "" && uid == "" && namespace == "" {
		return
	}
	c = w.object("orchestrator")
	w.text("type", "kubernetes")
	w.text("namespace", namespace)
	inner := w.object("resource")
	w.text("type", "pod")
	w.text("name", pod)
	w.text("id", uid)
	w.end(inner)
	w.end(c)

	c = w.object("kubernetes")
	w.text("namespace", namespace)
	inner = w.object("pod")
	w.text("name", pod)
	w.text("uid", uid)
	w.end(inner)
	w.end(c)
}

func (w *writer) auditd(k *kernelEvent) {
	c := w.object("auditd")
	w.text("message_type", strings.ToLower(k.EventType))
	w.number("sequence", k.serial.Raw)
	w.text("session", k.ses.Raw)
	if k.Result == entry.ResultSuccess {
		w.text("result", "success")
	} else {
		w.text("result", "fail")
	}
	summary := w.object("summary")
	w.only("object", "primary", k.object)
	w.text("how", k.exe.Str)
	w.end(summary)

	data := w.object("data")
	own := [...][2]string{
		{"syscall", k.syscall}, {"op", k.op.Str}, {"tty", k.tty.Str}, {"subj", k.subj.Str},
		{"a0", k.arguments[0]}, {"a1", k.arguments[1]}, {"a2", k.arguments[2]}, {"a3", k.arguments[3]},
	}
	for _, member := range own {
		w.text(member[0], member[1])
	}
	// The keys of fields are distinct, and made of a-z, 0-9, "_" and "-".
	k.fields.ForEach(func(key, value gjson.Result) bool {
		for _, member := range own {
			if member[0] == key.Str && member[1] != "" {
				return true
			}
		}
		w.text(key.Str, value.Str)
		return true
	})
	w.end(data)
	w.end(c)
}
