package auditrules

import (
	"errors"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	libauditrule "github.com/elastic/go-libaudit/v2/rule"

	"github.com/auditfwd/auditfwd/config"
)

func parsed(text string) *Set {
	set := new(Set)
	set.parse("audit.rules", text)
	return set
}

func TestABadLineIsNamedWithItsCauseAndTheRestAreKept(t *testing.T) {
	for line, want := range map[string]string{
		"-w etc/passwd":                "absolute path",
		"-a always,exit -F dir=etc":    "absolute path",
		"-a always,exit -S nosuchcall": "nosuchcall",
		"-a always,exit -F uid":        "such as uid!=0",
		"-a always,exit -F a0=ten":     "is not a 32-bit number",
		"-a always,exit -S open stray": `"stray" is not an option`,
		"-a always,exit -S 99999":      "no system call",
		"-a always,exit -k":            "needs a value",
		"-a never,user -F uid=0 -k a":  "from ever matching",
		"-a always,exit -C uid<euid":   "two user fields",
		"-d never,task":                "no one else's",
		"-e 0":                         "turn auditing off",
		"-b many":                      "takes a number",
		"-w /etc -a always,exit":       "cannot go with",
		"-k alone":                     "needs -a, -A or -w",

		"-a always,exit" + strings.Repeat(" -F a0=1", 64): "at most 63",
	} {
		set := parsed("\uFEFF# a comment\r\n-D\r\n" + line + "\r\n-w /etc/passwd\r\n")
		bad := set.BadLines()
		if len(bad) != 1 || bad[0].OK || !strings.HasPrefix(bad[0].Detail, "audit.rules:3: ") || !strings.Contains(bad[0].Detail, want) || len(set.rules) != 1 {
			t.Errorf("%s: got %v and %d rules, want %q", line, bad, len(set.rules), want)
		}
	}
}

func TestIgnoringErrorsMakesLaterOnesWarningsUnlessAskedToReportThem(t *testing.T) {
	for text, want := range map[string][]bool{
		"bad\n-i\nbad\n-w /no/such/file": {false, true, true},
		"-ic\nbad":                       {false},
		"-l -i\nbad":                     {false},
		"-e 0\n-e 1":                     nil,
	} {
		var got []bool
		for _, finding := range parsed(text).Plan().Findings {
			got = append(got, finding.OK)
		}
		if !slices.Equal(got, want) {
			t.Errorf("%q: got %v, want %v", text, got, want)
		}
	}
}

func TestARulesFileWatchesALinkAndAWatchAlsoItsTarget(t *testing.T) {
	target := t.TempDir()
	link := filepath.Join(t.TempDir(), "link")
	if err := errors.Join(os.WriteFile(target+"/zone", nil, 0o600), os.Symlink(target+"/zone", link)); err != nil {
		t.Fatal(err)
	}
	watch := &Set{rules: watchRules(config.Watch{Path: link, Categories: []string{"delete"}})[:1]}
	for set, want := range map[*Set][]string{parsed("-w " + link): {link}, watch: {resolve(target) + "/zone", link}} {
		var got []string
		for _, r := range set.Plan().rules {
			got = append(got, r.tests[0].text)
		}
		if !slices.Equal(got, want) {
			t.Errorf("got %v, want %v", got, want)
		}
	}
}

// A locked kernel keeps the rules that go-libaudit built for an earlier release.
func TestARuleOfAnEarlierReleaseIsRecognised(t *testing.T) {
	old := libauditrule.SyscallRule{List: "exit", Action: "always", Keys: []string{"id"}}
	for _, f := range [][3]string{{"path", "=", "/etc/passwd"}, {"perm", "=", "wa"}, {"pid", "!=", "7"}, {"pid", "!=", "2100000007"}} {
		old.Filters = append(old.Filters, libauditrule.FilterSpec{Type: libauditrule.ValueFilterType, LHS: f[0], Comparator: f[1], RHS: f[2]})
	}
	wire, err := libauditrule.Build(&old)
	if missing := parsed("-w /etc/passwd -p wa -k id\n-w /etc/group").Plan().Missing([][]byte{wire}); err != nil || !slices.Equal(missing, []string{"audit.rules:2"}) {
		t.Errorf("missing: %v, %v", missing, err)
	}
}

func TestAContainerSeesOnlyWhatIsMountedFromTheHost(t *testing.T) {
	v := views{host: parseMounts(`20 1 8:1 / / rw - ext4
21 20 8:2 / /var/log\040s rw - ext4
22 20 0:40 / /run/pod/rootfs rw - overlay
`), own: parseMounts(`50 49 0:40 / / rw - overlay
51 50 8:1 / /host ro - ext4
52 50 8:2 / /var/log\040s ro - ext4
53 50 8:1 /etc/hosts /etc/hosts ro - ext4
54 50 8:1 /srv/a /srv/a ro - ext4
55 50 0:41 / /srv rw - tmpfs
`)}
	for dir, want := range map[string]string{
		"/etc": "/etc", "/": "/", "/srv/a": "/srv/a", "/host/var": "/var/log s", "/host/etc": "", "/var/log s/pods": "",
	} {
		if got := v.hidden(dir, true); got != want {
			t.Errorf("%s: %q is hidden, want %q", dir, got, want)
		}
	}
}

type listedRules [][]byte

func (l *listedRules) GetRules() ([][]byte, error) { return slices.Clone(*l), nil }

func (l *listedRules) AddRule(wire []byte) error {
	*l = append(*l, wire)
	return nil
}

func (l *listedRules) DeleteRule(wire []byte) error {
	*l = slices.DeleteFunc(*l, func(listed []byte) bool { return slices.Equal(listed, wire) })
	return nil
}

func TestOnlyOurOwnAndStaleRulesAreRemoved(t *testing.T) {
	plan := parsed("-a always,exit -S unlink -k gone").Plan()
	foreign := plan.rules[0].encode(pidLimit) // No mark is that high.
	kernel := &listedRules{foreign}
	const dead, live, self = 10, 20, 30
	keeper := Keeper{Kernel: kernel, Running: func(pid int) bool { return pid != dead }}
	owners := func() (pids []int) {
		for _, wire := range *kernel {
			pid, _ := owner(wire)
			pids = append(pids, pid)
		}
		return pids
	}
	for _, keeper.PID = range []int{live, dead, self, self} {
		if _, faults := keeper.Sync(plan, slices.Clone(*kernel)); faults != nil {
			t.Fatal(faults)
		}
	}
	if !slices.Equal(owners(), []int{0, live, self}) {
		t.Errorf("the rules are those of %v", owners())
	}
	if err := keeper.Remove(); err != nil || !slices.Equal(owners(), []int{0, live}) {
		t.Errorf("after exit the rules are those of %v: %v", owners(), err)
	}
}

func FuzzEveryRuleThatLoadsIsMarkedAsOurs(f *testing.F) {
	f.Add("-b 8192\n-w /etc/passwd -p wa -k id\n-a always,exit -F arch=b64 -S execve,59 -F uid>=1000 -C uid!=euid -k a -F key=b")
	f.Add("-A exclude,never -F msgtype=CWD\n-a never,task\n-a user,always -Fuid=0 # note")
	f.Fuzz(func(t *testing.T, text string) {
		for _, r := range parsed(text).rules {
			if pid, _ := owner(r.encode(77)); pid != 77 {
				t.Errorf("%s is marked as that of %d", r.place, pid)
			}
		}
	})
}
