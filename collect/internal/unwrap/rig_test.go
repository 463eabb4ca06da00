package unwrap

import (
	"bytes"
	"encoding/json"
	"fmt"
	"regexp"
	"strings"
)

// recorder is a sink whose Plain, like the mapper's, takes a line that is one whole event.
type recorder struct {
	format Format
	// items has each text. One that was cut starts with "cut:", and a skipped line is "skip".
	items  []string
	hosts  []string
	onItem func()
}

var wholeHeader = regexp.MustCompile(`^(node=[^ =]+ )?type=[^ =]+ msg=audit\(\d+\.\d+:\d+\)`)

func (r *recorder) Plain(line []byte) bool {
	ok := r.format == Kernel && wholeHeader.Match(line) || r.format == Kubernetes && isEvent(string(line))
	if ok {
		r.items = append(r.items, string(line))
	}
	return ok
}

func (r *recorder) Text(text []byte, host string, cut bool) {
	r.hosts = append(r.hosts, host)
	if cut {
		r.note("cut:" + string(text))
	} else {
		r.note(string(text))
	}
}

func (r *recorder) Skip() { r.note("skip") }

func (r *recorder) note(item string) {
	if r.items = append(r.items, item); r.onItem != nil {
		r.onItem()
	}
}

func isEvent(text string) bool {
	var members map[string]json.RawMessage
	return json.Unmarshal([]byte(text), &members) == nil && members["auditID"] != nil && members["verb"] != nil
}

// setting is how a log is read.
type setting struct {
	format Format
	bounds bounds
	piece  int // the most that is written at once, besides a line end
}

func usual(format Format) setting { return setting{format, boundsFor(1 << 20), 128 << 10} }

// save is what a commit holds.
type save struct {
	offset, items int
	place         Place
}

// read reads log as the tailer would from a save, and returns the items and every save that it could make.
func (s setting) read(log string, from save) (items []string, saves []save) {
	sink := &recorder{format: s.format}
	u := New(s.format, s.bounds.event, sink)
	u.bounds = s.bounds
	u.Resume(from.place)
	offset := from.offset - int(from.place.Back)
	sink.onItem = func() { saves = append(saves, save{offset, from.items + len(sink.items), u.Place()}) }
	for offset < len(log) {
		piece := log[offset:min(len(log), offset+s.piece+1)]
		size := strings.IndexAny(piece, "\n\x00")
		if size < 0 {
			size = len(piece)
		} else {
			piece = piece[:size+1]
		}
		offset += len(piece)
		u.Write([]byte(piece), size)
		sink.onItem()
	}
	u.End()
	sink.onItem()
	return sink.items, saves
}

func (s setting) all(log string) []string {
	items, _ := s.read(log, save{})
	return items
}

func event(n int) string { return eventWith(n, "") }

// eventWith has further members, each with its comma, before its times.
func eventWith(n int, members string) string {
	return fmt.Sprintf(`{"kind":"Event","apiVersion":"audit.k8s.io/v1","level":"Request","auditID":"id-%d","stage":"ResponseComplete",`+
		`"requestURI":"/api/v1/pods/p%[1]d","verb":"get","user":{"username":"ana","groups":["a","b"]},"sourceIPs":["192.0.2.7"],`+
		`"responseStatus":{"metadata":{},"code":200},%s"stageTimestamp":"2026-03-01T12:00:01.000002Z"}`, n, members)
}

func record(n int) string {
	return fmt.Sprintf(`type=PATH msg=audit(1790000000.250:%d): item=0 name="/srv/vault.txt" rdev=00:00 key=(null) nametype=NORMAL`, n)
}

func quoted(text string) string {
	out, _ := json.Marshal(text)
	return string(out)
}

func pretty(text, indent string) string {
	var out strings.Builder
	for decoder := json.NewDecoder(strings.NewReader(text)); ; {
		var value json.RawMessage
		if decoder.Decode(&value) != nil {
			return out.String()
		}
		out.WriteString(indented(value, indent) + "\n")
	}
}

// fill puts texts into a template: for $1 the first as it is, and for $Q1 as a JSON string.
func fill(template string, texts ...string) string {
	var pairs []string
	for i, text := range texts {
		pairs = append(pairs, fmt.Sprint("$", i+1), text, fmt.Sprint("$Q", i+1), quoted(text))
	}
	return strings.NewReplacer(pairs...).Replace(template)
}

