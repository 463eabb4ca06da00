package proof

import (
	"bytes"
	"encoding/json"
	"maps"
	"os"
	"regexp"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/tidwall/gjson"

	"github.com/auditfwd/auditfwd/cmd/auditfwd/internal/documents"
	"github.com/auditfwd/auditfwd/deliver"
	"github.com/auditfwd/auditfwd/internal/logrecord"
	"github.com/auditfwd/auditfwd/spool/entry"
	"github.com/auditfwd/auditfwd/spool/entry/kube"
)

// samples has each kind of entry, with awkward text.
func samples() history {
	var h history
	kube.NewMapper("edge-01", nil, false).Map([]byte(`{"kind":"Event","apiVersion":"audit.k8s.io/v1","level":"Request","auditID":"a1","stage":"ResponseComplete",`+
		`"requestURI":"/api/v1/namespaces/shop/pods?a=1\u0026b=<","verb":"create","user":{"username":"ana\u202e","groups":["dev","ops"]},"impersonatedUser":{"username":"ben"},`+
		`"sourceIPs":["192.0.2.7"],"userAgent":"kubectl","objectRef":{"resource":"pods","namespace":"shop","name":"web"},"responseStatus":{"code":403},`+
		`"requestObject":{"spec":{"hostPID":true}},"stageTimestamp":"2026-03-01T11:59:59.123456Z","annotations":{"authorization.k8s.io/decision":"forbid"}}`),
		noon, func(e *entry.Entry) { h = h.with(*e) })
	h = h.with(entry.Entry{
		Labels: entry.Labels{
			Source: "auditd", EventType: "SYSCALL", Action: "unlinkat", Result: "success", Outcome: "success",
			Operation: "UNLINK", Category: "delete", Hostname: "edge-01",
		},
		Timestamp: noon, ObservedAt: noon, Subject: []byte(`{"uid":0,"gid":-1,"pid":1200}`), Object: []byte(`"/etc/<é>"`),
		Detail: []byte(`{"auid":1000,"comm":"rm","exe":"/usr/bin/rm","argv":["rm","a b"],"keys":["etc"],"parent":{"pid":7,"comm":"sh"},"fields":{"inode":"5"}}`),
		Raw:    []byte("type=SYSCALL msg=audit(1772366400.000:7): syscall=263\ntype=PATH name=\"\xff\x1b\""),
	}, entry.Entry{
		Labels:    entry.Labels{Source: "shop", EventType: "refund", Action: "refund", Result: "failure", Outcome: "denied"},
		Timestamp: noon.AddDate(9000, 0, 0), ObservedAt: noon, Subject: []byte(`{"username": "ana", "n": 1.50, "big": 12345678901234567890}`),
		Object: []byte(`{"z":[1,{"b":null,"a":"\ud800"}],"a":"` + "\u200b" + `"}`), Detail: []byte(`{"context":{"b":2,"a":1}}`), Raw: []byte(`{"action":"refund"}`),
	}, entry.Unparsed("k8s-audit", "edge-01", []byte("what"), noon), self.Lost(entry.Loss{Reason: entry.KernelOverflow}, noon))
	for i := range h {
		h[i].Sealed = true
		if h[i].Source != entry.SourceSelf {
			h[i].Provenance = entry.Provenance{RunID: "r1", Input: entry.Input{Name: "in", Path: "/log\xfe", Peer: "p"}, OperatorLabels: `{"z":"1","a.b":"2"}`}
		}
	}
	return h.closed(0, len(h))
}

// judgeDocuments takes a document that cannot be read for one that is absent.
func judgeDocuments(texts [][]byte) *Proof {
	c := NewChecker([]Key{{firstKey, "edge-01"}}, time.Time{}, time.Time{})
	documents.NewReader(c.AddDocument).Read("in", bytes.NewReader(bytes.Join(texts, nil)))
	proofs, _, _ := c.Judge()
	return proofs[spoolID]
}

