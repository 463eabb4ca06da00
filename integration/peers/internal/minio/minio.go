// Package minio runs the real MinIO server for a test: on loopback, with TLS and static keys.
package minio

import (
	"errors"
	"fmt"
	"io"
	"net"
	"net/http"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	s3 "github.com/minio/minio-go/v7"
	"github.com/minio/minio-go/v7/pkg/credentials"

	"github.com/auditfwd/auditfwd/integration/internal/harness"
	"github.com/auditfwd/auditfwd/integration/internal/oracle"
	"github.com/auditfwd/auditfwd/integration/peers/internal/programs"
)

const (
	// Key is both the id and the secret of the server's root account.
	Key = "the-right-secret"
	// Credentials is a credentials_file with that account.
	Credentials = "[default]\naws_access_key_id = " + Key + "\naws_secret_access_key = " + Key + "\n"

	region = "us-east-1"
)

// Server is one MinIO. Its address and its objects outlast a restart.
type Server struct {
	URL string
	// CAFile and CredentialsFile are the paths of what a destination needs to reach it.
	CAFile, CredentialsFile string
	// Transport trusts the server, and Client is its root account.
	Transport *http.Transport
	Client    *s3.Client

	t            testing.TB
	dir, address string
	process      *programs.Server
}

// Start returns a running server with no bucket. It ends with the test.
func Start(t testing.TB) *Server {
	t.Helper()
	s := &Server{t: t, dir: t.TempDir(), address: harness.FreeAddress(t)}
	host, _, _ := net.SplitHostPort(s.address)
	ca := harness.NewAuthority(t)
	certificate := ca.Issue(host, 30*24*time.Hour)
	s.put("certs/public.crt", []byte(certificate.PEM))
	s.put("certs/private.key", []byte(certificate.KeyPEM))
	s.URL, s.CAFile, s.CredentialsFile = "https://"+s.address, s.put("ca.pem", []byte(ca.PEM)), s.put("keys", []byte(Credentials))
	s.Transport = &http.Transport{TLSClientConfig: ca.Client(), DisableKeepAlives: true}
	var err error
	s.Client, err = s3.New(s.address, &s3.Options{
		Creds: credentials.NewStaticV4(Key, Key, ""), Secure: true, Transport: s.Transport, Region: region, MaxRetries: 1,
	})
	harness.Must(t, err)
	s.Restart()
	return s
}

func (s *Server) put(name string, data []byte) string {
	return writeFile(s.t, filepath.Join(s.dir, name), data)
}

func writeFile(t testing.TB, path string, data []byte) string {
	harness.Must(t, os.MkdirAll(filepath.Dir(path), 0o700))
	harness.Must(t, os.WriteFile(path, data, 0o600))
	return path
}

// Restart kills the server if it runs, starts it, and waits until it serves.
func (s *Server) Restart() {
	s.t.Helper()
	s.Kill()
	// Nothing is inherited, and all that would reach beyond loopback is off.
	s.process = programs.Start(s.t, "env", "-i", "HOME="+s.dir, "MINIO_ROOT_USER="+Key, "MINIO_ROOT_PASSWORD="+Key,
		"MINIO_UPDATE=off", "MINIO_BROWSER=off", "MINIO_CALLHOME_ENABLE=off", "MINIO_CI_CD=on",
		programs.Find(s.t, "minio"), "server", "--quiet", "--address", s.address,
		"--certs-dir", filepath.Join(s.dir, "certs"), filepath.Join(s.dir, "data"))
	s.process.Await(s.ready)
}

// ready asks the cluster's health, since MinIO answers other requests before it can store objects.
func (s *Server) ready() bool {
	answer, err := (&http.Client{Transport: s.Transport, Timeout: 10 * time.Second}).Get(s.URL + "/minio/health/cluster")
	return err == nil && answer.Body.Close() == nil && answer.StatusCode == http.StatusOK
}

// Kill ends the server with SIGKILL, if it runs.
func (s *Server) Kill() {
	if s.process != nil {
		s.process.Kill()
	}
}

// MakeBucket makes a plain bucket, in which an upload replaces the object of its key.
func (s *Server) MakeBucket(bucket string) {
	s.t.Helper()
	harness.Must(s.t, s.Client.MakeBucket(s.t.Context(), bucket, s3.MakeBucketOptions{}))
}

// MakeLockedBucket makes a bucket whose Object Lock keeps each version for a day, in compliance mode.
func (s *Server) MakeLockedBucket(bucket string) {
	s.t.Helper()
	harness.Must(s.t, s.Client.MakeBucket(s.t.Context(), bucket, s3.MakeBucketOptions{ObjectLocking: true}))
	harness.Must(s.t, s.Client.SetObjectLockConfig(s.t.Context(), bucket, new(s3.Compliance), new(uint(1)), new(s3.Days)))
}

// Destination is a bucket as a [[destination]]. Further keys may follow.
func (s *Server) Destination(name, bucket string) string {
	return fmt.Sprintf("[[destination]]\nname = %q\ntype = 's3'\nendpoint = %q\nbucket = %q\nregion = %q\nca_file = %q\ncredentials_file = %q\n",
		name, s.URL, bucket, region, s.CAFile, s.CredentialsFile)
}

// Keys lists a bucket, in order.
func (s *Server) Keys(bucket string) (keys []string) {
	s.t.Helper()
	for object := range s.Client.ListObjectsIter(s.t.Context(), bucket, s3.ListObjectsOptions{Recursive: true}) {
		harness.Must(s.t, object.Err)
		keys = append(keys, object.Key)
	}
	return keys
}

// Get returns an object as it is stored.
func (s *Server) Get(bucket, key string) []byte {
	s.t.Helper()
	object, err := s.Client.GetObject(s.t.Context(), bucket, key, s3.GetObjectOptions{})
	harness.Must(s.t, err)
	data, err := io.ReadAll(object)
	harness.Must(s.t, errors.Join(err, object.Close()))
	return data
}

// Entries returns what a bucket's objects hold, in the order of their keys.
func (s *Server) Entries(bucket string) (entries []oracle.Entry) {
	s.t.Helper()
	for _, key := range s.Keys(bucket) {
		data := s.Get(bucket, key)
		if filepath.Ext(key) == ".gz" {
			data = harness.Gunzip(s.t, data)
		}
		entries = append(entries, harness.Parse(s.t, string(data))...)
	}
	return entries
}

// Download copies a bucket's objects to files below dir.
func (s *Server) Download(bucket, dir string) {
	s.t.Helper()
	for _, key := range s.Keys(bucket) {
		writeFile(s.t, filepath.Join(dir, key), s.Get(bucket, key))
	}
}

// Session returns the text of a credentials_file with temporary keys, which may take only the
// given actions, such as "s3:PutObject".
func (s *Server) Session(actions ...string) string {
	s.t.Helper()
	role := credentials.STSAssumeRole{Client: &http.Client{Transport: s.Transport}, STSEndpoint: s.URL, Options: credentials.STSAssumeRoleOptions{
		AccessKey: Key, SecretKey: Key, Location: region,
		Policy: `{"Version":"2012-10-17","Statement":[{"Effect":"Allow","Resource":["arn:aws:s3:::*"],"Action":["` + strings.Join(actions, `","`) + `"]}]}`,
	}}
	keys, err := role.RetrieveWithCredContext(&credentials.CredContext{Context: s.t.Context()})
	harness.Must(s.t, err)
	return fmt.Sprintf("[default]\naws_access_key_id = %s\naws_secret_access_key = %s\naws_session_token = %s\n",
		keys.AccessKeyID, keys.SecretAccessKey, keys.SessionToken)
}
