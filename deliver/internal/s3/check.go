package s3

import (
	"cmp"
	"context"
	"crypto/md5"
	"time"

	"github.com/auditfwd/auditfwd/config"
	"github.com/auditfwd/auditfwd/deliver/internal/transport"
	"github.com/auditfwd/auditfwd/deliver/internal/wire"
)

func (s *sender) Check(ctx context.Context) []config.Finding {
	return append(s.checkBucket(ctx), s.sealer.Check()...)
}

// checkBucket uploads a blank line with a wrong Content-MD5. A store looks at that last, and then keeps nothing.
func (s *sender) checkBucket(ctx context.Context) []config.Finding {
	if err := s.connect(ctx); err != nil {
		return transport.NoCredentials(err, keysRemedy)
	}
	ctx, attempt := transport.Track(ctx)
	trial := &wire.Batch{NodeID: s.nodeID(), SpoolID: "doctor", Time: time.Now(), Body: []byte("\n")}
	err := s.upload(ctx, trial, [md5.Size]byte{})
	status, code := answerOf(err)
	if err != nil && code == "" {
		if finding, wrong := s.network.WrongScheme(ctx, s.endpoint); wrong {
			return []config.Finding{finding}
		}
	}
	if err != nil && status == 0 || !attempt.Answered() {
		return []config.Finding{transport.Diagnose(s.describe(cmp.Or(err, context.DeadlineExceeded)))}
	}
	finding := config.Finding{Check: "bucket", OK: true, Detail: "these keys may upload to it; a trial was not stored"}
	switch {
	case err == nil:
		finding.Detail, finding.Remedy = "the store does not check Content-MD5, and kept a trial upload", "delete "+s.objectKey(trial)
	case code != badDigest:
		finding = config.Finding{Check: "bucket", Detail: s.describe(err).Error(), Remedy: cmp.Or(
			remedyFor(status, code), "see the store's own log; entries wait in the spool meanwhile")}
	}
	return append(s.network.Reached(s.endpoint.Host, attempt), finding)
}
