package relay

import (
	"bytes"
	"os"
	"testing"

	"github.com/auditfwd/auditfwd/spool/entry"
)

// The kept request has every operator, flag, mark and linkage. Nodes that wrote such bytes stay in service for years.
func TestARequestOfVersion1StillDecodesToItsEntries(t *testing.T) {
	body, err := os.ReadFile("../../testdata/relay-1.afr")
	if err != nil {
		t.Fatal(err)
	}
	r := NewReader(bytes.NewReader(body), FrameSize)
	if header, err := r.Header(); err != nil || header.NodeID != "node" || header.Resends[0] != (Resend{1, 2, 3}) {
		t.Fatal(header, err)
	}
	var d Decoder
	var history History
	kube, kernel := samples(kubeEvent, "", 1), samples(kernelEvent, kernelDetail, 1)
	for i, want := range [][]entry.Entry{grouped(kube), kernel, grouped(kernel)} {
		frame, err := r.Next(admitAll)
		if err != nil || frame.Linkage != Alone+Linkage(i) {
			t.Fatal(frame, err)
		}
		decoded, err := d.Decode(frame, history)
		if err != nil {
			t.Fatal(err)
		}
		wantEntries(t, decoded.Entries, want)
		history = decoded.History
	}
}
