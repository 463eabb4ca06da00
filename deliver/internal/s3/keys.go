package s3

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"net/http"
	"net/url"
	"os"
	"strings"

	"github.com/minio/minio-go/v7/pkg/credentials"
	"gopkg.in/ini.v1"

	"github.com/auditfwd/auditfwd/config"
	"github.com/auditfwd/auditfwd/deliver/internal/transport"
)

type keys struct{ id, secret, session string }

// complete matters because the library would send a request with half a pair unsigned.
func (k keys) complete() bool { return k.id != "" && k.secret != "" }

// keySource gives the keys as they are now. No source falls back on another.
type keySource func(context.Context) (keys, error)

func newKeySource(cfg config.Destination) keySource {
	switch cfg.Credentials {
	case config.CredentialsEnvironment:
		return environmentKeys
	case config.CredentialsInstanceRole:
		return roleKeys(cfg)
	default:
		return func(context.Context) (keys, error) {
			return fileKeys(cfg.CredentialsFile, cmp.Or(cfg.Profile, "default"))
		}
	}
}

func environmentKeys(context.Context) (keys, error) {
	k := keys{os.Getenv("AWS_ACCESS_KEY_ID"), os.Getenv("AWS_SECRET_ACCESS_KEY"), os.Getenv("AWS_SESSION_TOKEN")}
	if !k.complete() {
		return keys{}, errors.New("set AWS_ACCESS_KEY_ID and AWS_SECRET_ACCESS_KEY in the forwarder's environment")
	}
	return k, nil
}

// fileKeys reads static keys only. The library's own reader would also run a credential_process,
// and quotes a line that it cannot parse.
func fileKeys(path, profile string) (keys, error) {
	data, err := os.ReadFile(path)
	if err != nil {
		return keys{}, fmt.Errorf("credentials_file: %w", err)
	}
	file, err := ini.LoadSources(ini.LoadOptions{SpaceBeforeInlineComment: true}, data)
	if err != nil {
		return keys{}, fmt.Errorf("credentials_file: %s is not in the format of ~/.aws/credentials", path)
	}
	value := func(name string) string { return file.Section(profile).Key(name).Value() }
	k := keys{value("aws_access_key_id"), value("aws_secret_access_key"), value("aws_session_token")}
	if !k.complete() {
		return keys{}, fmt.Errorf("credentials_file: %s needs aws_access_key_id and aws_secret_access_key under [%s]", path, profile)
	}
	return k, nil
}

// roleKeys gets the keys of the role that the platform gave this machine, task or pod, and again
// before they expire.
func roleKeys(cfg config.Destination) keySource {
	role := credentials.New(&credentials.IAM{Endpoint: strings.TrimRight(cfg.MetadataEndpoint, "/"), Region: cfg.Region})
	route := &roleRoute{
		direct:  transport.New(config.Connection{AllowPlaintext: true}, false, nil),
		proxied: transport.New(config.Connection{Proxy: cfg.Proxy}, false, nil),
	}
	if u, err := url.Parse(cfg.MetadataEndpoint); err == nil {
		route.onlyHost = u.Host
	}
	client := &http.Client{Transport: route, CheckRedirect: func(*http.Request, []*http.Request) error { return http.ErrUseLastResponse }}
	return func(ctx context.Context) (keys, error) {
		value, err := role.GetWithContext(&credentials.CredContext{Client: client, Context: ctx})
		k := keys{value.AccessKeyID, value.SecretAccessKey, value.SessionToken}
		if err == nil && !k.complete() {
			role.Expire()
			err = errors.New("the response has no keys")
		}
		if err != nil {
			return keys{}, fmt.Errorf("instance role: %w", transport.CleanError(err))
		}
		return k, nil
	}
}

// roleRoute keeps the metadata service, which is plain HTTP on the local link, away from any proxy.
type roleRoute struct {
	direct, proxied *transport.Client
	// onlyHost, if set, overrules the environment variables that would send the library elsewhere.
	onlyHost string
}

func (r *roleRoute) RoundTrip(req *http.Request) (*http.Response, error) {
	if r.onlyHost != "" && req.URL.Host != r.onlyHost {
		return nil, fmt.Errorf("the environment names %s, which is not the metadata_endpoint", req.URL.Host)
	}
	req = req.Clone(req.Context())
	req.Close = true // the next request is hours away
	if req.URL.Scheme == "https" {
		return r.proxied.RoundTrip(req)
	}
	return r.direct.RoundTrip(req)
}