func eachSchema(t *testing.T, test func(t *testing.T, documents [][]byte, judge func([][]byte) *Proof)) {
	for name, write := range map[string]func([]byte, *entry.Entry, string, string, string) []byte{"full": deliver.AppendFull, "ecs": deliver.AppendECS} {
		var documents [][]byte
		for _, e := range samples() {
			documents = append(documents, write(nil, &e, spoolID, "edge-01", ""))
		}
		t.Run(name, func(t *testing.T) {
			test(t, documents, judgeDocuments)
		})
	}
}

func decode(t *testing.T, text []byte) (document map[string]any) {
	decoder := json.NewDecoder(bytes.NewReader(text))
	decoder.UseNumber()
	if err := decoder.Decode(&document); err != nil {
		t.Fatal(err)
	}
	return document
}

func TestAStoreMayRespellADocumentAndStampIt(t *testing.T) {
	eachSchema(t, func(t *testing.T, documents [][]byte, judge func([][]byte) *Proof) {
		for i, text := range documents {
			document := decode(t, text)
			if event, ok := document["event"].(map[string]any); ok {
				event["ingested"] = noon
			}
			document["@version"] = "1"
			text, _ = json.MarshalIndent(document, "", " ")
			documents[i] = bytes.ReplaceAll(text, []byte(": 1.50"), []byte(": 1.5"))
		}
		if p := judge(documents); p.Status != Proved {
			t.Errorf("%s: %v", summary(p), p.Altered)
		}
	})
}

// The first mapping has no dry runs or logins, so an editor could drop them by naming it.
func TestADocumentRestatedInAnotherMappingShows(t *testing.T) {
	eachSchema(t, func(t *testing.T, documents [][]byte, judge func([][]byte) *Proof) {
		restated := bytes.Replace(documents[0], []byte(`"v":2`), []byte(`"v":1`), 1)
		if bytes.Equal(restated, documents[0]) {
			t.Fatalf("it is not of version 2: %s", restated)
		}
		documents[0] = restated
		if p := judge(documents); len(p.Altered) == 0 {
			t.Errorf("it leaves: %s", summary(p))
		}
	})
}

// If this fails, a schema says something else of a sealed entry than it did, and what has been
// delivered would be called altered. That takes a new "v", with the old one still checked.
func TestDocumentsOfVersion1StillHold(t *testing.T) {
	eachSchema(t, func(t *testing.T, _ [][]byte, judge func([][]byte) *Proof) {
		path := "testdata/v1-" + strings.Split(t.Name(), "/")[1] + ".jsonl"
		text, err := os.ReadFile(path)
		if p := judge(slices.Collect(bytes.Lines(text))); err != nil || p.Status != Proved {
			t.Errorf("%v, %s: %v", err, summary(p), p.Altered)
		}
	})
}

// eachEdit changes and then removes each value in turn, at any depth.
func eachEdit(object map[string]any, path string, visit func(path string)) {
	for name, value := range maps.Clone(object) {
		switch inner := value.(type) {
		case map[string]any:
			eachEdit(inner, path+name+".", visit)
		case string:
			object[name] = inner + "x"
			visit(path + name)
		case json.Number:
			object[name] = 99
			visit(path + name)
		case []any:
			object[name] = append(slices.Clip(inner), "x")
			visit(path + name)
		}
		delete(object, name)
		visit(path + name)
		object[name] = value
	}
}

func TestAnEditOfAnyOneFieldShows(t *testing.T) {
	eachSchema(t, func(t *testing.T, documents [][]byte, judge func([][]byte) *Proof) {
		edits := 0
		for i, text := range documents[:len(documents)-1] {
			document, edited := decode(t, text), slices.Clone(documents)
			eachEdit(document, "", func(path string) {
				edited[i], _ = json.Marshal(document)
				p := judge(edited)
				edits++
				// Without these, a document is unreadable, another node's, or seems to be from a later release.
				isBasic := regexp.MustCompile(`^(auditfwd|event|schema|seq|observed_at|@?timestamp|(auditfwd\.)?(node_id|source|sealed\.v)|(event\.)?(id|sequence|created))$`).MatchString(path)
				if p.Status == Proved || len(p.Altered) == 0 && !isBasic {
					t.Errorf("an edit of %s in entry %d leaves: %s", path, i+1, summary(p))
				}
			})
		}
		if edits < 200 {
			t.Errorf("only %d edits were tried", edits)
		}
	})
}

