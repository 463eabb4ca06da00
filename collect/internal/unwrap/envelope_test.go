package unwrap

import (
	"slices"
	"strings"
	"testing"
)

func TestALineThatFitsNoEnvelopeIsKeptWhole(t *testing.T) {
	for format, e := range map[Format]string{Kubernetes: event(666), Kernel: record(666)} {
		for _, template := range []string{
			"  501  echo $1", "ana@web1:~$ mytool $1", "root 12 0.0 pts/0 12:00:01 mytool $1", "four words come first $1",
			`192.0.2.1 - - [01/Mar/2026:12:00:01 +0000] "GET / HTTP/1.1" 200 1 "-" $Q1`, "level=info user_agent=$Q1",
			`{"remote_addr":"192.0.2.1","http_referer":$Q1,"http_user_agent":$Q1}`,
			`{"apiVersion":"v1","data":{"x":$Q1},"kind":"ConfigMap"}`, `{"kind":"ConfigMapList","apiVersion":"v1","items":[{"data":{"x":$Q1}}]}`,
		} {
			text := fill(template, e)
			want(t, usual(format), text+"\n"+e, text, e)
		}
	}
}

func TestTheWordsOfAnEnvelopeAreNotJudged(t *testing.T) {
	for format, e := range map[Format]string{Kubernetes: event(1), Kernel: record(1)} {
		for _, template := range []string{"Mar  1 12:00:01 echo /sbin/audispd: $1", "     1\t$1", "./audit.log:$1", "2026,delete,ana,$Q1", "  x: $Q1"} {
			want(t, usual(format), fill(template, e), e)
		}
	}
}

func TestAColumnThatIsNamedAsAuditedTextGivesNoEvent(t *testing.T) {
	for format, text := range map[Format]string{Kubernetes: event(1), Kernel: record(1)} {
		for _, separator := range []string{",", "\t"} {
			row := func(columns ...string) string { return strings.Join(columns, separator) }
			field := `"` + strings.ReplaceAll(text, `"`, `""`) + `"`
			names, forged := row("time", `"User Agent"`, "message"), row("1", field, "x")
			log := strings.Join([]string{names, forged, row("2", "curl", field)}, "\n")
			want(t, usual(format), log, names, forged, text)
			items, saves := usual(format).read(log, save{})
			for _, last := range saves {
				if after, _ := usual(format).read(log, last); !slices.Equal(after, items[last.items:]) {
					t.Errorf("after a kill at %+v: got %.60q", last, after)
				}
			}
		}
	}
}

func TestAPrintedEventWhoseStartIsLostGivesNoneThatItQuotes(t *testing.T) {
	for _, indent := range []string{"", "  "} {
		check := func(fragment string) {
			t.Helper()
			got := usual(Kubernetes).all(fragment + pretty(event(2), indent))
			if slices.Contains(got, event(666)) || got[len(got)-1] != event(2) {
				t.Fatalf("from %.60q: got %.60q", fragment, got)
			}
		}
		for _, members := range []string{`"requestObject":{"l":[$1,$1,"x"],"s":$Q1},`, `"requestObject":$1,`} {
			text := pretty(eventWith(1, fill(members, event(666))), indent)
			for at := 1; at < len(text); at++ {
				rest := text[at:]
				// The items of a list are handed over as they end, before its object can prove to be a body.
				opens := strings.HasPrefix(rest, "{\n") && !strings.HasPrefix(strings.TrimSpace(rest[1:]), `"l"`)
				if text[at-1] == '\n' || opens || strings.HasPrefix(rest, `l": [`) {
					check(rest)
				}
			}
		}
	}
}
