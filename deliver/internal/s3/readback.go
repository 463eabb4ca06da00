package s3

import (
	"bytes"
	"context"
	"encoding/xml"
	"errors"
	"fmt"
	"io"
	"net/http"
	"regexp"
	"strings"
	"sync"
	"time"

	"github.com/minio/minio-go/v7"

	"github.com/auditfwd/auditfwd/config"
	"github.com/auditfwd/auditfwd/deliver/internal/transport"
	"github.com/auditfwd/auditfwd/deliver/internal/wire"
)

const (
	// A store fails a request now and then, and a read makes one for each object.
	readAttempts = 4
	// Up to groupObjects are fetched together until they have groupBytes, since most are small and the store may be far.
	groupObjects, groupBytes = 8, 32 << 20
	maxObject                = 1 << 30
)

// layout matches what objectKey puts after the prefix. The objects of a destination whose prefix
// lies below this one's do not match, and must not fill this one's gaps.
var layout = regexp.MustCompile(`^\d{4}/\d\d/\d\d/[^/]+/[^/]+/[^/]+\.jsonl(\.gz|\.zst)?$`)

// ReadBack is the wire.ReadBack of a bucket. Each part is an object.
func ReadBack(ctx context.Context, cfg config.Destination, take wire.Take, warn func(string)) error {
	b, err := newBucket(cfg, nil)
	if err != nil {
		return err
	}
	defer b.Close()
	b.attempts, b.strict = readAttempts, readingTransport{b.network, cfg.Timeout}
	var (
		group      []minio.ObjectInfo
		size       int64
		others     int
		firstOther string
	)
	err = b.list(ctx, func(object minio.ObjectInfo) error {
		if strings.HasSuffix(object.Key, "/") && object.Size == 0 {
			return nil // a folder, as consoles make them
		}
		if !layout.MatchString(strings.TrimPrefix(object.Key, b.prefix())) {
			if others++; others == 1 {
				firstOther = transport.Clean(object.Key)
			}
			return nil
		}
		if group, size = append(group, object), size+object.Size; len(group) < groupObjects && size < groupBytes {
			return nil
		}
		full := group
		group, size = nil, 0
		return b.fetch(ctx, full, take)
	})
	if err != nil {
		return err
	}
	if others > 0 {
		warn(fmt.Sprintf("objects that are not named as this destination's were not read: %d, such as %s", others, firstOther))
	}
	return b.fetch(ctx, group, take)
}

// list visits each object below the prefix.
func (b *bucket) list(ctx context.Context, visit func(minio.ObjectInfo) error) error {
	options := minio.ListObjectsOptions{Prefix: b.prefix(), Recursive: true, MaxKeys: 1000, FetchOwner: new(false)}
	for renewed := true; renewed; {
		if err := b.renew(ctx); err != nil {
			return err
		}
		renewed = false
		client := b.client
		for object := range client.ListObjectsIter(ctx, b.cfg.Bucket, options) {
			if object.Err != nil {
				return b.failedRead("list the objects", object.Err)
			}
			if err := visit(object); err != nil {
				return err
			}
			// A long read outlasts a role's keys, so the listing goes on with the new ones.
			if renewed = b.client != client; renewed {
				options.StartAfter = object.Key
				break
			}
		}
	}
	return ctx.Err() // the library ends a cancelled listing as if it were whole
}

func (b *bucket) renew(ctx context.Context) error {
	ctx, cancel := context.WithTimeout(ctx, b.cfg.Timeout)
	defer cancel()
	return b.connect(ctx)
}

// fetch gets the objects at once, and hands them over in order.
func (b *bucket) fetch(ctx context.Context, objects []minio.ObjectInfo, take wire.Take) error {
	if err := b.renew(ctx); err != nil {
		return err
	}
	bodies, errs := make([][]byte, len(objects)), make([]error, len(objects))
	var gets sync.WaitGroup
	for i := range objects {
		gets.Go(func() { bodies[i], errs[i] = b.get(ctx, &objects[i]) })
	}
	gets.Wait()
	for i := range objects {
		name := transport.Clean(objects[i].Key)
		if errs[i] != nil {
			return b.failedRead("get "+name, errs[i])
		}
		if err := take(name, bodies[i]); err != nil {
			return err
		}
	}
	return nil
}

func (b *bucket) get(ctx context.Context, object *minio.ObjectInfo) ([]byte, error) {
	if object.Size > maxObject {
		return nil, fmt.Errorf("it is larger than %s; download the objects, and reconcile the files", config.Size(maxObject))
	}
	stream, _, _, err := b.client.GetObject(ctx, b.cfg.Bucket, object.Key, minio.GetObjectOptions{})
	if err != nil {
		return nil, err
	}
	defer stream.Close()
	body, err := io.ReadAll(stream)
	if err == nil && int64(len(body)) != object.Size {
		err = fmt.Errorf("%d bytes arrived, but the listing says %d", len(body), object.Size)
	}
	return body, err
}

var readRemedies = map[string]string{
	minio.AccessDenied:   "use keys that are allowed s3:ListBucket and s3:GetObject",
	minio.NoSuchKey:      "it was deleted during the read; try again",
	"InvalidObjectState": "restore it from its archive storage class",
}

func (b *bucket) failedRead(what string, err error) error {
	status, code := answerOf(err)
	remedy, known := readRemedies[code]
	if !known {
		remedy = remedyFor(status, code)
	}
	if err = fmt.Errorf("%s: %w", what, b.describe(err)); remedy != "" {
		return fmt.Errorf("%w (%s)", err, remedy)
	}
	return err
}

// readingTransport is strictTransport for listings and objects. It reads each answer to its end
// within the timeout, so that the library also retries one that breaks off.
type readingTransport struct {
	http.RoundTripper
	timeout time.Duration
}

func (t readingTransport) RoundTrip(req *http.Request) (*http.Response, error) {
	ctx, cancel := context.WithTimeout(req.Context(), t.timeout)
	defer cancel()
	req = req.Clone(ctx)
	req.Header.Set("Accept-Encoding", "identity")
	resp, err := t.RoundTripper.RoundTrip(req)
	if err != nil {
		return nil, err
	}
	body, err := io.ReadAll(io.LimitReader(resp.Body, maxObject))
	if err := errors.Join(err, resp.Body.Close()); err != nil {
		return nil, err
	}
	var recognised bool
	switch query := req.URL.Query(); {
	case resp.StatusCode != http.StatusOK || query.Has("location"):
		recognised = isFromStore(req, resp, bytes.TrimSpace(body))
	case query.Has("list-type"):
		recognised = isPageOfListing(body, query.Get("continuation-token"))
	default:
		recognised = resp.Header.Get("ETag") != ""
	}
	if !recognised {
		return nil, &foreignAnswer{resp.StatusCode, body}
	}
	resp.Body = io.NopCloser(bytes.NewReader(body))
	return resp, nil
}

// isPageOfListing requires a page to say that it is the last, or how to get one other than itself.
func isPageOfListing(body []byte, token string) bool {
	var page struct {
		XMLName               xml.Name `xml:"ListBucketResult"`
		IsTruncated           *bool
		NextContinuationToken string
	}
	if xml.Unmarshal(body, &page) != nil || page.IsTruncated == nil {
		return false
	}
	return !*page.IsTruncated || page.NextContinuationToken != "" && page.NextContinuationToken != token
}
