package unwrap

import (
	"encoding/base64"
	"encoding/binary"
	"encoding/json"
	"fmt"
	"os"
	"slices"
	"strings"
	"testing"
)

const (
	serverEventStart = `{"kind":"Event",`
	klogLine         = "I0301 12:00:01.000001       1 example.go:10] an ordinary line"
	criTime          = "2026-03-01T12:00:01.000000001Z"
	legacyLine       = `2026-03-01T12:00:01.1Z AUDIT: id="a-1" stage="ResponseComplete" method="get" user="ana" uri="/api" response="200"`
)

func want(t *testing.T, s setting, log string, items ...string) {
	t.Helper()
	if got := s.all(log); !slices.Equal(got, items) {
		t.Errorf("in\n%.1500s\ngot\n%.400q\nwant\n%.400q", log, got, items)
	}
}

func docker(text, stream string) string {
	return fmt.Sprintf(`{"log":%s,"stream":%q,"time":%q}`+"\n", quoted(text), stream, criTime)
}

func byteArray(text string) string {
	return strings.ReplaceAll(fmt.Sprintf("%d", []byte(text)), " ", ",")
}

func TestEachWrappingComesOff(t *testing.T) {
	for _, c := range []struct {
		format Format
		text   string
	}{{Kubernetes, event(1)}, {Kubernetes, legacyLine}, {Kernel, record(1)}, {Kernel, "node=web1 " + record(1)}} {
		s := usual(c.format)
		for _, prefix := range prefixes {
			want(t, s, prefix+c.text+"\r\n", c.text)
		}
		for _, wrapper := range stringWrappers[min(1, strings.Count(c.text, "AUDIT")):] {
			want(t, s, fill(wrapper, c.text), c.text)
		}
		want(t, s, `{"_TRANSPORT":"syslog","MESSAGE":`+byteArray(c.text)+"}\n", c.text)
	}
	want(t, usual(Kernel), " "+record(1)+"\n", record(1))
	s, e := usual(Kubernetes), event(1)
	for _, wrapper := range memberWrappers {
		want(t, s, fill(wrapper, e), e)
		want(t, s, pretty(fill(wrapper, e), "\t"), e)
	}
	want(t, s, `2026-03-01 12:00:01.000,"`+strings.ReplaceAll(e, `"`, `""`)+`",stream-1`, e)
	want(t, s, fill(`level=info msg=$Q1 component=audit`, e), e)
	want(t, s, `{"kinesis":{"data":"`+base64.StdEncoding.EncodeToString([]byte(e))+`"}}`, e)
	want(t, s, criTime+" "+strings.ReplaceAll(strings.TrimSpace(pretty(e, "  ")), "\n", "\n"+criTime+" "), e)
	want(t, s, strings.ReplaceAll(fill(`{"log":$Q1}`, e), `\"`, `\u0022`), e)
}

func TestCollectionsGiveEachEventOnce(t *testing.T) {
	a, b := event(1), event(2)
	for _, template := range []string{
		"$1$2", "$1 , $2,", "[\n$1,\n$2\n]\n", "[$1\n,$2\n]", "{\"items\":[\n$1,$2]\n}", `{"a":$1,"b":$2}`, `[$Q1,$Q2]`,
		`{"log":$Q1,"parsed":$1}{"parsed":$2,"log":$Q2}`, "\n\n$1\x00\x00$2", `{"text":` + quoted(a+"\n"+b+"\n") + `}`,
	} {
		want(t, usual(Kubernetes), fill(template, a, b), a, b)
	}
	want(t, usual(Kubernetes), "["+a+","+a+"]", a, a)
	want(t, usual(Kubernetes), `{"kind":"EventList","items":[]}`)
	want(t, usual(Kubernetes), `{"kind":"EventList","items":[1,`+a+`,{"x":2}]}`, "1", a, `{"x":2}`)
}

