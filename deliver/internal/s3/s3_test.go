package s3

import (
	"fmt"
	"io"
	"net/http"
	"net/http/httptest"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/auditfwd/auditfwd/config"
	"github.com/auditfwd/auditfwd/deliver/internal/sendertest"
	"github.com/auditfwd/auditfwd/deliver/internal/wire"
)

const keysFile = "[default]\naws_access_key_id = FILE\naws_secret_access_key = s3cr3t\n[other]\naws_access_key_id=OTHER\naws_secret_access_key=x\n"

func start(t *testing.T, d config.Destination, handler http.HandlerFunc) wire.Sender {
	server := httptest.NewServer(handler)
	t.Cleanup(server.Close)
	d.Type, d.Endpoint, d.Bucket, d.Region = config.S3, server.URL, "audit", "us-east-1"
	if d.Credentials == "" && d.CredentialsFile == "" {
		d.CredentialsFile = sendertest.WriteFile(t, t.TempDir(), "keys", keysFile)
	}
	return sendertest.New(t, New, d, sendertest.Env(t))
}

// signedBy delivers a batch, and returns the key id that signed it or else the error's text.
func signedBy(t *testing.T, d config.Destination) func() string {
	ids := make(chan string, 1)
	sender := start(t, d, func(w http.ResponseWriter, r *http.Request) {
		w.Header().Set("ETag", `"1"`)
		id, _, _ := strings.Cut(strings.TrimPrefix(r.Header.Get("Authorization"), "AWS4-HMAC-SHA256 Credential="), "/")
		ids <- id
	})
	return func() string {
		if err := sendertest.Deliver(t, sender, sendertest.Batch(1, 1)); err != nil {
			return err.Error()
		}
		return <-ids
	}
}

func TestANodesNameStaysOnePartOfTheKey(t *testing.T) {
	s := &sender{bucket: &bucket{cfg: config.Destination{Prefix: "/logs/audit/", Compression: config.CompressionGzip}}}
	for node, want := range map[string]string{"edge-01.example": "edge-01.example", "../x y": "..%2Fx+y", "..": "_..", "": "_"} {
		b := sendertest.Batch(7, 12)
		b.NodeID, b.Tag = node, "replay-1"
		if got := s.objectKey(b); got != "logs/audit/2026/03/01/"+want+"/sp00l/00000000000000000007-00000000000000000012-replay-1.jsonl.gz" {
			t.Errorf("%q: %s", node, got)
		}
	}
}

func TestMeaningOfEachError(t *testing.T) {
	for _, c := range []struct {
		status        int
		code, meaning string
	}{
		{400, "EntityTooLarge", "too large"},
		{400, "InvalidToken", "unavailable"},
		{409, "ConditionalRequestConflict", "unavailable"},
		{301, "PermanentRedirect", "unavailable"},
		{403, "AccessDenied", "unavailable"},
		{403, "SignatureDoesNotMatch", "unavailable"},
		{404, "NoSuchBucket", "unavailable"},
		{500, "InternalError", "unknown"},
		{503, "SlowDown", "unavailable"},
	} {
		var requests atomic.Int32
		sender := start(t, config.Destination{}, func(w http.ResponseWriter, _ *http.Request) {
			requests.Add(1)
			w.WriteHeader(c.status)
			fmt.Fprintf(w, "<Error><Code>%s</Code><Message>about s3cr3t</Message></Error>", c.code)
		})
		err := sendertest.Deliver(t, sender, sendertest.Batch(1, 1))
		if sendertest.Meaning(err) != c.meaning || !strings.Contains(err.Error(), c.code) || strings.Contains(err.Error(), "s3cr3t") || requests.Load() != 1 {
			t.Errorf("%v: %s after %d requests: %v", c, sendertest.Meaning(err), requests.Load(), err)
		}
		if failed := sendertest.Failed(sender.Check(t.Context())); failed.Remedy == "" {
			t.Errorf("%v: check: %+v", c, failed)
		}
	}
}

