// Package opensearch runs the real OpenSearch server for a test: one node on loopback, with no
// security plugin. It is slow to start, so subtests share one.
package opensearch

import (
	"encoding/json"
	"fmt"
	"io"
	"net"
	"net/http"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/auditfwd/auditfwd/integration/internal/harness"
	"github.com/auditfwd/auditfwd/integration/internal/oracle"
	"github.com/auditfwd/auditfwd/integration/peers/internal/programs"
)

const (
	// nobody runs the server in root's place, since it refuses root.
	nobody = 65534

	// The test's disk may well be above the watermarks.
	settings = "discovery.type: single-node\nnetwork.host: %s\nhttp.port: %s\ntransport.port: 0\n" +
		"cluster.routing.allocation.disk.threshold_enabled: false\n"
	logging = "appender.out.type = Console\nappender.out.name = out\nrootLogger.level = warn\nrootLogger.appenderRef.out.ref = out\n"
)

// Server is one OpenSearch. Its address and its indices outlast a restart.
type Server struct {
	URL, DataDir string

	t       testing.TB
	command []string
	process *programs.Server
}

// Start returns a running server with no index. It ends with the test. prepare may mount a disk for its data.
func Start(t testing.TB, prepare ...func(dataDir string)) *Server {
	t.Helper()
	script, err := filepath.EvalSymlinks(programs.Find(t, "opensearch"))
	harness.Must(t, err)
	installed, address := filepath.Dir(filepath.Dir(script)), harness.FreeAddress(t)
	home := makeHome(t, installed, address)
	s := &Server{t: t, URL: "http://" + address, DataDir: filepath.Join(home, "data")}
	for _, f := range prepare {
		f(s.DataDir)
	}
	if os.Getuid() == 0 {
		s.command = []string{programs.Find(t, "setpriv"), fmt.Sprint("--reuid=", nobody), fmt.Sprint("--regid=", nobody), "--clear-groups", "--pdeathsig=KILL"}
	}
	// The package's script would start four more JVMs first. These flags save CPU in a short life.
	s.command = append(s.command, filepath.Join(installed, "../../lib/jvm/bin/java"),
		"-Xms768m", "-Xmx768m", "-XX:+UseSerialGC", "-XX:TieredStopAtLevel=1", "-XX:-UsePerfData", "-Dlog4j2.disable.jmx=true",
		"-javaagent:"+installed+"/agent/opensearch-agent.jar", "-Djava.io.tmpdir="+home+"/tmp",
		"-Dopensearch.path.home="+home, "-Dopensearch.path.conf="+home+"/config", "-Dopensearch.distribution.type=tar",
		"-cp", installed+"/lib/*", "org.opensearch.bootstrap.OpenSearch")
	s.Restart()
	return s
}

// makeHome does not use the test's directory, which only its owner may enter.
func makeHome(t testing.TB, installed, address string) string {
	home, err := os.MkdirTemp("", "auditfwd-opensearch-")
	harness.Must(t, err)
	t.Cleanup(func() { _ = os.RemoveAll(home) })
	for _, name := range []string{".", "config", "data", "extensions", "logs", "plugins", "tmp"} {
		harness.Must(t, os.MkdirAll(filepath.Join(home, name), 0o700))
		if os.Getuid() == 0 {
			harness.Must(t, os.Chown(filepath.Join(home, name), nobody, nobody))
		}
	}
	for _, name := range []string{"bin", "lib", "modules"} {
		harness.Must(t, os.Symlink(filepath.Join(installed, name), filepath.Join(home, name)))
	}
	host, port, _ := net.SplitHostPort(address)
	for name, text := range map[string]string{"opensearch.yml": fmt.Sprintf(settings, host, port), "log4j2.properties": logging} {
		harness.Must(t, os.WriteFile(filepath.Join(home, "config", name), []byte(text), 0o644))
	}
	return home
}

// Restart kills the server if it runs, starts it, and waits until its indices serve.
func (s *Server) Restart() {
	s.t.Helper()
	s.Kill()
	s.process = programs.Start(s.t, "env", append([]string{"-i"}, s.command...)...)
	s.process.Await(func() bool {
		status, _, _ := s.do(http.MethodGet, "/_cluster/health?wait_for_status=yellow&wait_for_no_initializing_shards=true&timeout=5s", "")
		return status == http.StatusOK
	})
}

// Kill ends the server with SIGKILL, if it runs.
func (s *Server) Kill() {
	if s.process != nil {
		s.process.Kill()
	}
}

func (s *Server) do(method, path, body string) (status int, text []byte, err error) {
	request, err := http.NewRequestWithContext(s.t.Context(), method, s.URL+path, strings.NewReader(body))
	if err != nil {
		return 0, nil, err
	}
	request.Close = true
	request.Header.Set("Content-Type", "application/json")
	answer, err := (&http.Client{Timeout: 2 * time.Minute}).Do(request)
	if err != nil {
		return 0, nil, err
	}
	defer answer.Body.Close()
	text, err = io.ReadAll(answer.Body)
	return answer.StatusCode, text, err
}

// Call makes a request that must succeed, and returns the answer.
func (s *Server) Call(t testing.TB, method, path, body string) []byte {
	t.Helper()
	status, text, err := s.do(method, path, body)
	if err != nil || status/100 != 2 {
		t.Fatalf("%s %s: %d %.1000s, %v", method, path, status, text, err)
	}
	return text
}

// Destination is an index as a [[destination]]. Further keys may follow.
func (s *Server) Destination(name, index string) string {
	return fmt.Sprintf("[[destination]]\nname = %q\ntype = 'opensearch'\nurl = %q\nindex = %q\n", name, s.URL, index)
}

// Search returns the first 10,000 documents that a query string finds, in the order of event.sequence.
func (s *Server) Search(t testing.TB, index, query string) (documents []json.RawMessage) {
	t.Helper()
	s.Call(t, http.MethodPost, "/"+index+"/_refresh?ignore_unavailable=true", "")
	var found struct {
		Hits struct {
			Hits []struct {
				Source json.RawMessage `json:"_source"`
			}
		}
	}
	body := fmt.Sprintf(`{"size":10000,"query":{"query_string":{"query":%q}},"sort":{"event.sequence":{"unmapped_type":"long"}}}`, query)
	harness.Must(t, json.Unmarshal(s.Call(t, http.MethodPost, "/"+index+"/_search?ignore_unavailable=true", body), &found))
	for _, hit := range found.Hits.Hits {
		documents = append(documents, hit.Source)
	}
	return documents
}

// Entries is Search for an index of the ecs schema.
func (s *Server) Entries(t testing.TB, index, query string) (entries []oracle.Entry) {
	t.Helper()
	for _, document := range s.Search(t, index, query) {
		e, err := oracle.ParseECS(document)
		harness.Must(t, err)
		entries = append(entries, e)
	}
	return entries
}
