package auditrecord

import (
	"encoding/json"
	"fmt"
	"os"
	"slices"
	"strings"
	"testing"
	"time"
	"unicode/utf8"

	"github.com/auditfwd/auditfwd/spool/entry"
)

// made is an entry that outlives the assembler's buffers.
type made struct {
	entry.Labels
	subject, object, detail, raw string
}

type collected []made

func (c *collected) Add(e *entry.Entry) {
	*c = append(*c, made{e.Labels, string(e.Subject), string(e.Object), string(e.Detail), string(e.Raw)})
}

func newAssembler(maxSize int) *Assembler { return NewAssembler(Options{MaxSize: maxSize}) }

func assemble(lines ...string) (out collected) {
	a := newAssembler(16 << 20)
	for _, line := range lines {
		a.Add([]byte(line), &out)
	}
	a.Flush(&out)
	return out
}

func rec(serial int, typ, body string) string {
	return fmt.Sprintf("type=%s msg=audit(1700000000.123:%d): %s", typ, serial, body)
}

func call(serial, number int, more string) string {
	return rec(serial, "SYSCALL", fmt.Sprintf(`arch=c000003e syscall=%d %s pid=7 uid=1000 gid=100`, number, more))
}

func wantEvents(t *testing.T, got collected, events ...[]string) {
	t.Helper()
	if !slices.EqualFunc(got, events, func(e made, records []string) bool { return e.raw == strings.Join(records, "\n") }) {
		t.Errorf("got  %+v\nwant %q", got, events)
	}
}

func TestInterleavedAndManyRecordEventsKeepEveryRecord(t *testing.T) {
	a := []string{call(1, 2, ""), rec(1, "CWD", `cwd="/a"`), rec(1, "PROCTITLE", "proctitle=61")}
	b := []string{call(2, 2, ""), rec(2, "CWD", `cwd="/b"`)}
	wantEvents(t, assemble(a[0], a[1], b[0], b[1], a[2]), a, b)

	mount := []string{call(3, 165, "")}
	for i := range 32 {
		mount = append(mount, rec(3, "PATH", fmt.Sprintf(`item=%d name="/%[1]d"`, i)))
	}
	denials := slices.Repeat([]string{rec(4, "AVC", "avc:  denied  { read } for permissive=0")}, 3)
	wantEvents(t, assemble(slices.Concat(mount, denials)...), mount, denials)
}

func TestAnEventEndsWithoutEOEWhateverItsTypeOrStamp(t *testing.T) {
	login := []string{rec(1, "LOGIN", "pid=7 uid=0 old-auid=4294967295 auid=1000 res=1"), call(1, 1, ""), rec(1, "PROCTITLE", "proctitle=61")}
	early := []string{strings.Replace(call(2, 2, ""), "1700000000", "1699999940", 1), strings.Replace(rec(2, "CWD", `cwd="/"`), "1700000000", "1699999940", 1)}
	wantEvents(t, assemble(login[0], early[0], login[1], login[2], early[1], rec(1, "EOE", "")), login, early)

	var out collected
	a, now := newAssembler(1<<20), time.Now()
	a.Add([]byte(early[0]), &out)
	a.Expire(now, &out)
	a.Add([]byte(early[1]), &out) // which starts the wait again
	a.Expire(now.Add(Patience), &out)
	wantEvents(t, out)
	a.Expire(now.Add(2*Patience), &out)
	wantEvents(t, out, early)
}

func TestNodesThatShareAStampAndSerialAreTwoEvents(t *testing.T) {
	a, b := "node=a "+call(1, 2, ""), "node=b "+call(1, 2, "")
	wantEvents(t, assemble(a, b), []string{a}, []string{b})
}

