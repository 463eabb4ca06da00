package relay

import (
	"bytes"
	"io"
	"os"
	"testing"
	"time"

	"github.com/mikelolasagasti/xz"

	"github.com/auditfwd/auditfwd/spool/entry"
	"github.com/auditfwd/auditfwd/spool/entry/kube"
)

func TestARealLogTakesFewerBytesThanXzMakesOfIt(t *testing.T) {
	packed, err := os.ReadFile("../../../shared/data/apiserver-metadata.log.xz")
	if err != nil {
		t.Skip(err)
	}
	reader, err := xz.NewReader(bytes.NewReader(packed), 0)
	if err != nil {
		t.Fatal(err)
	}
	text, err := io.ReadAll(reader)
	if err != nil {
		t.Fatal(err)
	}
	var b Builder
	mapper, now := kube.NewMapper("edge-01", nil, false), time.Now()
	for line := range bytes.Lines(text) {
		mapper.Map(bytes.TrimSpace(line), now, func(e *entry.Entry) {
			b.Add(e, entry.Origin{NodeID: "edge-01", SpoolID: "0123456789abcdef", Seq: uint64(b.count + 1)})
		})
	}
	if size := len(b.Frame("", true).Packed); b.count < 2000 || size > len(packed)*4/5 {
		t.Errorf("%d events take %d bytes, and %d with xz", b.count, size, len(packed))
	}
}