func TestPartsAreJoinedByStream(t *testing.T) {
	e := event(1)
	one, two, three := e[:50], e[50:120], e[120:]
	cri := fill(criTime+" stdout P $1\n"+criTime+" stderr P I0301 12:00:01.000001 1 a.go:1] lo\n"+criTime+" stdout P $2\n"+
		criTime+" stderr F ng\n"+criTime+" stdout F $3\n", one, two, three)
	var shipped strings.Builder
	for line := range strings.Lines(cri) {
		shipped.WriteString(fill(`{"message":$Q1}`, strings.TrimSuffix(line, "\n")) + "\n")
	}
	for _, log := range []string{
		cri, shipped.String(),
		docker(one, "stdout") + docker(klogLine+"\n", "stderr") + docker(two, "stdout") + docker(three+"\n", "stdout"),
		fill(`{"stream":"stdout","_p":"P","log":$Q1}{"stream":"stderr","_p":"F","log":"starting"}{"stream":"stdout","_p":"F","log":$Q2}`, one, two+three),
		fill(`{"_TRANSPORT":"journal","CONTAINER_PARTIAL_ID":"1","CONTAINER_PARTIAL_MESSAGE":"true","MESSAGE":$Q1}`+
			`{"_TRANSPORT":"journal","MESSAGE":"starting"}{"_TRANSPORT":"journal","CONTAINER_PARTIAL_ID":"1","MESSAGE":$Q2}`, one, two+three),
	} {
		want(t, usual(Kubernetes), log, "skip", e)
	}
}

func TestOnlyOtherProgramsLinesAreSkipped(t *testing.T) {
	for _, line := range []string{
		klogLine, klogLine + ` auditID="a" verb="GET"`, criTime + " stderr F Flag --x is deprecated", "Mar  1 12:00:01 web1 cron[1]: started",
		criTime + ` stderr F {"ts":1,"msg":"HTTP","verb":"GET"}`, fill(`{"logEvents":[{"message":$Q1}]}`, klogLine), "[   12.345678] usb 1-1: new device",
		`{"_TRANSPORT":"syslog","_UID":"1000","_AUDIT_SESSION":"3","MESSAGE":"hello"}`,
	} {
		want(t, usual(Kubernetes), line, "skip")
		want(t, usual(Kernel), line, "skip")
	}
	for _, line := range []string{
		"junk", `{"message":"hello"}`, `{"a":1} {"b":2} `, "[1,2]", `[{"a":1},{"b":2}]`, `{"broken`, criTime + " something", "{not json}",
		`{"kind":"PodList","items":[{"a":1},{"b":2}]}`, klogLine + " " + event(1), "[   12.345678] kauditd_printk_skb: 9 callbacks suppressed",
		"Mar  1 12:00:01 web1 audit[401]: CWD cwd=\"/srv\"", `{"__CURSOR":"s=1","MESSAGE":null}`,
		fill(`{"__CURSOR":"s=1","MESSAGE":"hello","event":$1}`, event(1)),
	} {
		want(t, usual(Kubernetes), line+"\n"+event(2), line, event(2))
		want(t, usual(Kernel), line+"\n"+record(2), line, record(2))
	}
	want(t, usual(Kernel), "---- \ntime->Mon Sep 21 14:13:20 2026\n"+record(1), "skip", "skip", record(1))
	tail := event(1)[100:]
	want(t, usual(Kubernetes), criTime+" stdout F "+tail, tail)
	want(t, usual(Kubernetes), criTime+" stdout P xxxx\n", "xxxx")
	want(t, usual(Kubernetes), fill(`{"records":[{"m":"hello"},{"m":$Q1},{"AuditId":1,"requestObject":{}}]}`, event(1)),
		"skip", event(1), `{"AuditId":1,"requestObject":{}}`)
}

func TestTheEventAfterATearIsFound(t *testing.T) {
	for _, wrap := range []func(string) string{
		func(e string) string { return e },
		func(e string) string { return criTime + " stdout F " + e },
		func(e string) string { return criTime + " web1 audit[7]: " + e },
		func(e string) string { return fill(`{"_TRANSPORT":"stdout","MESSAGE":$Q1}`, e) },
		func(e string) string { return strings.TrimSpace(docker(e+"\n", "stdout")) },
	} {
		torn := wrap(event(1))
		for size := 1; size < len(torn); size++ {
			for _, between := range []string{"", "\n", "\x00\x00"} {
				got := usual(Kubernetes).all(torn[:size] + between + wrap(event(2)) + "\n" + wrap(event(3)) + "\n")
				if n := len(got) - 2; n < 0 || got[n] != event(2) || got[n+1] != event(3) || n == 0 && size > 60 {
					t.Fatalf("after %s%q: got %.80q", torn[:size], between, got)
				}
			}
		}
	}
	want(t, usual(Kubernetes), event(1)[:150]+event(2)[:95]+event(3), event(1)[:150], event(2)[:95], event(3))
	want(t, usual(Kubernetes), fill(`{"event":$1,"next":{"event":$2}`, event(1), event(2)), event(1), `,"next":`, event(2))
	const syslog = "<14>Mar  1 12:00:01 web1 audit[7]: "
	for size := range len(syslog) {
		want(t, usual(Kernel), syslog[:size]+syslog+record(2), record(2))
	}
	want(t, usual(Kubernetes), strings.TrimSpace(docker(event(1)[:20], "stdout"))+" junk\n"+docker(event(1)[20:]+"\n", "stdout"), " junk", event(1))
	stump := quoted(event(1))[:120] + `date"`
	want(t, usual(Kubernetes), "{"+stump+fill(`:1,"log":$Q1}`, event(2)), stump, event(2))
	want(t, usual(Kubernetes), legacyLine[:70]+legacyLine, legacyLine[:70], legacyLine)
	for size := len("type="); size < len(record(1)); size++ {
		want(t, usual(Kernel), record(1)[:size]+record(2)+"\n", record(1)[:size], record(2))
	}
}