func indented(value []byte, indent string) string {
	var out bytes.Buffer
	_ = json.Indent(&out, value, "", indent)
	return out.String()
}

// prefixes are what loggers and tools put before a line.
var prefixes = []string{
	"- ", "\uFEFF", "\x1e", "2026-03-01T12:00:01.000Z ", "2026-03-01 12:00:01,123 INFO audit - ", "1772366401000\t", "web1 | ",
	"Mar  1 12:00:01 web1 audisp-syslog[90]: ", "<14>Mar  1 12:00:01 web1 tag_audit_log ", "Mar  1 12:00:01 web1 k8s-audit: @cee: ",
	"2026-03-01T12:00:01.1+00:00 web1 audispd:  ", "<14>1 2026-03-01T12:00:01Z web1 audit - - - ",
	`412 <14>1 2026-03-01T12:00:01Z web1 audit 90 ID47 [origin ip="192.0.2.1" note="a \] b"][meta seq="1"] ` + "\uFEFF",
	"I0301 12:00:01.000001       1 backend.go:10] ", "Mar  1 12:00:01 web1 k3s[1]: I0301 12:00:01.000001 1 backend.go:10] ",
	"[pod/kube-apiserver-a/kube-apiserver] 2026-03-01T12:00:01.000000001Z ", "/var/log/audit.log:12:", "audit.log:", "12: ",
	"master-0.example.com ", `2026-03-01T12:00:01Z {job="audit", node="a b"} `, "\x1b[32mkube-apiserver-a\x1b[0m \x1b[33mapi\x1b[0m ",
	`time="2026-03-01 12:00:01" level=info msg=`, "/aws/eks/demo/cluster kube-apiserver-audit-1 2026-03-01T12:00:01Z ",
	"2026-03-01T12:00:01.000000001Z stdout F ", "0.log:7:2026-03-01T12:00:01.000000001Z stdout F ",
	"Mar  1 12:00:01 relay fwd[1]: Mar  1 12:00:01 web1 audisp-syslog[90]: ", "[2026-03-01 12:00:01] [info] ",
	"(standard input):3:", "audit.log-12-", "kern  :notice: [ 1.2] audit: ", "Mar  1 12:00:01 web1 : ", "2026-03-01T12:00:01Z|web1|", "a b,1,",
	"Mar 1, 2026 @ 12:00:01.000 ", "Mar 1, 2026 @ 12:00:01.000\t", `"Mar 1, 2026 @ 12:00:01.000",`, "Sun, 01 Mar 2026 12:00:01 GMT ",
	"[01/Mar/2026:12:00:01 +0000] ", "2026-03-01 ",
}

// stringWrappers hold one line as a string, and memberWrappers one JSON value.
var (
	stringWrappers = []string{
		`$Q1`, `{"date":1772366401.1,"log":$Q1}`, `{"file":"/a","host":"web1","message":$Q1,"source_type":"file"}`,
		`{"@timestamp":"2026-03-01T12:00:01Z","log":{"offset":0},"message":$Q1,"event":{"original":$Q1},"tags":["a"]}`,
		`{"streams":[{"stream":{"verb":"get"},"values":[["1772366401000000000",$Q1]]}]}`, `{"preview":false,"result":{"_raw":$Q1}}`,
		`{"records":[{"category":"kube-audit","properties":{"log":$Q1,"stream":"stdout","pod":"a"}}]}`,
		`{"resourceLogs":[{"scopeLogs":[{"logRecords":[{"body":{"stringValue":$Q1}}]}]}]}`,
		`{"__CURSOR":"s=1","_TRANSPORT":"stdout","_UID":"0","MESSAGE":$Q1}`, `{"user":"shipper","stage":"prod","a":{"b":{"c":$Q1}}}`,
	}
	memberWrappers = []string{
		`[$1]`, `{"time":1772366401,"event":$1}`, `{"took":1,"hits":{"total":{"value":1},"hits":[{"_id":"1","_source":$1}]}}`,
		`{"apiVersion":"audit.k8s.io/v1","items":[$1],"kind":"EventList"}`, `{"entries":[[1772366401,$1]]}`, `{"kubernetes":{"audit":$1},"n":null}`,
	}
)
