package auditrules

import (
	"slices"
	"strings"
	"testing"

	"github.com/elastic/go-libaudit/v2/rule"
)

func parsed(t testing.TB, text string) *Set {
	set := new(Set)
	if err := set.parse("audit.rules", text); err != nil {
		t.Fatal(err)
	}
	return set
}

func TestABadLineIsNamedWithItsCause(t *testing.T) {
	for line, want := range map[string]string{
		"-w etc/passwd":                "absolute path",
		"-a always,exit -S nosuchcall": "nosuchcall",
		"-a always,exit -F uid":        "such as uid!=0",
		"-a always,exit -S open stray": `"stray" is not supported`,
		"-a always,exit -S 99999":      "no system call",
		"-a always,exit -k":            "needs a value",
		"-e 0":                         "turn auditing off",
		"-b many":                      "takes a number",
		"-w /etc -a always,exit":       "cannot go with",
		"-k alone":                     "needs -a, -A or -w",
	} {
		err := new(Set).parse("audit.rules", "\uFEFF# a comment\r\n-D\r\n"+line+"\r\n")
		if err == nil || !strings.HasPrefix(err.Error(), "audit.rules:3: ") || !strings.Contains(err.Error(), want) {
			t.Errorf("%s: got %v, want %q", line, err, want)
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
	set := parsed(t, "-a always,exit -S unlink -k gone")
	foreign, err := rule.Build(&set.templates[0].SyscallRule)
	if err != nil {
		t.Fatal(err)
	}
	kernel := &listedRules{foreign}
	const dead, live, self = 10, 20, 30
	keeper := Keeper{Set: set, Kernel: kernel, Running: func(pid int) bool { return pid != dead }}
	owners := func() (pids []int) {
		for _, wire := range *kernel {
			pid, _ := owner(wire)
			pids = append(pids, pid)
		}
		return pids
	}
	for _, keeper.PID = range []int{live, dead, self, self} {
		if _, err := keeper.Sync(slices.Clone(*kernel)); err != nil {
			t.Fatal(err)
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
		set := new(Set)
		if set.parse("fuzz", text) != nil {
			return
		}
		compiled, _ := set.compile(77)
		for _, c := range compiled {
			if _, marked := owner(c.wire); !marked {
				t.Errorf("%s is not marked", c.origin)
			}
		}
	})
}