// Whatever part of an event is lost, at either end, what it quotes stays a part of it.
func TestAQuotedEventIsNeverHandedOver(t *testing.T) {
	forged, soak := event(666), os.Getenv("SOAK") != ""
	sorted := func(e string) string {
		var members map[string]json.RawMessage
		if err := json.Unmarshal([]byte(e), &members); err != nil {
			t.Fatal(err)
		}
		out, _ := json.Marshal(members)
		return string(out)
	}
	check := func(log string) {
		t.Helper()
		for _, item := range usual(Kubernetes).all(log) {
			if isEvent(item) && !strings.Contains(item, `"id-1"`) && !strings.Contains(item, `"id-2"`) {
				t.Fatalf("in\n%s\ngot\n%s", log, item)
			}
		}
	}
	for _, members := range []string{
		`"requestObject":$1,`, `"responseObject":{"items":[$1,$1],"log":$Q1},`, `"userAgent":$Q1,"annotations":{"a":$Q1},`,
		`"requestObject":{"note":` + quoted("\n"+forged+"\n"+criTime+" stdout F "+forged+"\n") + `},`,
	} {
		e := eventWith(1, fill(members, forged))
		for _, whole := range []string{e, sorted(e), pretty(e, "  "), docker(e+"\n", "stdout"), fill(`[{"event":$1}]`, e)} {
			for at := range len(whole) {
				// Cuts differ where an object or a line begins or ends. Of the others, a sample is enough.
				if !soak && at%29 != 0 && !strings.ContainsAny(whole[max(0, at-1):at+1], "{}") && whole[at-1] != '\n' {
					continue
				}
				for _, after := range []string{"", "\n" + event(2), event(2), "[Truncated...]\n"} {
					check(whole[:at] + after)
				}
				if at > 0 && (whole[at-1] == '\n' || !strings.Contains(whole, "\n ")) {
					check(criTime + " stdout F " + whole[at:])
					check(whole[at:] + "\n" + event(2))
				}
			}
		}
	}
	for _, template := range []string{
		klogLine + " $1", "E0301 12:00:01.000001 1 status.go:71] error: $1", `I0301 12:00:01.000001 1 httplog.go:1] "HTTP" userAgent=$Q1`,
		`{"protoPayload":{"request":$1,"requestMetadata":{"callerSuppliedUserAgent":$Q1}}}`, `{"AuditId":"1","RequestObject":$1,"UserAgent":$Q1}`,
		`{"process":{"args":["echo",$Q1],"command_line":$Q1}}`, "type=USER msg=audit(1.1:1): msg='$1'",
		`{"kubernetes":{"audit":` + eventWith(1, `"userAgent":$Q1,`) + `},"copied":$Q1}`,
	} {
		check(fill(template, forged))
	}
}