// shorten empties the first so many of e's fields, in the order in which a size limit does.
func shorten(e entry.Entry, count int) *entry.Entry {
	if e.DetailInRaw {
		e.Detail, e.DetailInRaw = kube.AppendEntryDetail(nil, &e), false
	}
	for i, field := range []*[]byte{&e.Raw, &e.Detail, &e.Object, &e.Subject}[:count] {
		*field = []byte([]string{"", "", `""`, "{}"}[i])
	}
	return &e
}

func TestAShortenedCopyIsCheckedAgainstTheArchiveInEitherSchema(t *testing.T) {
	edits := map[string]func(*entry.Entry){
		"nothing": func(*entry.Entry) {}, "subject": func(e *entry.Entry) { e.Subject = []byte(`{"username":"eve"}`) },
		"object": func(e *entry.Entry) { e.Object = []byte(`"x"`) }, "detail": func(e *entry.Entry) { e.Detail = []byte(`{"a":1}`) },
		"action": func(e *entry.Entry) { e.Action = "x" }, "outcome": func(e *entry.Entry) { e.Outcome = "unknown" },
		"hostname": func(e *entry.Entry) { e.Hostname = "x" }, "labels": func(e *entry.Entry) { e.OperatorLabels = `{"z":"2"}` },
		"input": func(e *entry.Entry) { e.Input.Peer = "x" }, "time": func(e *entry.Entry) { e.ObservedAt = noon.Add(time.Second) },
	}
	eachSchema(t, func(t *testing.T, archive [][]byte, judge func([][]byte) *Proof) {
		var missed []string
		for name, edit := range edits {
			for i, whole := range samples()[:3] {
				for count := 1; count <= 4; count++ {
					short := shorten(whole, count)
					edit(short)
					text := []func([]byte, *entry.Entry, string, string, string) []byte{deliver.AppendFull, deliver.AppendECS}[(i+count)%2](nil, short, spoolID, "edge-01", "")
					p := judge(append(slices.Clip(archive), append([]byte(`{"omitted":["raw"],`), text[1:]...)))
					if name == "nothing" && (len(p.Altered) > 0 || !p.Has(Shortened)) {
						t.Errorf("entry %d without %d fields: %s", i+1, count, summary(p))
					} else if name != "nothing" && len(p.Altered) == 0 {
						missed = append(missed, name)
					}
				}
			}
		}
		// A digest of 16 bits may miss an edit of one entry, which then passes in its four copies.
		if len(missed) > 4 {
			t.Errorf("these edits do not show: %v", missed)
		}
	})
}

// recordOf gives an entry as VictoriaLogs returns it after OTLP.
func recordOf(e *entry.Entry) map[string]any {
	record := map[string]any{"_msg": string(e.Raw), "_time": entry.ClampTime(e.Timestamp).Format(time.RFC3339Nano)}
	_, record["severity"] = logrecord.Severity(e)
	for _, attribute := range logrecord.Resource(e.Source, e.Hostname, "edge-01") {
		if attribute.Text != "" {
			record[attribute.Name] = attribute.Text
		}
	}
	logrecord.Attributes(e, spoolID, "", func(name string, value []byte) { record[name] = gjson.ParseBytes(value).String() })
	return record
}

func TestALogRecordProvesAndAnEditOfAnyFieldShows(t *testing.T) {
	var records []map[string]any
	for _, e := range samples() {
		records = append(records, recordOf(&e))
	}
	judge := func() *Proof {
		text, _ := json.Marshal(records)
		return judgeDocuments([][]byte{text})
	}
	if p := judge(); p.Status != Proved {
		t.Fatalf("%s: %v", summary(p), p.Altered)
	}
	for i, record := range records[:len(records)-1] {
		eachEdit(record, "", func(name string) {
			if judge().Status == Proved && (name != "severity" || record[name] != nil) {
				t.Errorf("an edit of %s in entry %d is proved", name, i+1)
			}
		})
		record["user.email"] = "eve"
		if p := judge(); !p.Has(Added) {
			t.Errorf("a new field in entry %d leaves: %s", i+1, summary(p))
		}
		delete(record, "user.email")
	}
}

