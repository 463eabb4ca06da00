package unwrap

import (
	"html"
	"slices"
	"strings"
	"testing"
)

func TestPartsJoinOnlyUnderOneWritersHeader(t *testing.T) {
	a, b := event(1), event(2)
	forms := map[string]func(text, mark string) string{
		"cri":    func(text, mark string) string { return criTime + " stdout " + mark + " " + text + "\n" },
		"docker": func(text, mark string) string { return docker(text+map[string]string{"F": "\n"}[mark], "stdout") },
		"cri in a string": func(text, mark string) string {
			return fill(`{"m":$Q1}`, criTime+" stdout "+mark+" "+text) + "\n"
		},
	}
	// Each has the headers of one writer's two lines, and then another's.
	for _, h := range [][3]string{
		{"[pod/a] ", "[pod/a] ", "[pod/b] "},
		{"[pod/api-1] 2026-03-01T23:59:59.9Z ", "[pod/api-1] 2026-03-02T00:00:00Z ", "[pod/api-2] 2026-03-02T00:00:00Z "},
		{"0.log:9:", "0.log:10:", "1.log:10:"},
		{"Feb 28 23:59:59 10.0.0.1 t[7]: ", "Mar  1 00:00:00 10.0.0.1 t[7]: ", "Mar  1 00:00:00 10.0.0.2 t[7]: "},
		{"Mar  1 12:00:01 h t[7]: ", "Mar  1 12:00:02 h t[7]: ", "Mar  1 12:00:02 h t[8]: "},
		{`99 <14>1 2026-03-01T12:00:01Z h t 7 - [meta sequenceId="9"] `, `100 <14>1 2026-03-01T12:00:02Z h t 7 - [meta sequenceId="10"] `,
			`100 <14>1 2026-03-01T12:00:02Z h t 8 - [meta sequenceId="10"] `},
		{"1772366401000\ta\t", "1772366401001\ta\t", "1772366401001\tb\t"},
	} {
		for name, form := range forms {
			t.Run(name, func(t *testing.T) {
				want(t, usual(Kubernetes), h[0]+form(a[:90], "P")+h[2]+form(b[:50], "P")+h[1]+form(a[90:], "F")+h[2]+form(b[50:], "F"), a, b)
				want(t, usual(Kubernetes), h[0]+form(a[:90], "P")+h[2]+form(b[90:], "F"), b[90:], a[:90])
			})
		}
	}
	for _, template := range []string{
		`{"message":$Q1,"kubernetes":{"pod_name":$Q2}}`, `{"file":$Q2,"message":$Q1}`, `{"message":$Q1,"host":$Q2}`,
		`{"message":$Q1,"container":{"id":$Q2}}`, `{"labels":{"pod":$Q2},"line":$Q1}`, `{"logStream":$Q2,"logEvents":[{"message":$Q1}]}`,
		`{"_TRANSPORT":"journal","CONTAINER_ID":$Q2,"MESSAGE":$Q1}`,
	} {
		shipped := func(writer, text, mark string) string {
			return fill(template, criTime+" stdout "+mark+" "+text, writer) + "\n"
		}
		want(t, usual(Kubernetes), shipped("a", a[:90], "P")+shipped("b", b[90:], "F")+shipped("a", a[90:], "F"), b[90:], a)
	}

	first, rest, _ := strings.Cut(strings.TrimSpace(pretty(a, "  ")), "\n")
	if got := usual(Kubernetes).all("[pod/a] " + first + strings.ReplaceAll("\n"+rest, "\n", "\n[pod/b] ")); slices.Contains(got, a) {
		t.Error("the printed lines of two writers were joined")
	}
}

func TestARecordKeepsTheHostThatAShipperNames(t *testing.T) {
	for _, template := range []string{`{"host":$Q2,"n":$Q3,"message":$Q1}`, `{"message":$Q1,"host":{"name":$Q2},"file":{"path":$Q3}}`} {
		sink := &recorder{format: Kernel}
		u := New(Kernel, 1<<20, sink)
		for i, host := range []string{"web1", "web2", "web1"} {
			line := fill(template, record(1), host, strings.Repeat("x", i))
			u.Write([]byte(line+"\n"), len(line))
		}
		if h := sink.hosts; len(h) != 3 || h[0] == h[1] || h[0] != h[2] {
			t.Errorf("in %s got %q", template, h)
		}
	}
}