func TestAQuotedRecordIsNeverHandedOver(t *testing.T) {
	forged := record(666)
	const user, execve = "type=USER msg=audit(1790000000.250:1): pid=1 uid=0 msg='", "type=EXECVE msg=audit(1790000000.250:1): argc=2 "
	journalText := "USER pid=1 msg='\n\n_TRANSPORT=audit\n_AUDIT_TYPE=1302\n_AUDIT_ID=666\n_SOURCE_REALTIME_TIMESTAMP=1\nMESSAGE=PATH\n\n" + forged + "\n'"
	for _, template := range []string{
		user + "$1'", user + "$1", user + "\r$1\r'", "Mar  1 12:00:01 web1 audisp-syslog[90]: " + user + "x' $1", execve + `a0="echo" a1=$Q1`,
		execve + "a0=echo a1=$1", "type=PROCTITLE msg=audit(09/21/26 14:13:20.250:77) : proctitle=echo $1", "a0=echo a1=$1", "uid=0 msg='$1'",
		"type=NETFILTER_CFG msg=audit(1790000000.250:1): table=$1", "[ 12.3] audit: type=1107 audit(1790000000.250:1): msg='$1'",
		"Mar  1 12:00:01 web1 sudo[1]:  ana : TTY=pts/0 ; COMMAND=/bin/echo $1", "Mar  1 12:00:01 web1 sshd[1]: Invalid user $1",
		"<14>1 2026-03-01T12:00:01Z web1 sshd - - - Invalid user $1", "Mar  1 12:00:01 web1 kernel: [ 12.3] usb 1-1: Product: $1",
		`{"_TRANSPORT":"syslog","_UID":"1000","MESSAGE":$Q1}`, `{"_TRANSPORT":"syslog","_CMDLINE":$Q1,"X":$Q1,"MESSAGE":"hello"}`,
		`{"EXECVE":{"ARGV":["echo",$Q1]}}`, eventWith(1, `"requestObject":{"log":$Q1},`),
		`{"_AUDIT_TYPE":"1005","_AUDIT_ID":"1","_SOURCE_REALTIME_TIMESTAMP":"1","MESSAGE":` + byteArray(journalText) + "}",
		"_AUDIT_TYPE=1005\n_AUDIT_ID=1\n_SOURCE_REALTIME_TIMESTAMP=1\nMESSAGE\n" +
			string(binary.LittleEndian.AppendUint64(nil, uint64(len(journalText)))) + journalText + "\n",
	} {
		log := fill(template, forged) + "\n"
		got := usual(Kernel).all(log + record(2) + "\n")
		if len(got) != 2 || strings.HasPrefix(got[0], "type=PATH") || strings.Contains(got[0], "\n") || got[1] != record(2) {
			t.Errorf("in\n%s\ngot\n%q", log, got)
		}
	}
}

func TestRecordsGetTheHeaderThatAuditdGives(t *testing.T) {
	const avc = `type=AVC msg=audit(1790000000.050:78): apparmor="DENIED"`
	for _, log := range []string{
		`[   12.345678] audit: type=1400 audit(1790000000.050:78): apparmor="DENIED"`,
		`Mar  1 12:00:01 web1 kernel: [12.345678] audit: type=1400 audit(1790000000.050:78): apparmor="DENIED"`,
		`[Sun Mar  1 12:00:01 2026] audit: type=1400 audit(1790000000.050:78): apparmor="DENIED"`,
		`5,1234,12345678,-;audit: type=1400 audit(1790000000.050:78): apparmor="DENIED"`,
		`{"_TRANSPORT":"kernel","MESSAGE":"audit: type=1400 audit(1790000000.050:78): apparmor=\"DENIED\""}`,
		pretty(`{"_AUDIT_TYPE":"1400","_AUDIT_ID":"78","_SOURCE_REALTIME_TIMESTAMP":"1790000000050000","MESSAGE":"AVC apparmor=\"DENIED\""}`, "\t"),
		"__CURSOR=s=1\n_AUDIT_TYPE=1400 \n_AUDIT_ID=78\r\n_SOURCE_REALTIME_TIMESTAMP=1790000000050000 \nMESSAGE=AVC apparmor=\"DENIED\"\n",
	} {
		want(t, usual(Kernel), log, avc)
	}
}

func TestWhatIsTooLongIsCutAndItsNeighboursAreNot(t *testing.T) {
	s := setting{Kubernetes, bounds{event: 1000, held: 3000}, 100}
	for _, size := range []int{1100, 2000, 20_000} {
		long := eventWith(2, `"requestObject":{"a":"`+strings.Repeat("x", size)+`","b":[`+event(666)+`]},`)
		for _, template := range []string{"$1\n$2\n$3\n", "[$1,$2,$3]", "$1$2$3", `{"a":[{"m":$Q1},{"m":$Q2},{"m":$Q3}]}`,
			criTime + " stdout F $1\n" + criTime + " stdout F $2\n" + criTime + " stdout F $3\n"} {
			want(t, s, fill(template, event(1), long, event(3)), event(1), "cut:"+long[:1000], event(3))
		}
		want(t, s, pretty("["+event(1)+","+long+","+event(3)+"]", " "), event(1), "cut:"+long[:1000], event(3))
		for _, junk := range []string{strings.Repeat("x", size), `{"a":"` + strings.Repeat("x", size), `{"a"}` + strings.Repeat("x", size), strings.Repeat("[", size)} {
			if got := s.all(junk + "\n" + event(3)); len(got) != 2 || !strings.HasPrefix(got[0], "cut:") || got[1] != event(3) {
				t.Errorf("after %d bytes of %.10s: got %.40q", size, junk, got)
			}
		}
	}
}