// Readers differ in which of two members they take.
func TestARepeatedMemberShows(t *testing.T) {
	eachSchema(t, func(t *testing.T, documents [][]byte, judge func([][]byte) *Proof) {
		const forged = `"subject":{"username":"eve"},"user":{"name":"eve"}`
		text := string(documents[0])
		for _, edited := range []string{"{" + forged + "," + text[1:], text[:len(text)-1] + "," + forged + "}"} {
			if documents[0] = []byte(edited); len(judge(documents).Altered) == 0 {
				t.Errorf("this holds: %s", edited)
			}
		}
	})
}

// A store finds a document by its own idea of the time, whatever the entry within says.
func TestAForgeryCountsInThePeriodInWhichItsStoreShowsIt(t *testing.T) {
	old := samples()[0]
	old.Timestamp, old.ObservedAt = noon.AddDate(-1, 0, 0), noon.AddDate(-1, 0, 0)
	record := func(more map[string]any) map[string]any {
		record := recordOf(&old)
		record["log.record.uid"] = "forged:1"
		maps.Copy(record, more)
		return record
	}
	stamped := decode(t, deliver.AppendFull(nil, &old, "forged", "edge-01", ""))
	stamped["@timestamp"] = noon
	for name, document := range map[string]map[string]any{
		"restamped": record(map[string]any{"_time": noon, "auditfwd.timestamp": old.Timestamp}),
		"observed":  record(map[string]any{"observed_timestamp": noon.UnixNano()}),
		"stamped":   stamped,
		"wrapped":   {"_time": noon, "_msg": string(deliver.AppendFull(nil, &old, "forged", "edge-01", ""))},
	} {
		for since, isWithin := range map[time.Time]bool{noon.Add(-time.Hour): true, noon.Add(time.Hour): false} {
			text, _ := json.Marshal(document)
			c := NewChecker([]Key{{firstKey, "edge-01"}}, since, time.Time{})
			documents.NewReader(c.AddDocument).Read("in", bytes.NewReader(text))
			proofs, _, _ := c.Judge()
			if p := proofs["forged"]; (len(p.Altered)+len(p.Unproved) > 0) != isWithin {
				t.Errorf("%s, since %s: %s", name, since, summary(p))
			}
		}
	}
}

func TestNothingHidesInALogRecordsMarksOrEmptyFields(t *testing.T) {
	var records [][]byte
	for _, e := range samples() {
		text, _ := json.Marshal(recordOf(&e))
		records = append(records, text)
	}
	restamped := `"_time":"2020-01-01T00:00:00Z","auditfwd.timestamp":"` + samples()[0].Timestamp.Format(time.RFC3339Nano) + `"`
	for _, member := range []string{`"auditfwd.omitted":"approved by eve"`, `"user.name":""`, restamped} {
		edited := slices.Clone(records)
		edited[0] = []byte(strings.TrimSuffix(string(records[0]), "}") + "," + member + "}")
		if judgeDocuments(edited).Status == Proved {
			t.Errorf("it is proved with %s", member)
		}
	}
}

func TestNeitherAnAttributeNorBytesPassForALogRecordsBody(t *testing.T) {
	all := samples()
	var records [][]byte
	for _, e := range all[1:] {
		text, _ := json.Marshal(recordOf(&e))
		records = append(records, text)
	}
	for _, bodyType := range []string{"stringValue", "bytesValue", ""} {
		record := map[string]any{"timeUnixNano": all[0].Timestamp.UnixNano()}
		var attributes []any
		for name, text := range recordOf(&all[0]) {
			if value := map[string]any{"stringValue": text}; name == "_msg" && bodyType != "" {
				record["body"] = map[string]any{bodyType: text}
			} else if name != "_time" {
				attributes = append(attributes, map[string]any{"key": name, "value": value})
			}
		}
		record["attributes"] = attributes
		text, _ := json.Marshal(record)
		export := []byte(`{"resourceLogs":[{"scopeLogs":[{"logRecords":[` + string(text) + `]}]}]}`)
		if p := judgeDocuments(append(slices.Clip(records), export)); (p.Status == Proved) != (bodyType == "stringValue") {
			t.Errorf("with a body of type %q: %s", bodyType, summary(p))
		}
	}
}