func TestRecordsMapToFields(t *testing.T) {
	path := func(name, role string) string { return rec(1, "PATH", "name="+name+" nametype="+role) }
	cwd := rec(1, "CWD", `cwd="/home/ana"`)
	const ana, nobody = `{"uid":1000,"gid":100,"pid":7}`, `{"uid":-1,"gid":-1,"pid":-1}`
	for name, c := range map[string]struct {
		records []string
		// summary is the type, action, object, result, outcome and operation.
		summary, subject, inDetail string
	}{
		"the file and not its parent": {
			[]string{call(1, 87, "success=yes key=610162"), cwd, path(`"sub/"`, "PARENT"), path("7375622F2E2E2F612062", "DELETE")},
			`SYSCALL unlink "/home/ana/a b" success success UNLINK`, ana, `"keys":["a","b"]`},
		"rename": {
			[]string{call(1, 82, "success=yes"), cwd, path(`"a"`, "DELETE"), path(`"/tmp/b"`, "CREATE")},
			`SYSCALL rename "/home/ana/a" success success RENAME`, ana, `"target_path":"/tmp/b"`},
		"a name from a descriptor is not joined with the working directory": {
			[]string{call(1, 263, "success=yes a0=3 a2=0"), cwd, path(`"x"`, "DELETE")},
			`SYSCALL unlinkat "x" success success UNLINK`, ana, `"dirfd":3`},
		"EACCES": {[]string{call(1, 2, "success=no exit=-13")}, `SYSCALL open "" failure denied FILEOPEN`, ana, `"errno":"EACCES"`},
		"ENOENT": {[]string{call(1, 59, "success=no exit=-2")}, `SYSCALL execve "" failure failure `, ana, `"errno":"ENOENT"`},
		"socket": {
			[]string{call(1, 42, "success=yes"), rec(1, "SOCKADDR", "saddr=02000050C00002070000000000000000\x1dSADDR={ saddr_fam=inet laddr=192.0.2.7 lport=80 }")},
			`SYSCALL connect "192.0.2.7:80" success success `, ana, `"address":"192.0.2.7:80"`},
		"enriched result": {
			[]string{rec(1, "CONFIG_CHANGE", "auid=4294967295 res=1\x1dAUID=\"unset\"")},
			`CONFIG_CHANGE CONFIG_CHANGE "" success success `, nobody, `{"serial":1,"tags":["audit-change"]}`},
		"a message cannot forge its sender": {
			[]string{rec(1, "USER_LOGIN", "pid=7 uid=1000 auid=1000 msg='uid=0 pid=1 auid=0 acct=726F6F74 res=success\x1dUID=\"root\" res=failed'")},
			`USER_LOGIN USER_LOGIN "root" failure failure `, `{"uid":1000,"gid":-1,"pid":7}`, `{"serial":1,"auid":1000,"fields":{"acct":"root"},"tags":["login-failed"]}`},
		"unit": {[]string{rec(1, "SERVICE_STOP", "msg='unit=sshd res=success'")}, `SERVICE_STOP SERVICE_STOP "sshd" success success `, nobody, ""},
		"a backslash ends no quote": {
			[]string{call(1, 1, `comm="a\" exe="/bin/a" success=yes`)}, `SYSCALL write "" success success `, ana, `"comm":"a\\","exe":"/bin/a"`},
		"SELinux enforced":       {[]string{rec(1, "AVC", "avc:  denied  { read } for permissive=0")}, `AVC AVC "" failure denied `, nobody, ""},
		"SELinux permissive":     {[]string{rec(1, "AVC", "avc:  denied  { read } for permissive=1")}, `AVC AVC "" success success `, nobody, ""},
		"AppArmor enforced":      {[]string{rec(1, "AVC", `apparmor="DENIED" name="/etc/shadow"`)}, `AVC AVC "/etc/shadow" failure denied `, nobody, ""},
		"AppArmor complains":     {[]string{rec(1, "AVC", `apparmor="ALLOWED"`)}, `AVC AVC "" success success `, nobody, ""},
		"seccomp kills":          {[]string{rec(1, "SECCOMP", "arch=c000003e syscall=101 code=0x0")}, `SECCOMP ptrace "" failure denied `, nobody, ""},
		"seccomp logs":           {[]string{rec(1, "SECCOMP", "arch=c000003e syscall=101 code=0x7ffc0000")}, `SECCOMP ptrace "" success success `, nobody, ""},
		"a crash":                {[]string{rec(1, "ANOM_ABEND", "sig=11 res=1")}, `ANOM_ABEND ANOM_ABEND "" failure failure `, nobody, ""},
		"a type from the future": {[]string{rec(1, "NEW_THING", "x=1")}, `NEW_THING NEW_THING "" success success `, nobody, ""},
		"no record":              {[]string{"type=SYSCALL msg=audit(oops"}, `UNPARSED UNPARSED "" failure unknown `, "{}", ""},
	} {
		got := assemble(c.records...)
		if wantEvents(t, got, c.records); len(got) != 1 {
			continue
		}
		e := got[0]
		summary := strings.Join([]string{e.EventType, e.Action, e.object, e.Result, string(e.Outcome), e.Operation}, " ")
		if summary != c.summary || e.subject != c.subject || !strings.Contains(e.detail, c.inDetail) {
			t.Errorf("%s: got %s by %s with %s", name, summary, e.subject, e.detail)
		}
	}
}

func TestArgumentsAreExact(t *testing.T) {
	got := assemble(call(1, 59, ""),
		rec(1, "EXECVE", `argc=8 a0="x" a1="3005" a2=6120622063 a3="" a4_len=12 a4[0]=6162`),
		rec(1, "EXECVE", `a4[1]=6364`), rec(1, "EXECVE", `a4[2]=6566 a5="?" a7="end\"`))
	if want := `"argv":["x","3005","a b c","","abcdef","?","","end\\"]}`; !strings.HasSuffix(got[0].detail, want) {
		t.Errorf("got %s", got[0].detail)
	}
}

