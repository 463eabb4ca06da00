package config

import (
	"cmp"
	"net/url"
	"regexp"
	"slices"
	"strings"
	"time"
)

// S3 is the type that writes objects to a bucket.
const S3 DestinationType = "s3"

// CredentialSource is where an S3 destination finds its keys. No other place is tried.
type CredentialSource string

// The values of credentials.
const (
	CredentialsFile         CredentialSource = "file"
	CredentialsEnvironment  CredentialSource = "environment"
	CredentialsInstanceRole CredentialSource = "instance_role"
)

// Addressing is where an S3 request names its bucket.
type Addressing string

// The values of addressing. Unset, the endpoint decides.
const (
	AddressingPath    Addressing = "path"
	AddressingVirtual Addressing = "virtual"
)

// Object stores charge by the request, so objects are few and large.
const (
	s3BatchSize           = 50_000
	s3MaxBatchBytes  Size = 16 << 20
	s3ReportInterval      = time.Minute
)

var s3Kind = destinationKind{
	name: S3,
	keys: slices.Concat(tlsKeys, []string{
		"proxy", "seal", "endpoint", "bucket", "prefix", "region", "addressing", "credentials", "credentials_file", "profile", "metadata_endpoint",
	}),
	compressions: []Compression{CompressionGzip, CompressionNone, CompressionZstd},
	defaults:     (*Destination).applyS3Defaults,
	validate:     (*Destination).validateS3,
}

var bucketName = regexp.MustCompile(`^[A-Za-z0-9][A-Za-z0-9._-]+[A-Za-z0-9]$`)

func (d *Destination) applyS3Defaults(c *Config) {
	if d.CredentialsFile != "" {
		setDefault(&d.Credentials, CredentialsFile)
	}
	setDefault(&d.BatchSize, max(s3BatchSize, c.BatchSize))
	setDefault(&d.ReportInterval, max(s3ReportInterval, c.ReportInterval))
	setDefault(&d.MaxBatchBytes, s3MaxBatchBytes)
	setDefault(&d.Timeout, slowTimeout)
}

func (d *Destination) validateS3(key string) error {
	if err := cmp.Or(
		d.validateHTTP(key, "endpoint", d.Endpoint),
		required(key+".bucket", d.Bucket, "an existing bucket"),
		validateChoice(key+".addressing", d.Addressing, AddressingPath, AddressingVirtual),
		validateChoice(key+".credentials", d.Credentials, CredentialsFile, CredentialsEnvironment, CredentialsInstanceRole),
	); err != nil {
		return err
	}
	endpoint, _ := url.Parse(d.Endpoint)
	switch {
	case strings.Trim(endpoint.Path, "/") != "" || endpoint.RawQuery != "" || endpoint.User != nil:
		return keyErrorf(key+".endpoint", "must be a scheme and a host only; bucket, prefix and credentials have keys of their own")
	case !bucketName.MatchString(d.Bucket) || len(d.Bucket) > 63:
		return keyErrorf(key+".bucket", `%q is not a bucket's name: 3 to 63 letters, digits, "." and "-"`, d.Bucket)
	case len(d.Prefix) > 512 || slices.ContainsFunc(strings.Split(d.Prefix, "/"), func(part string) bool { return part == "." || part == ".." }):
		return keyErrorf(key+".prefix", `must have at most 512 bytes, and no "." or ".." between slashes`)
	case d.Credentials == "":
		return keyErrorf(key+".credentials", "is required, since auditfwd does not search for AWS keys; use %q, %q, or set credentials_file",
			CredentialsEnvironment, CredentialsInstanceRole)
	case d.Credentials == CredentialsFile && d.CredentialsFile == "":
		return required(key+".credentials_file", "", "a file in the format of ~/.aws/credentials")
	case d.Credentials != CredentialsFile && (d.CredentialsFile != "" || d.Profile != ""):
		return keyErrorf(key+".credentials", "is %q, which reads no credentials_file or profile; remove one or the other", d.Credentials)
	case d.MetadataEndpoint == "":
		return nil
	case d.Credentials != CredentialsInstanceRole:
		return keyErrorf(key+".metadata_endpoint", "is only for credentials = %q", CredentialsInstanceRole)
	}
	_, err := parseURL(key+".metadata_endpoint", d.MetadataEndpoint, "http", "https")
	return err
}
