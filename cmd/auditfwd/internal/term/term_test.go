package term

import (
	"bufio"
	"bytes"
	"encoding/json"
	"fmt"
	"os"
	"strings"
	"testing"
	"time"
	"unicode/utf8"

	"golang.org/x/sys/unix"

	"github.com/auditfwd/auditfwd/spool/entry"
)

func TestCleanEscapesWhatATerminalWouldObey(t *testing.T) {
	for text, want := range map[string]string{
		`zoë "日本" \ `:           `zoë "日本" \ `,
		"\x1b]0;title\a":        `\x1b]0;title\a`,
		"a\r\nforged\tline\x7f": `a\r\nforged\tline\x7f`,
		"\u009b2J \x9b2J":       `\u009b2J \x9b2J`,
		"ro\u200bot\U000e0041":  `ro\u200bot\U000e0041`,
		"\u202egpj.exe\u2028":   `\u202egpj.exe\u2028`,
	} {
		if got := Clean(text); got != want {
			t.Errorf("got %q, want %q", got, want)
		}
	}
}

// FuzzEscapes checks that nothing unsafe survives, and that JSON keeps its value.
func FuzzEscapes(f *testing.F) {
	f.Add("a\x1b\x7f\u009b\u202e\x9bé")
	f.Fuzz(func(t *testing.T, text string) {
		outputs := []string{Clean(text)}
		var before, after string
		if quoted := []byte(`"` + text + `"`); json.Unmarshal(quoted, &before) == nil {
			escaped := AppendJSON(nil, quoted)
			if err := json.Unmarshal(escaped, &after); err != nil || after != before {
				t.Errorf("%q became %q, %v", before, after, err)
			}
			outputs = append(outputs, string(escaped))
		}
		for _, output := range outputs {
			if !utf8.ValidString(output) || strings.ContainsFunc(output, entry.IsHidden) {
				t.Errorf("%q is unsafe", output)
			}
		}
	})
}

func TestAppendJSONEscapesWhatJSONAllows(t *testing.T) {
	if got := string(AppendJSON([]byte("x"), []byte("{\n\"é\":\"\x7f\u009b\u202e\xff\"}"))); got != "x{\n"+`"é":"\u007f\u009b\u202e\ufffd"}` {
		t.Errorf("got %q", got)
	}
}

// openTerminal returns both ends of a real pseudo-terminal.
func openTerminal(t *testing.T) (screen, terminal *os.File) {
	t.Setenv("TERM", "xterm")
	t.Setenv("NO_COLOR", "")
	screen, err := os.OpenFile("/dev/ptmx", os.O_RDWR, 0)
	if err != nil {
		t.Skip(err)
	}
	t.Cleanup(func() { screen.Close() })
	number, err := unix.IoctlGetInt(int(screen.Fd()), unix.TIOCGPTN)
	if err == nil {
		err = unix.IoctlSetPointerInt(int(screen.Fd()), unix.TIOCSPTLCK, 0)
	}
	if err == nil {
		terminal, err = os.OpenFile(fmt.Sprintf("/dev/pts/%d", number), os.O_RDWR|unix.O_NOCTTY, 0)
	}
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { terminal.Close() })
	return screen, terminal
}

func TestColourIsOnlyForATerminalThatWantsIt(t *testing.T) {
	_, terminal := openTerminal(t)
	if got := NewPainter(terminal).Paint(Red, "a"); got != "\x1b[31ma\x1b[0m" {
		t.Errorf("terminal: %q", got)
	}
	if got := NewPainter(new(bytes.Buffer)).Paint(Red, "a"); got != "a" {
		t.Errorf("buffer: %q", got)
	}
	t.Setenv("NO_COLOR", "1")
	if got := NewPainter(terminal).Paint(Red, "a"); got != "a" {
		t.Errorf("NO_COLOR: %q", got)
	}
}

func TestProgressIsDrawnAndErasedOnlyOnATerminal(t *testing.T) {
	screen, terminal := openTerminal(t)
	var piped bytes.Buffer
	for _, p := range []*Progress{NewProgress(terminal, "export"), NewProgress(&piped, "export")} {
		p.due = time.Time{}
		p.Update(1, 4)
		p.Done()
	}
	fmt.Fprintln(terminal)
	got, err := bufio.NewReader(screen).ReadString('\n')
	if want := "\r\x1b[Kexport █████░░░░░░░░░░░░░░░  25% 1/4\r\x1b[K\r\n"; got != want || err != nil || piped.Len() > 0 {
		t.Errorf("got %q, %v; piped %q", got, err, &piped)
	}
}