func TestKeysComeFromTheConfiguredSourceAlone(t *testing.T) {
	t.Setenv("AWS_ACCESS_KEY_ID", "ENVIRONMENT")
	t.Setenv("AWS_SECRET_ACCESS_KEY", "x")
	t.Setenv("AWS_SESSION_TOKEN", "")
	t.Setenv("AWS_PROFILE", "other")
	dir := t.TempDir()
	path := sendertest.WriteFile(t, dir, "keys", keysFile)
	for want, d := range map[string]config.Destination{
		"FILE":                  {CredentialsFile: path},
		"OTHER":                 {CredentialsFile: path, Profile: "other"},
		"ENVIRONMENT":           {Credentials: config.CredentialsEnvironment},
		"under [absent]":        {CredentialsFile: path, Profile: "absent"},
		"no such file":          {CredentialsFile: path + ".gone"},
		"is not in the format ": {CredentialsFile: sendertest.WriteFile(t, dir, "bare", "s3cr3t\n")},
	} {
		if got := signedBy(t, d)(); !strings.Contains(got, want) || strings.Contains(got, "s3cr3t") {
			t.Errorf("got %q, want %q", got, want)
		}
	}
	rotating := signedBy(t, config.Destination{CredentialsFile: path})
	before := rotating()
	sendertest.WriteFile(t, dir, "keys", strings.Replace(keysFile, "FILE", "ROTATED", 1))
	if after := rotating(); before != "FILE" || after != "ROTATED" {
		t.Errorf("signed by %s, then %s", before, after)
	}
}

func TestInstanceRoleKeysAreKeptUntilTheyExpire(t *testing.T) {
	for _, name := range []string{
		"AWS_WEB_IDENTITY_TOKEN_FILE", "AWS_CONTAINER_CREDENTIALS_RELATIVE_URI", "AWS_CONTAINER_CREDENTIALS_FULL_URI",
		"AWS_CONTAINER_AUTHORIZATION_TOKEN", "AWS_CONTAINER_AUTHORIZATION_TOKEN_FILE",
	} {
		t.Setenv(name, "")
	}
	var issued atomic.Int32
	metadata := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		switch {
		case r.URL.Path == "/latest/api/token":
			_, _ = io.WriteString(w, "session")
		case r.Header.Get("X-aws-ec2-metadata-token") != "session":
			w.WriteHeader(http.StatusUnauthorized)
		case strings.HasSuffix(r.URL.Path, "/"):
			_, _ = io.WriteString(w, "role")
		default:
			n := issued.Add(1) // the first keys have expired already
			fmt.Fprintf(w, `{"Code":"Success","AccessKeyId":"ROLE%d","SecretAccessKey":"x","Token":"y","Expiration":%q}`,
				n, time.Now().Add(time.Duration(2*n-3)*time.Hour).Format(time.RFC3339))
		}
	}))
	defer metadata.Close()
	d := config.Destination{Credentials: config.CredentialsInstanceRole, MetadataEndpoint: metadata.URL}
	next := signedBy(t, d)
	if got := fmt.Sprint(next(), ",", next(), ",", next()); got != "ROLE1,ROLE2,ROLE2" {
		t.Errorf("signed by %s", got)
	}

	other := httptest.NewServer(http.HandlerFunc(func(http.ResponseWriter, *http.Request) { t.Error("the environment overruled metadata_endpoint") }))
	defer other.Close()
	t.Setenv("AWS_CONTAINER_CREDENTIALS_FULL_URI", other.URL)
	t.Setenv("AWS_CONTAINER_AUTHORIZATION_TOKEN_FILE", sendertest.WriteFile(t, t.TempDir(), "token", "t"))
	if got := signedBy(t, d)(); !strings.Contains(got, "is not the metadata_endpoint") {
		t.Errorf("got %s", got)
	}
}
