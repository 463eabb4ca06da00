// Package cluster runs a real kube-apiserver, with its etcd, on loopback. There are no nodes and no
// controllers: objects are validated, authorised, audited and stored, and nothing acts on them.
package cluster

import (
	"bytes"
	"crypto/rand"
	"fmt"
	"io"
	"net"
	"net/http"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/auditfwd/auditfwd/integration/internal/harness"
	"github.com/auditfwd/auditfwd/integration/peers/internal/programs"
)

// Admin is the user that Do, Kubectl and Kubeconfig act as.
const Admin = "ana"

// Cluster is one API server. Its address and its objects outlast a restart.
type Cluster struct {
	URL string
	// Kubeconfig is the path of a file that reaches the server as Admin.
	Kubeconfig string

	t          testing.TB
	dir, token string
	flags      []string
	client     *http.Client
	server     *programs.Server
}

// Start returns a server that is ready, with further flags of kube-apiserver. It ends with the test.
func Start(t testing.TB, flags ...string) *Cluster {
	t.Helper()
	address, ca := harness.FreeAddress(t), harness.NewAuthority(t)
	host, port, _ := net.SplitHostPort(address)
	c := &Cluster{t: t, URL: "https://" + address, dir: t.TempDir(), token: rand.Text()}
	c.client = &http.Client{Transport: &http.Transport{TLSClientConfig: ca.Client()}, Timeout: time.Minute}
	t.Cleanup(c.client.CloseIdleConnections)
	serving, accounts := ca.Issue("kube-apiserver", 24*time.Hour), ca.Issue("service accounts", 24*time.Hour)
	c.flags = append([]string{
		"--etcd-servers=" + startEtcd(t),
		"--bind-address=" + host, "--secure-port=" + port,
		// Any reconciler refuses to advertise a loopback address.
		"--advertise-address=" + host, "--endpoint-reconciler-type=none",
		"--service-cluster-ip-range=10.96.0.0/24",
		"--tls-cert-file=" + c.put("serving.crt", serving.PEM),
		"--tls-private-key-file=" + c.put("serving.key", serving.KeyPEM),
		"--service-account-issuer=" + c.URL,
		"--service-account-key-file=" + c.put("accounts.crt", accounts.PEM),
		"--service-account-signing-key-file=" + c.put("accounts.key", accounts.KeyPEM),
		"--token-auth-file=" + c.put("tokens.csv", c.token+","+Admin+",1,system:masters\n"),
		"--authorization-mode=RBAC",
	}, flags...)
	c.Kubeconfig = c.put("kubeconfig", fmt.Sprintf(`apiVersion: v1
kind: Config
current-context: test
contexts: [{name: test, context: {cluster: test, user: admin}}]
clusters: [{name: test, cluster: {server: %q, tls-server-name: localhost, certificate-authority: %q}}]
users: [{name: admin, user: {token: %q}}]
`, c.URL, c.put("ca.crt", ca.PEM), c.token))
	c.Restart()
	return c
}

// startEtcd returns its clients' URL. It is never killed midway, so it need not sync.
func startEtcd(t testing.TB) string {
	t.Helper()
	clients, peers := "http://"+harness.FreeAddress(t), "http://"+harness.FreeAddress(t)
	programs.Start(t, "etcd", "--data-dir="+filepath.Join(t.TempDir(), "etcd"), "--unsafe-no-fsync",
		"--listen-client-urls="+clients, "--advertise-client-urls="+clients,
		"--listen-peer-urls="+peers, "--initial-advertise-peer-urls="+peers, "--initial-cluster=default="+peers,
	).Await(func() bool {
		answer, err := (&http.Client{Timeout: 10 * time.Second}).Get(clients + "/health")
		return err == nil && answer.Body.Close() == nil && answer.StatusCode == http.StatusOK
	})
	return clients
}

func (c *Cluster) put(name, text string) string {
	path := filepath.Join(c.dir, name)
	harness.Must(c.t, os.WriteFile(path, []byte(text), 0o600))
	return path
}

// Kill ends the API server with SIGKILL.
func (c *Cluster) Kill() { c.server.Kill() }

// Restart starts the API server after Kill, and waits until it is ready and has its default namespace.
func (c *Cluster) Restart() {
	c.t.Helper()
	c.server = programs.Start(c.t, "kube-apiserver", c.flags...)
	for _, path := range []string{"/readyz", "/api/v1/namespaces/default"} {
		c.server.Await(func() bool { return c.Do(http.MethodGet, path, "").Status == http.StatusOK })
	}
}

// As returns a copy whose Do bears another token.
func (c *Cluster) As(token string) *Cluster {
	other := *c
	other.token = token
	return &other
}

// Answer is what the server said. If it said nothing, Status is 0 and Body is the error.
type Answer struct {
	Status        int
	Body, AuditID string
}

// Do makes one request with a JSON body, or none. It is safe for concurrent use.
func (c *Cluster) Do(method, path, body string) Answer {
	request, err := http.NewRequestWithContext(c.t.Context(), method, c.URL+path, strings.NewReader(body))
	if err != nil {
		return Answer{Body: err.Error()}
	}
	request.Header.Set("Authorization", "Bearer "+c.token)
	request.Header.Set("Content-Type", "application/json")
	answer, err := c.client.Do(request)
	if err != nil {
		return Answer{Body: err.Error()}
	}
	defer answer.Body.Close()
	text, err := io.ReadAll(answer.Body)
	if err != nil {
		return Answer{Body: err.Error()}
	}
	return Answer{answer.StatusCode, string(text), answer.Header.Get("Audit-Id")}
}

// Kubectl runs kubectl with the given standard input, and returns its output if its exit code is the one given.
func (c *Cluster) Kubectl(code int, input string, args ...string) string {
	c.t.Helper()
	var out, errs bytes.Buffer
	cmd := exec.CommandContext(c.t.Context(), programs.Find(c.t, "kubectl"), append([]string{"--request-timeout=1m"}, args...)...)
	cmd.Env = []string{"HOME=" + c.dir, "KUBECONFIG=" + c.Kubeconfig}
	cmd.Stdin, cmd.Stdout, cmd.Stderr = strings.NewReader(input), &out, &errs
	if err := cmd.Run(); cmd.ProcessState.ExitCode() != code {
		c.t.Fatalf("kubectl %s: %v, want exit code %d\n%s", strings.Join(args, " "), err, code, &errs)
	}
	return out.String()
}
