package s3

import (
	"context"
	"crypto/md5"
	"crypto/sha256"
	"encoding/base64"
	"encoding/hex"
	"errors"
	"net/http"
	"slices"

	"github.com/minio/minio-go/v7"

	"github.com/auditfwd/auditfwd/deliver/internal/naming"
	"github.com/auditfwd/auditfwd/deliver/internal/transport"
	"github.com/auditfwd/auditfwd/deliver/internal/wire"
)

// digestField is the metadata that tells an object's bytes, which an encrypted one's ETag does not.
const digestField = "Auditfwd-Sha256"

// badDigest is the code for a body that does not match its Content-MD5.
const badDigest = "BadDigest"

// object is a body with its checksums.
type object struct {
	body   []byte
	md5    [md5.Size]byte
	sha256 naming.Digest
}

func (o *object) etag() string { return hex.EncodeToString(o.md5[:]) }

// upload stores b without replacing other bytes. The node knows which names it has used, unless it
// was rolled back to a snapshot, so the store is asked to refuse a name that is taken as well.
func (s *sender) upload(ctx context.Context, b *wire.Batch, checksum [md5.Size]byte) error {
	o := object{body: b.Body, md5: checksum, sha256: sha256.Sum256(b.Body)}
	key := s.objectKey(b)
	byContent, renamed := naming.ByContent(b, o.sha256)
	if !renamed || s.unconditional {
		return s.put(ctx, key, &o, false)
	}
	err := s.put(ctx, key, &o, true)
	if taken, ok := errors.AsType[takenError](err); ok {
		if taken.etag == o.etag() || s.holds(ctx, key, &o) {
			return nil
		}
		return s.put(ctx, s.objectKey(byContent), &o, false)
	}
	if mayRefuseCondition(answerOf(err)) {
		if err = s.put(ctx, key, &o, false); err == nil {
			s.unconditional = true
			s.logger.Info("the store refuses If-None-Match, so uploads are sent without it; turn on versioning to protect objects from being overwritten")
		}
	}
	return err
}

// mayRefuseCondition reports whether an answer can mean that the store does not know If-None-Match.
// Stores differ in how they say so, so this is every refusal of a request that has no other meaning.
func mayRefuseCondition(status int, code string) bool {
	return status == http.StatusNotImplemented || status == http.StatusBadRequest && code != "" && remedies[code] == "" &&
		!slices.Contains([]string{minio.EntityTooLarge, "RequestTimeout", "IncompleteBody", badDigest}, code)
}

func (s *sender) put(ctx context.Context, key string, o *object, onlyIfAbsent bool) error {
	// Object Lock needs Content-MD5. The body is signed whole, since not every store takes chunks.
	digest := hex.EncodeToString(o.sha256[:])
	options := minio.PutObjectOptions{
		ContentType: formats[s.cfg.Compression].contentType, DisableContentSha256: true,
		UserMetadata: map[string]string{digestField: digest},
	}
	if onlyIfAbsent {
		options.SetMatchETagExcept("*")
	}
	loan := transport.Lend(o.body)
	defer loan.End()
	_, err := s.client.PutObject(ctx, s.cfg.Bucket, key, loan, int64(len(o.body)), base64.StdEncoding.EncodeToString(o.md5[:]), digest, options)
	return err
}

// holds reports whether the store shows that the object at key is o.
func (s *sender) holds(ctx context.Context, key string, o *object) bool {
	info, err := s.client.StatObject(ctx, s.cfg.Bucket, key, minio.StatObjectOptions{})
	return err == nil && (info.ETag == o.etag() || info.UserMetadata[digestField] == hex.EncodeToString(o.sha256[:]))
}