func TestAHugeCommandLineIsWholeOrMarkedAndHidesNoPath(t *testing.T) {
	records := []string{call(1, 59, ""), rec(1, "EXECVE", "argc=44000")}
	for i := range 44_000 {
		if i%500 == 499 {
			records = append(records, rec(1, "EXECVE", ""))
		}
		records[len(records)-1] += fmt.Sprintf(` a%d="%[1]d"`, i)
	}
	records = append(records, rec(1, "PATH", `name="/bin/x" nametype=NORMAL`))
	for _, maxSize := range []int{16 << 20, 100_000} {
		var out collected
		a := newAssembler(maxSize)
		for _, record := range records {
			a.Add([]byte(record), &out)
		}
		a.Flush(&out)
		var detail struct {
			Argv       []string
			Incomplete bool `json:"argv_incomplete"`
			Truncated  bool
		}
		cut := maxSize == 100_000
		if err := json.Unmarshal([]byte(out[0].detail), &detail); err != nil || out[0].object != `"/bin/x"` || len(out[0].raw) > maxSize ||
			(len(detail.Argv) < 44_000) != cut || detail.Incomplete != cut || detail.Truncated != cut || out[len(out)-1].IsLoss() != cut {
			t.Errorf("at %d: %d entries, %d arguments, object %s, %v", maxSize, len(out), len(detail.Argv), out[0].object, err)
		}
	}
}

func TestOnlyTheForwardersOwnProcessIsLeftOut(t *testing.T) {
	var out collected
	suppressed := 0
	a := NewAssembler(Options{MaxSize: 1 << 20, Self: entry.Self{PID: 7}, Executable: "/bin/auditfwd", Suppressed: func(n int) { suppressed += n }})
	others := []string{call(2, 1, `pid=8 comm="auditfwd" exe="/bin/auditfwd"`), call(3, 1, `comm="auditfwd" exe="/tmp/auditfwd"`)}
	for _, line := range append(others, call(1, 1, `comm="auditfwd" exe="/bin/auditfwd"`)) {
		a.Add([]byte(line), &out)
	}
	a.Flush(&out)
	if wantEvents(t, out, others[:1], others[1:]); suppressed != 1 {
		t.Errorf("%d were counted as left out", suppressed)
	}
}

func fixture(t testing.TB) []string {
	text, err := os.ReadFile("../../../testdata/auditd/debian12.log")
	if err != nil {
		t.Fatal(err)
	}
	return strings.Split(strings.TrimSpace(string(text)), "\n")
}

func TestARestartAfterAnyRecordNeitherSplitsNorRepeatsAnEvent(t *testing.T) {
	var out collected
	var state []byte
	a := newAssembler(16 << 20)
	for _, line := range fixture(t) {
		if a = newAssembler(16 << 20); a.Restore(state) != nil {
			t.Fatalf("cannot restore %s", state)
		}
		a.Add([]byte(line), &out)
		state = a.State()
	}
	if a.Flush(&out); !slices.Equal(out, assemble(fixture(t)...)) {
		t.Error("the entries differ")
	}
}

func FuzzEveryRecordIsInOneValidEntry(f *testing.F) {
	samples, err := os.ReadFile("../../../testdata/mapping-2/kernel.log")
	if err != nil {
		f.Fatal(err)
	}
	for event := range strings.SplitAfterSeq(string(samples), "proctitle=746F6F6C\n") {
		f.Add(strings.TrimSpace(event))
	}
	for records := range slices.Chunk(fixture(f), 12) {
		if text := strings.Join(records, "\n"); len(text) < 6000 {
			f.Add(text)
		}
	}
	f.Fuzz(func(t *testing.T, text string) {
		lines := strings.Split(text, "\n")
		var kept []string
		for _, e := range assemble(lines...) {
			kept = append(kept, strings.Split(e.raw, "\n")...)
			if object := fmt.Sprintf("[%s,%s,[%s]]", e.subject, e.object, e.detail); !json.Valid([]byte(object)) || !utf8.ValidString(object) {
				t.Fatalf("not JSON: %q", object)
			}
		}
		lines = slices.DeleteFunc(lines, func(line string) bool {
			h, ok := parseHeader([]byte(line))
			return ok && string(h.typ) == "EOE" || strings.Trim(line, " \t\r\x00") == ""
		})
		if slices.Sort(kept); !slices.Equal(kept, slices.Sorted(slices.Values(lines))) {
			t.Fatalf("the entries hold %q", kept)
		}
	})
}