type counter struct{ texts int }

func (*counter) Plain([]byte) bool           { return false }
func (c *counter) Text([]byte, string, bool) { c.texts++ }
func (*counter) Skip()                       {}

func TestAnArrayOnOneLineIsNotHeld(t *testing.T) {
	const batches, batch = 100, 1000
	var sink counter
	piece := []byte(strings.Repeat(event(1)+",", batch))
	u := New(Kubernetes, 4096, &sink)
	u.Write([]byte(`{"items":[`), len(`{"items":[`))
	for range batches {
		u.Write(piece, len(piece))
		held := cap(u.top.line)
		if u.top.doc != nil {
			held += cap(u.top.doc.text)
		}
		if held > u.bounds.held {
			t.Fatalf("%d bytes are held", held)
		}
	}
	u.End()
	if sink.texts != batches*batch {
		t.Errorf("%d events", sink.texts)
	}
}

func TestALineAfterATornCRIHeaderIsRead(t *testing.T) {
	e := event(1)
	for _, stamp := range []string{criTime, "2026-03-01T13:00:01.1+01:00"} {
		header := stamp + " stdout "
		for size := range len(header + "F ") {
			torn := (header + "F")[:size]
			want(t, usual(Kubernetes), torn+header+"P "+e[:90]+"\n"+header+"F "+e[90:], e)
			want(t, usual(Kernel), torn+header+"F "+record(1), record(1))
		}
	}
}

func TestATornListGivesItsWholeEventsAndTheStartOfTheNext(t *testing.T) {
	list := func(a, b string) string {
		return fill(`{"kind":"EventList","apiVersion":"audit.k8s.io/v1","items":[$1,$2]}`, a, b)
	}
	whole, next := list(event(1), event(2)), list(event(3), event(4))
	for size := strings.Index(event(1), "sourceIPs"); size < len(event(1)); size++ {
		for i, torn := range []string{event(1), event(2)} {
			log := whole[:strings.Index(whole, torn)+size] + "\n" + next
			want(t, usual(Kubernetes), log, slices.Concat([]string{event(1)}[:i], []string{torn[:size], event(3), event(4)})...)
		}
	}
}

func TestOnlyFinishedItemsArePassedOnAtAPause(t *testing.T) {
	log := fill(`{"host":"a","items":[$1,$2,$3]}`, event(1), event(2), event(3))
	for size := 1; size < len(log)-len("}"); size++ {
		sink := &recorder{format: Kubernetes}
		u := New(Kubernetes, 1<<20, sink)
		u.Write([]byte(log[:size]), size)
		if !u.Pause() || len(sink.items) != strings.Count(log[:size], `Z"}`) {
			t.Fatalf("%d items after %s", len(sink.items), log[:size])
		}
		rest, _ := usual(Kubernetes).read(log, save{offset: size, place: u.Place()})
		if got := slices.Concat(sink.items, rest); !slices.Equal(got, []string{event(1), event(2), event(3)}) {
			t.Fatalf("with a pause after %s: got %.90q", log[:size], got)
		}
	}
}

func TestWritersThatNeverFinishTheirLinesAreNotAllHeld(t *testing.T) {
	const writers = 1000
	var sink counter
	u := New(Kubernetes, 1<<20, &sink)
	for n := range writers {
		line := fmt.Sprintf("[pod/%d] %s stdout P %[2]s stdout P x\n", n, criTime)
		u.Write([]byte(line), len(line)-1)
	}
	if sink.texts < writers-maxLanes {
		t.Errorf("%d of %d parts are held", writers-sink.texts, writers)
	}
	u.End()
	if sink.texts != writers {
		t.Errorf("%d of %d parts were passed on", sink.texts, writers)
	}
}

func TestTheBoundMayFallAnywhereInAWrapperOfEvents(t *testing.T) {
	events := []string{event(1), event(2), event(3), event(4)}
	log := fill(`{"a":{"records":[{"b":[$1,$2]},{"b":[$3],"c":$Q4}],"took":1},"more":"fields"}`, events...)
	for held := 2 * len(event(1)); held <= len(log); held++ {
		got := setting{Kubernetes, bounds{event: 1000, held: held}, 100}.all(log)
		if got = slices.DeleteFunc(got, func(item string) bool { return item == "skip" }); !slices.Equal(got, events) {
			t.Fatalf("with %d bytes held: got %.90q", held, got)
		}
	}
}
