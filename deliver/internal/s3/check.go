package s3

import (
	"cmp"
	"context"

	"github.com/minio/minio-go/v7"

	"github.com/auditfwd/auditfwd/config"
	"github.com/auditfwd/auditfwd/deliver/internal/transport"
)

func (s *sender) Check(ctx context.Context) []config.Finding {
	return append(s.checkBucket(ctx), s.sealer.Check()...)
}

// checkBucket lists one object, which stores nothing and works only if the bucket and the keys are real.
func (s *sender) checkBucket(ctx context.Context) []config.Finding {
	if err := s.connect(ctx); err != nil {
		return transport.NoCredentials(err, keysRemedy)
	}
	ctx, attempt := transport.Track(ctx)
	err := s.listOne(ctx)
	status, code := answerOf(err)
	if err != nil && code == "" {
		if finding, wrong := s.network.WrongScheme(ctx, s.endpoint); wrong {
			return []config.Finding{finding}
		}
	}
	if err != nil && status == 0 || !attempt.Answered() {
		return []config.Finding{transport.Diagnose(s.describe(cmp.Or(err, context.DeadlineExceeded)))}
	}
	finding := config.Finding{Check: "bucket", OK: true, Detail: "it exists and the keys are valid; only an upload shows that they may write"}
	switch {
	case code == minio.AccessDenied:
		// Keys that may only write are right, but a store may say the same of any other fault.
		finding.Detail = "could not tell whether it exists or the keys may write, since they may not list it: " + s.describe(err).Error()
		finding.Remedy = `see with "auditfwd spool inspect" that uploads succeed, or allow s3:ListBucket`
	case err != nil:
		finding = config.Finding{Check: "bucket", Detail: s.describe(err).Error(), Remedy: cmp.Or(
			remedyFor(status, code), "see the store's own log; entries wait in the spool meanwhile")}
	}
	return append(s.network.Reached(s.endpoint.Host, attempt), finding)
}

func (s *sender) listOne(ctx context.Context) error {
	options := minio.ListObjectsOptions{MaxKeys: 1, Recursive: true, UseV1: true, Prefix: s.prefix()}
	for object := range s.client.ListObjectsIter(ctx, s.cfg.Bucket, options) {
		return object.Err
	}
	return ctx.Err()
}
