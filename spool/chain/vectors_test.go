package chain

import (
	"encoding/hex"
	"testing"
	"time"

	"github.com/auditfwd/auditfwd/spool/entry"
)

// The vectors were worked out from the documented layout with Python's hashlib and OpenSSL. If one
// changes, what has been sealed can no longer be checked.
const (
	kernelLeaf     = "d8033849d6ff12a2af3006b014210a41"
	kubernetesLeaf = "d3bd705571d3f409c84a8fbdce546143"
	// This closes epoch 5 over those two, for the seed 00 01 02 ... 1f.
	checkpointText = `{"version":1,"key_id":"56475aa75463474c","epoch":5,"spool_id":"00000000000000a1","first_seq":11,"last_seq":12,"chain":"31dc0420323` +
		`8513993f217a152bb8b425df1dcf68e24b460796772ab84cc0ae9","time":"2026-03-01T12:01:00Z","interval_seconds":60,"next_key":"pfbYIJmAkHH` +
		`+PeKnW6HQ9Iv2Y+QV89FfDIHXa14f4kg=","path":"Q+9Bkh+GYkpwdA8A4nDK85Zh6d4qA8VvxnO3MI3M00re7mSzNBULO7ZWI9eZLx/9AJV1SNOTuNHAGV6EiZkJ1s+` +
		`mRy3/h568IAx3t6y8vXBV4LlCvFmJCzoWcfrHWxoDoO0PflmniJ1h/k/QGIWvFH97WMaEzl4F3dlcb0BEdHAWoa/ecZ3+bs799NrRIGLPbs0qdit2Trq785SXGrTfuvL2j` +
		`B6yCwQio87ksbL/Tx/ZDmcMfeMevH5E3ggRkyQB","signature":"eaXsQggsuKuTo9NLEc0oom/94ejUjEvkq9XD7tIhbpVWKQUCo3P5qcqW9weNbxUnIo/HiJ4jSL5Z` +
		`f1KAqNu2Dg=="}`
)

func countingSeed() (seed [32]byte) {
	for i := range seed {
		seed[i] = byte(i)
	}
	return seed
}

func TestVectors(t *testing.T) {
	noon := time.Date(2026, 3, 1, 12, 0, 0, 0, time.UTC)
	kernel := entry.Entry{
		Labels: entry.Labels{
			Source: "auditd", EventType: "SYSCALL", Action: "unlink", Result: "success", Outcome: "success",
			Operation: "UNLINK", Category: "delete", Hostname: "edge-01",
		},
		Provenance: entry.Provenance{RunID: "r1", Input: entry.Input{Name: "log", Path: "/a\xff"}, OperatorLabels: `{"site":"\u00e9"}`},
		Timestamp:  noon, ObservedAt: noon.Add(time.Second + 5),
		Subject: []byte(`{"uid":0,"gid":-1,"pid":1200}`), Object: []byte(`"/etc/\"x\""`), Detail: []byte(`{"a":[true,false,null,0.0250]}`),
		Raw: []byte("type=SYSCALL \xff"),
	}
	kubernetes := entry.Entry{
		Labels: entry.Labels{Source: "k8s-audit"}, Timestamp: time.Unix(0, 0), ObservedAt: time.Unix(0, 0),
		Subject: []byte("{}"), Object: []byte(`""`), DetailInRaw: true, Raw: []byte("{}"),
	}
	var hasher Hasher
	var sum Sum
	for i, e := range []*entry.Entry{&kernel, &kubernetes} {
		leaf := hasher.Leaf(e)
		if got, want := hex.EncodeToString(leaf[:]), []string{kernelLeaf, kubernetesLeaf}[i]; got != want {
			t.Errorf("the leaf of %s is %s, want %s", e.Source, got, want)
		}
		sum = sum.With([]Leaf{leaf})
	}
	key := NewKey(countingSeed())
	key.Advance(5)
	text := key.Sign(Checkpoint{SpoolID: "00000000000000a1", First: 11, Last: 12, Chain: sum.String(), Time: noon.Add(time.Minute), Interval: 60})
	if string(text) != checkpointText {
		t.Errorf("the checkpoint is\n%s\nwant\n%s", text, checkpointText)
	}
}