func TestARecordComesWithTheHostOfItsWrapping(t *testing.T) {
	for template, host := range map[string]string{
		"Mar  1 12:00:01 web1 audispd[9]: $1":                              "web1",
		"<14>1 2026-03-01T12:00:01Z 192.0.2.1 audit - - - $1":              "192.0.2.1",
		"Mar  1 12:00:01 relay fwd[1]: Mar  1 12:00:01 web1 audispd: $1":   "web1",
		`Mar  1 12:00:01 web1 shipper: {"message":$Q1}`:                    "web1",
		`{"_TRANSPORT":"syslog","_UID":"0","_HOSTNAME":"a","MESSAGE":$Q1}`: "a",
		"Mar  1 12:00:01 audispd: $1":                                      "",
		"2026-03-01 12:00:01,123 INFO audit - $1":                          "",
	} {
		sink, line := &recorder{format: Kernel}, fill(template, record(1))
		New(Kernel, 1<<20, sink).Write([]byte(line+"\n"), len(line))
		if !slices.Equal(sink.hosts, []string{host}) {
			t.Errorf("in %s got %q", template, sink.hosts)
		}
	}
}

const userRecord = "type=USER msg=audit(1790000000.250:5): pid=1 uid=1000 msg='text=x"

func TestALineEndInASendersTextBeginsNoRecord(t *testing.T) {
	for _, start := range []string{userRecord, userRecord + "'"} {
		rest := "\n" + record(666) + "\n res=failed'"
		for _, log := range []string{fill(`{"message":$Q1}`, start+rest), docker(start+rest+"\n", "stdout"), fill(`{"data":$Q1}`, encoded(start+rest))} {
			want(t, usual(Kernel), log, start, rest)
		}
		rest = strings.ReplaceAll(rest, "\n", "#012")
		want(t, usual(Kernel), "Mar  1 12:00:01 web1 a: "+start+rest, start, rest)
	}
	for _, start := range []string{"pid=1 uid=1000 msg='text=x", "some field of a record"} {
		want(t, usual(Kernel), fill(`{"data":$Q1}`, start+"\n"+record(666)), start, "\n"+record(666))
	}
	long := slices.Repeat([]string{userRecord + "'"}, 1000)
	for _, batch := range [][]string{long, {userRecord + "'", record(1)}, {record(1), userRecord + "'", userRecord + "'"}} {
		want(t, usual(Kernel), fill(`{"message":$Q1}`, strings.Join(batch, "\n")), batch...)
	}
}

func TestWhatALoggerDidToARecordIsUndone(t *testing.T) {
	s, user := usual(Kernel), userRecord+` acct="a" exe="/bin/su" res=failed'`
	for _, header := range []string{"", " ", "Mar  1 12:00:01 web1 a: ", criTime + "\t"} {
		for _, end := range []string{"#012", "#015#012", `\n`, "&#10;"} {
			want(t, s, header+record(1)+end+record(2)+end+user+end, record(1), record(2), user)
			want(t, s, header+record(1)+end, record(1))
		}
		for _, r := range []string{record(1), user} {
			want(t, s, header+r+"\tO\t1", r)
			for _, escaped := range []string{
				strings.ReplaceAll(r, `"`, `\"`), strings.ReplaceAll(r, `"`, `\\\"`), strings.ReplaceAll(r, `"`, `\x22`),
				strings.NewReplacer(`"`, `\u0022`, "/", `\/`).Replace(r), html.EscapeString(r), html.EscapeString(html.EscapeString(r)),
				strings.NewReplacer(`"`, "&quot;", "/", "&#x2F;").Replace(r),
			} {
				want(t, s, header+escaped, r)
			}
		}
		for _, name := range []string{`/a=\`, "/a=&quot;", "/a#012b", `/a\n`} {
			r := strings.Replace(record(1), "/srv/vault.txt", name, 1)
			want(t, s, header+r, r)
		}
		want(t, s, header+record(1)+"\t"+record(2), record(1), "\t"+record(2))
		const table = "type=NETFILTER_CFG msg=audit(1790000000.250:1): table=a"
		want(t, s, header+table+"#012"+record(666), table, "#012"+record(666))
	}
	const cwd = `type=CWD msg=audit(1790000000.250:1): cwd="/srv"`
	want(t, s, " "+cwd+"#012more", cwd, "#012more")
	// What a sender wrote in a plain log stays as it is.
	for _, sent := range []string{` a=\"b\"'`, " a=&quot;b&quot;'", "\ta'", "\ta"} {
		want(t, s, userRecord+sent, userRecord+sent)
	}
}

func TestLabelsAreNoEvent(t *testing.T) {
	const labels = `{"verb":"get","auditID":"other"}`
	s, e := usual(Kubernetes), event(1)
	want(t, s, fill(`{"labels":$2,"line":$Q1}`, e, labels), e)
	want(t, s, fill(`{"stream":$2,"values":[["1",$Q1]]}`, e, labels), e)
	want(t, s, fill(`{"labels":$1}`, labels), fill(`{"labels":$1}`, labels))
	want(t, s, fill(`{"labels":$2,"line":$Q1}`, e, event(2)), event(2), e)
}
