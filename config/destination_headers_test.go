package config

import (
	"strings"
	"testing"
)

func TestBadHeadersAndCredentialsAreRefusedWithoutTheirValues(t *testing.T) {
	const controlPlane = "[control_plane]\nurl = 'https://cp.example.com'\nidentity_dir = 'd'\n"
	for text, want := range map[string]string{
		anHTTP + `headers.X-Key = "hunter2\r\nX-Admin: yes"`:                 ":5: destination[0].headers.X-Key: has a line break",
		anHTTP + `headers.X-Key = "hunter2\u0000"`:                           "has a line break or another control character",
		anHTTP + `headers = { "X-Key: hunter2" = "a" }`:                      ".headers: has a name that no header can have",
		anHTTP + `header_files = { "a\r\nb" = "f" }`:                         ".header_files: has a name that no header can have",
		anHTTP + `headers = { X-Key = hunter2 }`:                             "not valid TOML",
		anHTTP + `headers = ["X-Key: hunter2"]`:                              ".headers: must be one section",
		anHTTP + `headers.X-Key = ""`:                                        "is empty",
		anHTTP + `headers.content-length = "0"`:                              "only the forwarder may set",
		anHTTP + `header_files.Idempotency-Key = "f"`:                        "only the forwarder may set",
		anHTTP + "headers.X-Key = 'hunter2'\nheader_files.x-key = 'f'":       ".header_files.x-key: is set twice",
		anHTTP + "token_file = 't'\nheaders.authorization = 'hunter2'":       "is already made from",
		controlPlane + "headers.Authorization = 'hunter2'":                   "is already made from",
		anHTTP + "username = 'u'":                                            ".username: needs password_file",
		anHTTP + "password_file = 'p'":                                       ".password_file: needs username",
		anHTTP + "username = 'u:hunter2'\npassword_file = 'p'":               `cannot have a ":"`,
		anHTTP + "username = 'u'\npassword_file = 'p'\ntoken_file = 't'":     "would both be the Authorization header",
		anHTTP + "url_file = 'f'":                                            ".url_file: takes the place of url",
		strings.Replace(anHTTP, "url =", "proxy = 'ftp://p'\nurl_file =", 1): ".proxy: ",
		strings.Replace(anHTTP, "url =", "cert_file = 'c'\nurl_file =", 1):   "needs key_file too",
		aKafka + "headers.X-Key = 'hunter2'":                                 `type "kafka" does not take this key`,
	} {
		if _, err := parse("a.toml", []byte(text)); err == nil || !strings.Contains(err.Error(), want) || strings.Contains(err.Error(), "hunter") {
			t.Errorf("%s\n got: %v\nwant: %s", text, err, want)
		}
	}
}
