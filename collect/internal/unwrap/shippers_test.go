package unwrap

import (
	"bytes"
	"compress/gzip"
	"encoding/base64"
	"slices"
	"strings"
	"testing"
)

func encoded(text string) string { return base64.StdEncoding.EncodeToString([]byte(text)) }

func gzipped(text string) string {
	var out bytes.Buffer
	w := gzip.NewWriter(&out)
	_, _ = w.Write([]byte(text))
	_ = w.Close()
	return out.String()
}

func TestPartsOfTwoContainersAreNotJoined(t *testing.T) {
	a, b := event(1), event(2)
	for _, template := range []string{
		`{"container_id":$Q1,"source":"stdout","log":$Q2,"logtag":$Q3}`,
		`{"stream":"stdout","_p":$Q3,"log":$Q2,"kubernetes":{"pod_name":$Q1}}`,
	} {
		log := fill(template, "a", a[:90], "P") + fill(template, "b", b[:50], "P") + fill(template, "a", a[90:], "F") + fill(template, "b", b[50:], "F")
		want(t, usual(Kubernetes), log, a, b)
	}
}

func TestNoItemOfAnExportIsSkippedForItsEncoding(t *testing.T) {
	const export = `{"records":[{"data":$Q1},{"data":$Q2}]}`
	s, a, b := usual(Kubernetes), event(1), event(2)
	for _, first := range []string{"[" + a + "]", pretty(a, " "), gzipped(fill(`{"logEvents":[{"message":$Q1}]}`, a))} {
		want(t, s, fill(export, encoded(first), b), a, b)
	}
	for _, unreadable := range []string{gzipped(a)[:60], gzipped(a + strings.Repeat(" ", s.bounds.event))} {
		want(t, s, fill(export, encoded(unreadable), b), encoded(unreadable), b)
	}
	want(t, s, klogLine+" "+encoded(a), klogLine+" "+encoded(a))
	for _, renamed := range []string{`{"AuditId":"1","Verb":"get"}`, `{"audit_id":"1"}`, `{"SYSCALL":{"auid":1000}}`} {
		want(t, s, "["+renamed+","+b+"]", renamed, b)
	}
}

// Otherwise a short line could expand a thousandfold in each of eight layers.
func TestCompressedTextWithinCompressedTextIsKeptAsItIs(t *testing.T) {
	inner := encoded(gzipped(event(1)))
	outer := encoded(gzipped(fill(`[{"data":$Q1},$2]`, inner, event(2))))
	want(t, usual(Kubernetes), fill(`{"data":$Q1}`, outer), inner, event(2))
}

func TestATimeMayStandBeforeTheObject(t *testing.T) {
	if got := usual(Kubernetes).all("kube.audit: [1772366401.000000000, " + event(1) + "]\n"); !slices.Equal(got, []string{"skip", event(1)}) {
		t.Errorf("got %q", got)
	}
}

func TestTwoEventsWithOneIDAreBothKept(t *testing.T) {
	a, b := event(1), strings.Replace(event(1), `"get"`, `"delete"`, 1)
	want(t, usual(Kubernetes), fill(`{"a":$1,"b":$2}`, a, b), a, b)
}

func TestWhatAShipperParsedOutOfAnEventIsNoEvent(t *testing.T) {
	forged := event(666)
	for _, template := range []string{
		`{"kubernetes.audit.verb":"create","kubernetes.audit.requestObject.data.x":$Q1}`, `{"annotations.a":$Q1}`,
		criTime + ` stderr F {"ts":1,"msg":"HTTP","audit-ID":$Q1,"err":$Q1}`,
		`{"attributes":[{"key":"userAgent","value":{"stringValue":$Q1}}]}`, `[{"field":"userAgent","value":$Q1}]`,
	} {
		if got := usual(Kubernetes).all(fill(template, forged)); len(got) == 0 || slices.Contains(got, forged) {
			t.Errorf("in %s got %q", template, got)
		}
	}
	for _, template := range []string{`{"message":$Q1,"file":{"path":$Q2}}`, `{"event":{"original":$Q1},"file":{"path":$Q2},"message":$Q1}`} {
		want(t, usual(Kernel), fill(template, record(1), record(666)), record(1), quoted(record(666)))
	}
}

func TestAValueOfKlogsStaysInItsMessage(t *testing.T) {
	message := func(value string) string { return klogLine + " err=<\n\tbad value:\n\t" + value + "\n >" }
	for _, prefix := range []string{"", criTime + " stderr F "} {
		log := func(text string) string {
			return prefix + strings.ReplaceAll(text+"\n"+event(2), "\n", "\n"+prefix) + "\n"
		}
		want(t, usual(Kubernetes), log(message(event(666))), message(event(666)), event(2))
		want(t, usual(Kubernetes), log(message("\n\t"+event(666))), message(event(666)), event(2))
		want(t, usual(Kubernetes), log(message("x")), "skip", event(2))
		want(t, usual(Kubernetes), log(klogLine+" err=<"), "skip", event(2))
	}
}

func TestSyslogsEscapedCRIsALineEnd(t *testing.T) {
	want(t, usual(Kernel), "Mar  1 12:00:01 web1 audit: "+record(1)+"#015\n", record(1))
	want(t, usual(Kubernetes), "Mar  1 12:00:01 web1 audit: "+event(1)+"#015\n", event(1))
}

func TestAFirstPartWithNoMarkPassesThroughTheJournal(t *testing.T) {
	const journal = `{"_TRANSPORT":"stdout","_UID":"0","MESSAGE":$Q1}` + "\n"
	e := event(1)
	want(t, usual(Kubernetes), fill(journal, docker(e[:5], "stdout"))+fill(journal, docker(e[5:]+"\n", "stdout")), e)
}

func TestEncodedTextMayBeginWithAnything(t *testing.T) {
	for format, texts := range map[Format][]string{Kubernetes: {event(1), legacyLine}, Kernel: {record(1)}} {
		for _, text := range texts {
			for _, prefix := range []string{"", criTime + " ", "<14>Mar  1 12:00:01 web1 audit: ", "\n"} {
				log := fill(`{"records":[{"data":$Q1},{"data":$Q2},{"data":$Q3}]}`, encoded(text), encoded(prefix+text), encoded(klogLine))
				want(t, usual(format), strings.ReplaceAll(log, "/", `\/`), text, text, "skip")
			}
		}
	}
}
