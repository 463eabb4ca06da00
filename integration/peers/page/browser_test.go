package page

import (
	"bufio"
	"bytes"
	"encoding/json"
	"os"
	"os/exec"
	"syscall"
	"testing"
	"time"

	"github.com/auditfwd/auditfwd/integration/internal/harness"
)

// browser is one tab of Chromium, driven through the DevTools protocol on a pair of pipes.
type browser struct {
	t        *testing.T
	commands *os.File
	pipe     *os.File
	messages *bufio.Reader
	session  string
	lastID   int
	// events are those since the page was opened.
	events []message
}

type message struct {
	ID                    int
	Method                string
	Params, Result, Error json.RawMessage
}

type params map[string]any

// startBrowser returns a browser that can reach no host but those of the test's own servers.
func startBrowser(t *testing.T, hosts ...string) *browser {
	rules := "MAP * ~NOTFOUND"
	for _, host := range hosts {
		rules += ", EXCLUDE " + host
	}
	path, err := exec.LookPath("chromium")
	if err != nil {
		t.Fatal("chromium is not on PATH; install Debian's package of that name")
	}
	profile, err := os.MkdirTemp("", "auditfwd-chromium-") // not the test's, which fails if a helper process writes late
	harness.Must(t, err)
	cmd := exec.Command(path, "--headless", "--disable-gpu", "--disable-quic", "--no-first-run", "--disable-background-networking",
		"--disable-component-update", "--disable-sync", "--host-resolver-rules="+rules, "--remote-debugging-pipe",
		"--window-size=1200,900", "--user-data-dir="+profile)
	if os.Geteuid() == 0 {
		cmd.Args = append(cmd.Args, "--no-sandbox")
	}
	theirIn, commands, err := os.Pipe()
	harness.Must(t, err)
	pipe, theirOut, err := os.Pipe()
	harness.Must(t, err)
	cmd.ExtraFiles, cmd.SysProcAttr = []*os.File{theirIn, theirOut}, &syscall.SysProcAttr{Setpgid: true, Pdeathsig: syscall.SIGKILL}
	harness.Must(t, cmd.Start())
	_, _ = theirIn.Close(), theirOut.Close()
	t.Cleanup(func() {
		_ = syscall.Kill(-cmd.Process.Pid, syscall.SIGKILL)
		_, _, _, _ = cmd.Wait(), commands.Close(), pipe.Close(), os.RemoveAll(profile)
	})

	b := &browser{t: t, commands: commands, pipe: pipe, messages: bufio.NewReader(pipe)}
	var tab struct{ TargetID, SessionID string }
	b.call("Target.createTarget", params{"url": "about:blank"}, &tab)
	b.call("Target.attachToTarget", params{"targetId": tab.TargetID, "flatten": true}, &tab)
	b.session = tab.SessionID
	for _, domain := range []string{"Page", "Network", "Log"} {
		b.call(domain+".enable", nil, nil)
	}
	return b
}

func (b *browser) next() (m message) {
	b.t.Helper()
	harness.Must(b.t, b.pipe.SetReadDeadline(time.Now().Add(3*time.Minute)))
	text, err := b.messages.ReadBytes(0)
	harness.Must(b.t, err)
	harness.Must(b.t, json.Unmarshal(bytes.TrimSuffix(text, []byte{0}), &m))
	if m.Method != "" {
		b.events = append(b.events, m)
	}
	return m
}

func (b *browser) call(method string, with params, result any) {
	b.t.Helper()
	b.lastID++
	command, err := json.Marshal(struct {
		ID      int    `json:"id"`
		Session string `json:"sessionId,omitempty"`
		Method  string `json:"method"`
		Params  params `json:"params,omitempty"`
	}{b.lastID, b.session, method, with})
	harness.Must(b.t, err)
	_, err = b.commands.Write(append(command, 0))
	harness.Must(b.t, err)
	m := b.next()
	for m.ID != b.lastID {
		m = b.next()
	}
	if m.Error != nil {
		b.t.Fatalf("%s: %s", method, m.Error)
	}
	if result != nil {
		harness.Must(b.t, json.Unmarshal(m.Result, result))
	}
}

func (b *browser) seen(method string) (found []string) {
	for _, event := range b.events {
		if event.Method == method {
			found = append(found, string(event.Params))
		}
	}
	return found
}

// open loads a file, and returns once it has been loaded.
func (b *browser) open(path string) {
	b.t.Helper()
	b.events = nil
	b.call("Page.navigate", params{"url": "file://" + path}, nil)
	for len(b.seen("Page.loadEventFired")) == 0 || len(b.seen("Network.loadingFinished")) == 0 {
		b.next()
	}
}

// value evaluates an expression, which works whether or not the page may run scripts.
func value[T any](b *browser, expression string) T {
	b.t.Helper()
	var answer struct {
		Result           struct{ Value T }
		ExceptionDetails json.RawMessage
	}
	if b.call("Runtime.evaluate", params{"expression": expression, "returnByValue": true}, &answer); answer.ExceptionDetails != nil {
		b.t.Fatalf("%s: %s", expression, answer.ExceptionDetails)
	}
	return answer.Result.Value
}

// texts returns the text of each element that a selector finds.
func (b *browser) texts(selector string) []string {
	b.t.Helper()
	return value[[]string](b, "[...document.querySelectorAll(`"+selector+"`)].map(e => e.textContent)")
}

// printed returns the text of the page on paper, with a form feed after each sheet.
func (b *browser) printed() string {
	b.t.Helper()
	var pdf struct{ Data []byte }
	b.call("Page.printToPDF", params{"paperWidth": 8.27, "paperHeight": 11.69}, &pdf)
	cmd := exec.CommandContext(b.t.Context(), "pdftotext", "-layout", "-", "-")
	cmd.Stdin = bytes.NewReader(pdf.Data)
	text, err := cmd.Output()
	harness.Must(b.t, err)
	return string(text)
}
